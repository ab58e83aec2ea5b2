//! Finds a table's header, and with it the delimiter and the order of the columns.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::io::Read;
use std::path::Path;

use crate::{InputError, Units, nearest};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// How many lines of titles and notes may stand above the header.
const LINES_SEARCHED: usize = 100;
const MAX_HEADER_BYTES: usize = 64 << 10;

/// A column that a [`Table`](crate::Table) is read for.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    pub(crate) name: &'static str,
    pub(crate) numeric: bool,
    pub(crate) units: Units,
    aliases: &'static [&'static str],
    /// Of several aliases the first counts. Otherwise they are a mistake.
    is_ranked: bool,
    required: bool,
    /// A heading that is nearly its name is taken for a mistake.
    expected: bool,
}

impl Column {
    /// A column of text. Give its name in lower case.
    pub const fn text(name: &'static str) -> Self {
        Self {
            name,
            numeric: false,
            units: Units::NONE,
            aliases: &[],
            is_ranked: false,
            required: true,
            expected: true,
        }
    }

    /// A column of numbers. Give its name in lower case.
    pub const fn number(name: &'static str) -> Self {
        Self { numeric: true, ..Self::text(name) }
    }

    /// Other headings that mean this column when its own name is absent.
    pub const fn or(self, aliases: &'static [&'static str]) -> Self {
        Self { aliases, ..self }
    }

    /// The same, where a file may have several of them. The first of this list is meant.
    #[doc(hidden)]
    pub const fn or_first_of(self, aliases: &'static [&'static str]) -> Self {
        Self { aliases, is_ranked: true, ..self }
    }

    /// Lets the heading or a cell give one of these units.
    pub const fn units(self, units: Units) -> Self {
        Self { units, ..self }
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
            (0..headings.len())
                .filter(|&at| {
                    [&*headings[at], self.units.split_name(&headings[at]).0]
                        .iter()
                        .any(|it| names.contains(it))
                })
                .collect()
        };
        let mut own = under(&[self.name]);
        for alias in self.aliases.iter().filter(|_| self.is_ranked) {
            own = if own.is_empty() { under(&[alias]) } else { own };
        }
        if own.is_empty() { under(self.aliases) } else { own }
    }
}

/// The line that names a table's columns.
#[allow(missing_docs, reason = "it is hidden")]
pub struct Header {
    pub delimiter: u8,
    pub line: usize,
    /// The byte at which the rows start.
    pub end: usize,
    pub headings: Vec<String>,
    /// Where each column asked for stands in a row.
    pub positions: Vec<Option<usize>>,
    /// The size of the unit that each column's heading gives.
    pub scales: Vec<f64>,
}

pub(crate) fn reader<R: Read>(text: R, delimiter: u8) -> csv::Reader<R> {
    csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text)
}

/// Drops the spaces before a cell's opening quote, which the CSV parser would take for text.
pub(crate) fn tighten(text: &str, delimiter: u8) -> Cow<'_, str> {
    if !text.contains(" \"") {
        return text.into();
    }
    let (mut tight, mut quoted) = (String::with_capacity(text.len()), false);
    for piece in text.split_inclusive('"') {
        let before = piece.strip_suffix('"').unwrap_or(piece).trim_end_matches(' ');
        let opens = !quoted
            && piece.ends_with('"')
            && (before.ends_with([char::from(delimiter), '\n'])
                || tight.is_empty() && before.is_empty());
        tight.extend(if opens { [before, "\""] } else { [piece, ""] });
        // Two quotes in a row stand for one, inside the cell.
        quoted = opens || !quoted && piece == "\"";
    }
    tight.into()
}

/// Trims a cell. [`tighten`] drops only spaces, so a cell after a tab still has its quotes.
pub(crate) fn clean(cell: &str) -> &str {
    let cell = cell.trim();
    let unquoted = cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    unquoted.map_or(cell, str::trim)
}

/// Reduces `Cost (ms)` or `# cost` to `cost`, and `Source node` to `source_node`.
pub fn heading(cell: &str) -> String {
    let name = clean(cell).split(['(', '[']).next().unwrap_or_default();
    let name = name.trim_matches(|c: char| !c.is_alphanumeric()).to_lowercase();
    name.replace([' ', '\u{a0}', '-'], "_")
}

impl Header {
    /// The first line that has all required columns.
    pub fn find(path: &Path, text: &str, columns: &[Column]) -> Result<Self, InputError> {
        let mut best: Option<Self> = None;
        let mut end = 0;
        for (line, content) in (1..=LINES_SEARCHED).zip(text.split_inclusive('\n')) {
            end += content.len();
            if content.len() > MAX_HEADER_BYTES {
                break;
            }
            // `Object (name);Chunks` is also a header of one column, if split at commas.
            let readings = DELIMITERS.map(|it| Self::split(content, it, columns, line, end));
            let readings = readings.into_iter().flatten();
            let Some(header) = readings.min_by_key(|it| Reverse(it.found())) else { continue };
            let mut places = columns.iter().zip(&header.positions);
            if places.all(|(column, at)| at.is_some() || !column.required) {
                return header.checked(path, columns);
            }
            if header.found() > best.as_ref().map_or(0, Self::found) {
                best = Some(header);
            }
        }
        match best {
            Some(header) => header.checked(path, columns),
            None => {
                let first = text.lines().position(|line| !line.trim().is_empty());
                let fault = first.map_or("the file is empty", |_| "there is no header");
                let message = format!("{fault}; start with the line `{}`", names(columns));
                Err(InputError::new(path, first.map(|index| index + 1), message))
            }
        }
    }

    fn split(
        content: &str,
        delimiter: u8,
        columns: &[Column],
        line: usize,
        end: usize,
    ) -> Option<Self> {
        let cells = reader(tighten(content, delimiter).as_bytes(), delimiter)
            .into_records()
            .next()?
            .ok()?;
        let headings: Vec<String> = cells.iter().map(heading).collect();
        let place = |column: &Column| {
            let at = column.positions(&headings).first().copied();
            (at, at.and_then(|at| column.units.in_heading(&cells[at])).unwrap_or(1.0))
        };
        let (positions, scales) = columns.iter().map(place).unzip();
        Some(Self { delimiter, line, end, headings, positions, scales })
    }

    fn found(&self) -> usize {
        self.positions.iter().flatten().count()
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
                .map(|at| self.headings[at].as_str())
                // `size` is two slips from `time`, and no mistake where `time` may be left out.
                .filter(|it| column.required || it.contains(name) || is_one_slip(it, name));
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

fn is_one_slip(heading: &str, name: &str) -> bool {
    heading.len().abs_diff(name.len()) <= 1 && strsim::osa_distance(heading, name) <= 1
}

fn names(columns: &[Column]) -> String {
    let names: Vec<_> = columns.iter().filter(|it| it.expected).map(|it| it.name).collect();
    names.join(",")
}
