//! CSV tables, as spreadsheets and people save them.

use std::io::Read;
use std::path::{Path, PathBuf};

use csv::StringRecord;

use crate::header::{Column, Header, clean, heading, reader, tighten};
use crate::number::{self, Notation, Reading};
use crate::{InputError, Units, read_text};

const MAX_ROWS: usize = 10_000_000;
/// Each cell takes memory, even an empty one.
const MAX_ROW_BYTES: u64 = 1 << 20;

/// The chosen columns of a CSV file.
///
/// The delimiter is a comma, semicolon, tab or bar. Titles above the header, blank rows, `#`
/// comments and other columns are passed over.
#[derive(Debug)]
pub struct Table {
    path: PathBuf,
    /// The columns that the file has, each with the size of the unit in its heading.
    columns: Vec<(Column, f64)>,
    /// Row after row in one buffer, since a demand table can have millions.
    cells: StringRecord,
    lines: Vec<usize>,
    notation: Notation,
    unused: Vec<String>,
}

/// One row of a [`Table`]. Columns go by the names they were asked for with.
#[derive(Clone, Copy, Debug)]
pub struct Row<'a> {
    table: &'a Table,
    index: usize,
}

impl Table {
    /// Reads `columns` from a file.
    pub fn read(path: &Path, columns: &[Column]) -> Result<Self, InputError> {
        Self::from_text(path, &read_text(path)?, columns)
    }

    /// Treats `text` as the content of `path`.
    pub fn from_text(path: &Path, text: &str, columns: &[Column]) -> Result<Self, InputError> {
        let header = Header::find(path, text, columns)?;
        let present =
            columns.iter().copied().zip(header.scales.iter().copied()).zip(&header.positions);
        let is_unused =
            |it: &(usize, &String)| !it.1.is_empty() && !header.positions.contains(&Some(it.0));
        let mut table = Self {
            unused: header
                .headings
                .iter()
                .enumerate()
                .filter(is_unused)
                .map(|it| it.1.clone())
                .collect(),
            path: path.to_owned(),
            columns: present.filter_map(|(column, at)| at.map(|_| column)).collect(),
            cells: StringRecord::new(),
            lines: Vec::new(),
            notation: Notation::new(header.delimiter),
        };
        let body = tighten(&text[header.end..], header.delimiter);
        let mut reader = reader(body.as_bytes().take(MAX_ROW_BYTES), header.delimiter);
        let mut record = StringRecord::new();
        let (mut start, mut next_line) = (0, header.line + 1);
        loop {
            let more = reader.read_record(&mut record);
            if reader.get_ref().limit() == 0 {
                let message =
                    "this row is over 1 MiB long; close its quotation mark, or shorten it";
                return Err(InputError::new(path, Some(next_line), message));
            }
            reader.get_mut().set_limit(MAX_ROW_BYTES);
            if !more.map_err(|error| {
                InputError::new(path, Some(next_line), format!("{error}; save the file as CSV"))
            })? {
                return Ok(table);
            }
            // The parser's own line numbers point at the blank lines before a record.
            let end = reader.position().byte() as usize;
            let raw = body.get(start..end).unwrap_or_default();
            let line = next_line + raw.bytes().take_while(|&byte| byte == b'\n').count();
            next_line += raw.matches('\n').count();
            start = end;
            if raw.trim().contains('\n') && raw.matches('"').count() % 2 == 1 {
                let message = "a quotation mark is never closed; close or remove it";
                return Err(InputError::new(path, Some(line), message));
            }
            if !carries_no_data(&record, &header) {
                table.push(&record, &header, line)?;
            }
        }
    }

    fn push(
        &mut self,
        record: &StringRecord,
        header: &Header,
        line: usize,
    ) -> Result<(), InputError> {
        if self.lines.len() == MAX_ROWS {
            let message = format!("there are over {MAX_ROWS} rows; use a shorter table");
            return Err(InputError::new(&self.path, Some(line), message));
        }
        let named = header.headings.iter().rposition(|name| !name.is_empty());
        let mut beyond = record.iter().skip(named.map_or(0, |last| last + 1)).map(clean);
        if let Some(extra) = beyond.find(|cell| !cell.is_empty()) {
            let message = format!(
                "`{extra}` is under no heading; write decimals with a point, and quote a value that contains the delimiter"
            );
            return Err(InputError::new(&self.path, Some(line), message));
        }
        for ((column, _), &at) in self.columns.iter().zip(header.positions.iter().flatten()) {
            let cell = clean(record.get(at).unwrap_or_default());
            if column.numeric {
                self.notation.learn(column.units.split(cell).0);
            }
            self.cells.push_field(cell);
        }
        self.lines.push(line);
        Ok(())
    }

    /// An error about the file as a whole.
    pub fn error(&self, message: impl Into<String>) -> InputError {
        InputError::new(&self.path, None, message)
    }

    /// The headings of the columns that were not asked for.
    pub fn unused_columns(&self) -> &[String] {
        &self.unused
    }

    /// Whether the file has this optional column.
    pub fn has(&self, column: &str) -> bool {
        self.columns.iter().any(|(known, _)| known.name == column)
    }

    /// The rows that carry data, in the file's order.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = Row<'_>> {
        (0..self.lines.len()).map(|index| Row { table: self, index })
    }
}

/// Blank rows, comments, and the header again where two files were joined.
fn carries_no_data(record: &StringRecord, header: &Header) -> bool {
    let mut filled = record.iter().map(clean).filter(|cell| !cell.is_empty());
    let Some(first) = filled.next() else {
        return true;
    };
    // A name may start with `#`, as in `#1`, but then the row has further cells.
    let comment = first.starts_with("# ") || (first.starts_with('#') && filled.next().is_none());
    comment || record.iter().map(heading).eq(header.headings.iter().map(String::as_str))
}

impl<'a> Row<'a> {
    /// The line of the file on which this row starts.
    pub fn line(&self) -> usize {
        self.table.lines[self.index]
    }

    /// An error that names this row's line.
    pub fn error(&self, message: impl Into<String>) -> InputError {
        InputError::new(&self.table.path, Some(self.line()), message)
    }

    /// The cell without its surrounding spaces, unless it is empty or the column is absent.
    pub fn get(&self, column: &str) -> Option<&'a str> {
        let Table { columns, cells, .. } = self.table;
        let at = columns.iter().position(|(known, _)| known.name == column)?;
        cells.get(self.index * columns.len() + at).filter(|cell| !cell.is_empty())
    }

    /// A cell that must be filled in.
    pub fn text(&self, column: &str) -> Result<&'a str, InputError> {
        match self.get(column) {
            None => Err(self.error(format!("`{column}` is empty; fill it in or remove the row"))),
            Some(cell) if cell.contains(char::is_control) => Err(self.error(format!(
                "{column} `{cell}` has a line break or control character; remove that"
            ))),
            Some(cell) => Ok(cell),
        }
    }

    /// A finite number that is not negative, in the column's usual unit.
    pub fn number(&self, column: &str) -> Result<f64, InputError> {
        let known = self.table.columns.iter().find(|(known, _)| known.name == column);
        let (units, scale) = known.map_or((Units::NONE, 1.0), |(it, scale)| (it.units, *scale));
        let (cell, unit) = units.split(self.text(column)?);
        let value = self.table.notation.read(cell);
        Ok(value.map_err(|fault| self.error(format!("{column} `{cell}` {fault}")))?
            * unit.unwrap_or(scale))
    }

    /// A whole number that is not negative.
    pub fn count(&self, column: &str) -> Result<u32, InputError> {
        let cell = self.text(column)?;
        let value = match number::read(cell) {
            // Of 1.2 and 1200, only one can be a count.
            Reading::Either { point, comma }
                if self.table.notation.mark_for(cell).is_none()
                    && point.min(comma).fract() > 0.0 =>
            {
                point.max(comma)
            }
            _ => self.number(column)?,
        };
        if value.fract() != 0.0 || value > f64::from(u32::MAX) {
            return Err(self.error(format!(
                "{column} cannot be {value}; write a whole number up to {}",
                u32::MAX
            )));
        }
        Ok(value as u32)
    }
}
