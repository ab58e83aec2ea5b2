//! Finds a table's header, and with it the delimiter and the order of the columns.

use std::path::Path;

use crate::{InputError, nearest};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// How many lines of titles and notes may stand above the header.
const LINES_SEARCHED: usize = 100;

/// A column that a [`Table`](crate::Table) is read for.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    pub(crate) name: &'static str,
    pub(crate) numeric: bool,
    aliases: &'static [&'static str],
    required: bool,
    /// A heading that is nearly its name is taken for a mistake.
    expected: bool,
}

impl Column {
    /// A column of text. Give its name in lower case.
    pub const fn text(name: &'static str) -> Self {
        Self { name, numeric: false, aliases: &[], required: true, expected: true }
    }

    /// A column of numbers. Give its name in lower case.
    pub const fn number(name: &'static str) -> Self {
        Self { numeric: true, ..Self::text(name) }
    }

    /// Other headings that mean this column when its own name is absent.
    pub const fn or(self, aliases: &'static [&'static str]) -> Self {
        Self { aliases, ..self }
    }

    /// Lets a file leave this column out.
    pub const fn optional(self) -> Self {
        Self { required: false, ..self }
    }

    /// Makes this a column that most files leave out, so that a similar heading is no mistake.
    pub const fn aside(self) -> Self {
        Self { expected: false, ..self.optional() }
    }

    fn positions(&self, headings: &[String]) -> Vec<usize> {
        let under = |names: &[&str]| -> Vec<usize> {
            (0..headings.len()).filter(|&at| names.contains(&headings[at].as_str())).collect()
        };
        let own = under(&[self.name]);
        if own.is_empty() { under(self.aliases) } else { own }
    }
}

pub(crate) struct Header {
    pub delimiter: u8,
    pub line: usize,
    /// The byte at which the rows start.
    pub end: usize,
    pub headings: Vec<String>,
    /// Where each column asked for stands in a row.
    pub positions: Vec<Option<usize>>,
}

pub(crate) fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes())
}

/// The CSV parser keeps the quotes of a cell when a space stands before them.
pub(crate) fn clean(cell: &str) -> &str {
    let cell = cell.trim();
    let unquoted = cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    unquoted.map_or(cell, str::trim)
}

/// Reduces `Cost (ms)` or `# cost` to `cost`.
pub(crate) fn heading(cell: &str) -> String {
    let name = clean(cell).split(['(', '[']).next().unwrap_or_default();
    name.trim_matches(|c: char| !c.is_alphanumeric()).to_lowercase()
}

impl Header {
    pub fn find(path: &Path, text: &str, columns: &[Column]) -> Result<Self, InputError> {
        let mut best: Option<(usize, Self)> = None;
        let mut end = 0;
        for (line, content) in (1..=LINES_SEARCHED).zip(text.split_inclusive('\n')) {
            end += content.len();
            for delimiter in DELIMITERS {
                let Some(Ok(cells)) = reader(content, delimiter).into_records().next() else {
                    continue;
                };
                let headings: Vec<String> = cells.iter().map(heading).collect();
                let positions: Vec<_> = columns
                    .iter()
                    .map(|column| column.positions(&headings).first().copied())
                    .collect();
                let found = positions.iter().flatten().count();
                let complete = columns
                    .iter()
                    .zip(&positions)
                    .all(|(column, at)| at.is_some() || !column.required);
                let header = Self { delimiter, line, end, headings, positions };
                if complete {
                    return header.checked(path, columns);
                }
                if found > best.as_ref().map_or(0, |(most, _)| *most) {
                    best = Some((found, header));
                }
            }
        }
        match best {
            Some((_, header)) => header.checked(path, columns),
            None => {
                let first = text.lines().position(|line| !line.trim().is_empty());
                let fault = first.map_or("the file is empty", |_| "there is no header");
                let message = format!("{fault}; start with the line `{}`", names(columns));
                Err(InputError::new(path, first.map(|index| index + 1), message))
            }
        }
    }

    fn checked(self, path: &Path, columns: &[Column]) -> Result<Self, InputError> {
        let fail = |message: String| Err(InputError::new(path, Some(self.line), message));
        for column in columns {
            let name = column.name;
            match column.positions(&self.headings).len() {
                0 if column.expected => {}
                0 | 1 => continue,
                _ => return fail(format!("several columns give `{name}`; keep only one")),
            }
            let unclaimed = (0..self.headings.len())
                .filter(|&at| !self.positions.contains(&Some(at)))
                .map(|at| self.headings[at].as_str());
            if let Some(typo) = nearest(name, unclaimed) {
                return fail(format!("there is no column `{name}`; rename `{typo}` if that is it"));
            }
            if column.required {
                let all = names(columns);
                return fail(format!("there is no column `{name}`; the header should be `{all}`"));
            }
        }
        Ok(self)
    }
}

fn names(columns: &[Column]) -> String {
    let names: Vec<_> = columns.iter().map(|column| column.name).collect();
    names.join(",")
}
