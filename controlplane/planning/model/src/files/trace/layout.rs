//! Where a table of requests is split, and which column is which.

use std::collections::BTreeMap;
use std::path::Path;

use cairn_input::records::{Cells, Record, Split};
use cairn_input::{Column, Header, InputError, Units, heading, unknown};
use serde::Deserialize;

use super::{Options, Place, Remarks, Result};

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
}

const ROLES: [&str; 8] = ["object", "router", "time", "chunk", "client", "size", "op", "date"];
#[rustfmt::skip]
const COLUMNS: [Column; 8] = [
    Column::text("object").or_first_of(&[
        "name", "url", "uri", "request_url", "request_uri", "key", "obj_id", "object_id", "objid", "objectid",
        "obj", "content_id", "video_id", "file_id", "item_id", "path", "file", "content", "item", "lbn", "lba", "id",
    ]),
    Column::text("router").optional(),
    Column::number("time")
        .or_first_of(&["timestamp", "seconds", "datetime", "date_time", "time_stamp", "ts", "unix_time", "epoch", "clock_time", "relative_unix"])
        .units(Units::SECONDS)
        .optional(),
    Column::number("chunk").or(&["segment"]).aside(),
    Column::text("client").or_first_of(&["client_id", "client_ip", "clientip", "remote_addr", "user", "user_id", "ip"]).aside(),
    Column::number("size")
        .or_first_of(&[
            "obj_size", "object_size", "objsize", "bytes", "file_size", "content_length", "response_size",
            "body_bytes_sent", "bytes_sent", "value_size", "request_size", "length",
        ])
        .units(Units::BYTES)
        .aside(),
    Column::text("op").or_first_of(&["operation", "method", "http_method", "request_method", "opcode", "command", "rw", "request_type", "type"]).aside(),
    Column::text("date").aside(),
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
    pub positions: [Option<usize>; 8],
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

/// The first that splits every row. A comma may be a decimal one, or part of a URL.
fn guess_split(head: &str) -> Split {
    let splits_all = |&split: &Split| {
        let rows = sample(head, split);
        let is_whole = |cell: &String| split != Split::At(b',') || cell.split(' ').count() < 3;
        !rows.is_empty()
            && rows.iter().all(|it| it.1.len() > 1)
            && rows.iter().any(|it| it.1.iter().all(is_whole))
    };
    let splits = b"\t;|,".map(Split::At).into_iter().chain([Split::Spaces]);
    splits.into_iter().find(splits_all).unwrap_or(Split::Nowhere)
}

fn is_number(cell: &str) -> bool {
    cell.starts_with(|it: char| it.is_ascii_digit()) && cell.parse::<f64>().is_ok()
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
        let mut it = match Self::by_header(path, head) {
            Ok(it) => it,
            Err(_) if options.columns.contains_key(&Role::Object) => {
                Self::by_places(head, &options.columns)
            }
            Err(error) => Self::guessed(head, remarks).ok_or_else(|| {
                let what = error.message().split("; ").next().unwrap_or_default();
                let is_plain = what == "there is no header"
                    || error.message().contains("the header should be");
                let message = format!("{what}; head the columns `object,time,size`, or {ADVICE}");
                if is_plain { InputError::new(path, error.line(), message) } else { error }
            })?,
        };
        let columns =
            sample(head, it.split).iter().map(|it| it.1.len()).max().unwrap_or(usize::MAX);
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
        if it.position(Role::Time).is_none() {
            it.positions.swap(Role::Time as usize, Role::Date as usize);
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

    fn by_header(path: &Path, head: &str) -> Result<Self> {
        let spaced = |error| {
            let words = |line: &str| {
                Vec::from_iter(line.trim_start_matches(['#', ' ']).split_ascii_whitespace())
                    .join("\t")
                    + "\n"
            };
            let text = String::from_iter(head.lines().take(100).map(words));
            // A comment may well have the word "object" in it.
            let fits = |it: &Header| {
                sample(head, Split::Spaces)
                    .iter()
                    .find(|row| row.0 > it.line)
                    .is_none_or(|row| row.1.len() == it.headings.len())
            };
            Header::find(path, &text, &COLUMNS)
                .ok()
                .filter(fits)
                .map(|it| (it, Split::Spaces))
                .ok_or(error)
        };
        let (found, split) = Header::find(path, head, &COLUMNS)
            .map(|it| (Split::At(it.delimiter), it))
            .map(|it| (it.1, it.0))
            .or_else(spaced)?;
        let line = head.lines().nth(found.line - 1).unwrap_or_default();
        let line = format!(
            "{}\n",
            if split == Split::Spaces { line.trim_start_matches(['#', ' ']) } else { line }
        );
        let header = scan(&line, split, |row, _| Some(row.all().map(String::from).collect()));
        let positions = std::array::from_fn(|role| found.positions[role]);
        Ok(Self { split, line: found.line, header: header.unwrap_or(found.headings), positions })
    }

    /// The first row is a header if a column goes by its name, or has numbers only below it.
    fn by_places(head: &str, columns: &BTreeMap<Role, Place>) -> Self {
        let split = guess_split(head);
        let (mut rows, mut it) = (sample(head, split).into_iter(), Self::bare(split, &[]));
        let (Some((line, first)), second) = (rows.next(), rows.next().unwrap_or_default().1) else {
            return it;
        };
        let has_digit = |cell: &String| cell.contains(|it: char| it.is_ascii_digit());
        let is_heading = |(role, place): (&Role, &Place)| match place {
            Place::At(at)
                if matches!(role, Role::Object | Role::Time | Role::Size | Role::Chunk) =>
            {
                first.get(*at).is_some_and(|it| it.contains(char::is_alphabetic) && !has_digit(it))
                    && second
                        .get(*at)
                        .is_some_and(|it| is_number(it) || (*role == Role::Time && has_digit(it)))
            }
            place => matches!(place, Place::Under(_)),
        };
        if columns.iter().any(is_heading) {
            let mut optional = COLUMNS.map(Column::aside);
            optional[0] = Column::text("\n").aside();
            if let Ok(found) = Header::find(Path::new(""), &first.join("\t"), &optional) {
                it.positions = std::array::from_fn(|role| found.positions[role]);
            }
            (it.line, it.header) = (line, first);
        }
        it
    }

    fn bare(split: Split, roles: &[Role]) -> Self {
        let positions =
            std::array::from_fn(|role| roles.iter().position(|&it| it as usize == role));
        Self { split, line: 0, header: Vec::new(), positions }
    }

    fn guessed(head: &str, remarks: &mut Remarks) -> Option<Self> {
        let split = guess_split(head);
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
                Some(role) if heading(name).starts_with(role) => {}
                Some(role) => used.push(format!("`{name}` is read as `{role}`")),
                None => unused.push(name.as_str()),
            }
        }
        used.extend((!unused.is_empty()).then(|| format!("not used: `{}`", unused.join("`, `"))));
        (!used.is_empty()).then(|| format!("of the columns, {}", used.join("; ")))
    }
}
