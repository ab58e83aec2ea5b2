//! Where a table of requests is split, and which column is which.

use std::path::Path;

use cairn_input::records::{Cells, Record, Split};
use cairn_input::{Column, Header, InputError, Units, heading, unknown};
use serde::Deserialize;

use super::{Format, Options, Place, Remarks, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Role {
    Object,
    Router,
    Time,
    Chunk,
    Client,
    Size,
    Op,
    Date,
    /// How many requests a row stands for.
    Count,
}

const ROLES: [&str; 9] =
    ["object", "router", "time", "chunk", "client", "size", "op", "date", "count"];
#[rustfmt::skip]
const COLUMNS: [Column; 9] = [
    Column::text("object").or_first_of(&[
        "name", "url", "uri", "request_url", "request_uri", "cs_uri_stem", "key", "cachekey", "cache_key", "obj_id", "object_id", "objid", "objectid",
        "obj", "content_id", "video_id", "file_id", "item_id", "path", "file", "content", "item", "lbn", "lba", "id",
    ]),
    Column::text("router").optional(),
    Column::number("time")
        .or_first_of(&["timestamp", "seconds", "datetime", "date_time", "time_stamp", "ts", "unix_time", "epoch", "clock_time", "relative_unix", "op_time"])
        .units(Units::SECONDS)
        .optional(),
    Column::number("chunk").or(&["segment"]).aside(),
    Column::text("client").or_first_of(&["client_id", "client_ip", "clientip", "remote_addr", "c_ip", "user", "user_id", "ip"]).aside(),
    Column::number("size")
        .or_first_of(&[
            "obj_size", "object_size", "objsize", "objectsize", "filesize", "sc_bytes", "bytes", "file_size", "content_length", "response_size",
            "body_bytes_sent", "bytes_sent", "value_size", "request_size", "length",
        ])
        .units(Units::BYTES)
        .aside(),
    Column::text("op").or_first_of(&["operation", "method", "http_method", "request_method", "cs_method", "opcode", "optype", "op_type", "command", "rw", "request_type", "type"]).aside(),
    Column::text("date").aside(),
    Column::number("op_count").aside(),
];
/// So many rows are looked at for a guess.
const SAMPLE: usize = 50;
const ADVICE: &str =
    "name them, as in trace = { file = \"t.csv\", columns = { time = 1, object = 2, size = 3 } }";

#[derive(Debug)]
pub(super) struct Layout {
    pub split: Split,
    /// The header's line, or 0.
    pub line: usize,
    /// Its cells, as they are written.
    pub header: Vec<String>,
    /// The most cells in one of the first rows.
    pub width: Option<usize>,
    pub positions: [Option<usize>; 9],
}

/// Calls `each` with the rows of a text and their lines, until it returns something.
pub(super) fn scan<T>(
    mut text: &str,
    split: Split,
    mut each: impl FnMut(Record<'_>, usize) -> Option<T>,
) -> Option<T> {
    let (mut cells, mut line) = (Cells::default(), 1);
    loop {
        let (len, lines) = cells.split(text, split)?;
        if let found @ Some(_) = each(cells.of(text), line) {
            return found;
        }
        (text, line) = (&text[len..], line + lines);
    }
}

/// The first rows that carry data, with their lines.
fn sample(head: &str, split: Split) -> Vec<(usize, Vec<String>)> {
    let mut rows = Vec::new();
    scan(head, split, |row, line| {
        rows.extend(
            (!row.is_blank_or_comment()).then(|| (line, row.all().map(String::from).collect())),
        );
        (rows.len() == SAMPLE).then_some(())
    });
    rows
}

/// The split that the scenario gives, or the one that fits the first rows and the columns best.
fn choose_split(head: &str, options: &Options) -> Split {
    match (options.delimiter, options.format) {
        (Some(b' '), _) | (None, Some(Format::Text)) => return Split::Spaces,
        (Some(delimiter), _) => return Split::At(delimiter),
        (None, Some(Format::Tsv)) => return Split::At(b'\t'),
        _ => {}
    }
    let merit = |split: Split| {
        let rows = sample(head, split);
        let widths = || rows.iter().map(|it| it.1.len());
        let least = widths().min().filter(|&it| it > 1)?;
        let fits = options.columns.iter().all(|(role, place)| match (role, place, rows.last()) {
            (Role::Size, &Place::At(at), Some(row)) => {
                row.1.get(at).is_some_and(|it| Units::BYTES.parse(it).is_ok())
            }
            (_, &Place::At(at), _) => at < least,
            _ => true,
        });
        // A comma may be a decimal one, and anything may be part of a URL.
        let is_even = widths().all(|it| it == least);
        Some((fits, is_even, split == Split::At(b'\t'), split != Split::Spaces, least))
    };
    let splits = b",|;\t".map(Split::At).into_iter().chain([Split::Spaces]);
    let splits = splits.filter(|&it| it != Split::Spaces || options.format != Some(Format::Csv));
    splits
        .filter_map(|it| Some((merit(it)?, it)))
        .max_by_key(|it| it.0)
        .map_or(Split::Nowhere, |it| it.1)
}

fn is_number(cell: &str) -> bool {
    cell.starts_with(|it: char| it.is_ascii_digit() || it == '-') && cell.parse::<f64>().is_ok()
}

/// A header that is split by spaces may be a comment, as in W3C's logs.
fn uncommented(line: &str) -> &str {
    line.strip_prefix("#Fields:").unwrap_or(line).trim_start_matches(['#', ' '])
}

impl Layout {
    pub fn position(&self, role: Role) -> Option<usize> {
        self.positions[role as usize]
    }

    /// The size of the unit that a column's heading gives.
    pub fn unit(&self, role: Role, units: Units) -> Option<f64> {
        units.in_heading(self.header.get(self.position(role)?)?)
    }

    pub fn find(path: &Path, head: &str, options: &Options, remarks: &mut Remarks) -> Result<Self> {
        let mut it = match Self::by_header(path, head, options) {
            Ok(Some(it)) => it,
            _ if options.columns.contains_key(&Role::Object) => {
                Self::by_places(head, options, remarks)
            }
            other => Self::guessed(head, options, remarks).ok_or_else(|| {
                let error = other
                    .err()
                    .unwrap_or_else(|| InputError::new(path, None, "there is no header"));
                let what = error.message().split("; ").next().unwrap_or_default();
                let is_plain =
                    ["there is no header", "there is no column `object`"].contains(&what);
                let message = format!("{what}; head the columns `object,time,size`, or {ADVICE}");
                if is_plain { InputError::new(path, error.line(), message) } else { error }
            })?,
        };
        let widths = Vec::from_iter(
            sample(head, it.split).iter().filter(|row| row.0 > it.line).map(|it| it.1.len()),
        );
        let columns =
            widths.iter().copied().max().map_or(usize::MAX, |most| most.max(it.header.len()));
        it.width = widths.iter().copied().max();
        for (&role, place) in &options.columns {
            let fail = |message| InputError::new(path, Some(it.line.max(1)), message);
            let at = match place {
                Place::Nowhere => None,
                Place::At(at) if *at >= columns => {
                    return Err(fail(format!("there is no column {}; count them from 1", at + 1)));
                }
                Place::At(at) => Some(*at),
                Place::Under(name) => {
                    let at = it.header.iter().position(|it| heading(it) == heading(name));
                    Some(at.ok_or_else(|| {
                        fail(unknown("column", name, it.header.iter().map(String::as_str)))
                    })?)
                }
            };
            let taken = it
                .positions
                .iter_mut()
                .enumerate()
                .filter(|it| !options.columns.keys().any(|&role| role as usize == it.0));
            taken.for_each(|(_, other)| _ = other.take_if(|other| Some(*other) == at));
            it.positions[role as usize] = at;
        }
        // A chunk's size says nothing of its object's.
        for (role, unless) in [(Role::Size, Role::Chunk), (Role::Client, Role::Router)] {
            it.positions[role as usize] =
                it.position(role).filter(|_| it.position(unless).is_none());
        }

        let above = head.lines().take(it.line.saturating_sub(1));
        if let Some(at) = above.map(str::trim).position(|it| !it.is_empty() && !it.starts_with('#'))
        {
            remarks.add(
                Some(at + 1),
                format!("all above the header, in line {}, is left out", it.line),
            );
        }
        Ok(it)
    }

    /// `None` if what looks like one is a request.
    fn by_header(path: &Path, head: &str, options: &Options) -> Result<Option<Self>> {
        let mut columns = COLUMNS;
        let mapped = options.columns.keys().filter(|&&it| it != Role::Object);
        mapped.for_each(|&role| columns[role as usize] = columns[role as usize].aside());
        let spaced = |error| {
            let words =
                |line| Vec::from_iter(uncommented(line).split_ascii_whitespace()).join("\t") + "\n";
            let text = String::from_iter(head.lines().take(100).map(words));
            // A comment may well have the word "object" in it.
            let fits = |it: &Header| {
                let below = sample(head, Split::Spaces).into_iter().find(|row| row.0 > it.line);
                below.is_none_or(|row| row.1.len() == it.headings.len())
            };
            Header::find(path, &text, &columns)
                .ok()
                .filter(fits)
                .map(|it| (Split::Spaces, it))
                .ok_or(error)
        };
        let (split, found) = Header::find(path, head, &columns)
            .map(|it| (Split::At(it.delimiter), it))
            .or_else(spaced)?;
        let is_sure =
            found.positions[0].is_some_and(|at| ["object", "name"].contains(&&*found.headings[at]));
        let is_among_rows = sample(head, split)
            .iter()
            .any(|row| row.0 < found.line && row.1.len() == found.headings.len());
        if !is_sure && (is_among_rows || found.headings.iter().any(|it| is_number(it))) {
            return Ok(None);
        }
        let line = head.lines().nth(found.line - 1).unwrap_or_default();
        let line = format!("{}\n", if split == Split::Spaces { uncommented(line) } else { line });
        let header = scan(&line, split, |row, _| Some(row.all().map(String::from).collect()));
        let positions = std::array::from_fn(|role| found.positions[role]);
        Ok(Some(Self {
            split,
            line: found.line,
            header: header.unwrap_or(found.headings),
            positions,
            width: None,
        }))
    }

    /// The first row is a header if a column goes by its name, or has numbers only below it.
    fn by_places(head: &str, options: &Options, remarks: &mut Remarks) -> Self {
        let split = choose_split(head, options);
        let (rows, mut it) = (sample(head, split), Self::bare(split, &[]));
        let Some(((line, first), below)) = rows.split_first() else { return it };
        let is_heading = |(at, cell): (usize, &String)| {
            let is_figure = |it: &String| {
                is_number(it)
                    || (it.contains(':') && it.starts_with(|it: char| it.is_ascii_digit()))
            };
            let is_text = cell.starts_with(char::is_alphabetic) && !is_figure(cell);
            is_text
                && !below.is_empty()
                && below.iter().all(|row| row.1.get(at).is_some_and(is_figure))
        };
        if first.iter().enumerate().any(is_heading)
            || options.columns.values().any(|it| matches!(it, Place::Under(_)))
        {
            if let Ok(found) =
                Header::find(Path::new(""), &first.join("\t"), &COLUMNS.map(Column::aside))
            {
                it.positions = std::array::from_fn(|role| found.positions[role]);
            }
            (it.line, it.header) = (*line, first.clone());
        } else if let Some(&Place::At(at)) = options.columns.get(&Role::Object) {
            let object = first.get(at).map_or("", String::as_str);
            remarks.add(
                Some(*line),
                format!(
                    "no header is found, so this is a request, in {} cells, for `{object}`",
                    first.len()
                ),
            );
        }
        it
    }

    fn bare(split: Split, roles: &[Role]) -> Self {
        let positions =
            std::array::from_fn(|role| roles.iter().position(|&it| it as usize == role));
        Self { split, line: 0, header: Vec::new(), positions, width: None }
    }

    fn guessed(head: &str, options: &Options, remarks: &mut Remarks) -> Option<Self> {
        let split = choose_split(head, options);
        let rows = sample(head, split);
        let is_sized = |row: &Vec<String>| {
            row.len() >= 3 && is_number(&row[0]) && row[2].parse::<u64>().is_ok()
        };
        let is_timed = rows.iter().map(|it| it.1[0].parse::<f64>().ok()).is_sorted();
        let (roles, what): (&[_], _) = match split {
            _ if rows.is_empty() => return None,
            Split::Nowhere
                if rows.iter().all(|it| !it.1[0].contains([' ', '\t']))
                    && !rows[0].1[0].contains([',', ';']) =>
            {
                (&[Role::Object], "each line is read as one object")
            }
            Split::Spaces | Split::At(b'\t')
                if is_timed && rows.iter().all(|it| is_sized(&it.1)) =>
            {
                (
                    &[Role::Time, Role::Object, Role::Size],
                    "the columns are read as webcachesim's: time, object, size, and others that are not used",
                )
            }
            _ => return None,
        };
        remarks.add(None, format!("there is no header, so {what}"));
        Some(Self::bare(split, roles))
    }

    /// What has been made of the header, unless each heading is a column's own name.
    pub fn describe(&self) -> Option<String> {
        let (mut used, mut unused) = (Vec::new(), Vec::new());
        for (at, name) in self.header.iter().enumerate().filter(|it| !it.1.is_empty()) {
            match self.positions.iter().position(|&it| it == Some(at)).map(|it| ROLES[it]) {
                Some(role) if heading(name).starts_with(role) && role != "count" => {}
                Some(role) => used.push(format!("`{name}` is read as `{role}`")),
                None => unused.push(name.as_str()),
            }
        }
        used.extend((!unused.is_empty()).then(|| format!("not used: `{}`", unused.join("`, `"))));
        (!used.is_empty()).then(|| format!("of the columns, {}", used.join("; ")))
    }
}
