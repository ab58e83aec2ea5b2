//! Request traces, in the forms in which they are published. A file is read once, from start to end.

mod collector;
mod layout;
mod logs;
mod oracle;
mod table;
mod time;

use std::collections::BTreeMap;
use std::path::Path;

use cairn_input::InputError;
use cairn_input::records::Records;
use cairn_input::stream::Stream;
use serde::Deserialize;

pub(crate) use self::collector::{Collected, Collector};
pub(crate) use self::layout::Role;
use crate::Warning;

type Result<T> = std::result::Result<T, InputError>;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Format {
    #[serde(alias = "oracleGeneral", alias = "oraclegeneral")]
    OracleGeneral,
    Csv,
    Tsv,
    /// Split at spaces.
    #[serde(alias = "txt", alias = "webcachesim")]
    Text,
    /// Split in any way.
    Table,
    Squid,
    #[serde(alias = "clf", alias = "common", alias = "combined")]
    CommonLog,
}

/// Where a column is.
#[derive(Clone, Debug)]
pub(crate) enum Place {
    Nowhere,
    /// From 0.
    At(usize),
    Under(String),
}

/// What the scenario says of the file.
#[derive(Debug, Default)]
pub(crate) struct Options {
    pub format: Option<Format>,
    pub delimiter: Option<u8>,
    pub columns: BTreeMap<Role, Place>,
    /// In nanoseconds.
    pub time_unit: Option<u64>,
    pub time_format: Option<String>,
    /// The operations that count as requests.
    pub reads: Option<Vec<String>>,
}

/// One request, as the file has it.
#[derive(Clone, Copy, Debug)]
struct Raw<'a> {
    object: Object<'a>,
    ns: Option<i128>,
    client: Option<Client<'a>>,
    chunk: Option<u32>,
    bytes: Option<u64>,
}

#[derive(Clone, Copy, Debug)]
enum Object<'a> {
    Number(u64),
    /// Every letter counts, as in a URL.
    Key(&'a str),
    /// An NDN name if it looks like one, and otherwise a key.
    NameOrKey(&'a str),
}

#[derive(Clone, Copy, Debug)]
enum Client<'a> {
    Router(&'a str),
    /// It may be a router too.
    Host(&'a str),
}

/// What has been left out or assumed, each with its first line and its count.
#[derive(Debug, Default)]
struct Remarks {
    left_out: Vec<(&'static str, usize, u64)>,
    others: Vec<(Option<usize>, String)>,
    topics: Vec<&'static str>,
}

impl Remarks {
    fn leave_out(&mut self, why: &'static str, line: usize) {
        match self.left_out.iter_mut().find(|it| it.0 == why) {
            Some(known) => known.2 += 1,
            None => self.left_out.push((why, line, 1)),
        }
    }

    /// Only the first time that `topic` comes up.
    fn once(&mut self, topic: &'static str, line: usize, remark: impl FnOnce() -> String) {
        if !self.topics.contains(&topic) {
            self.topics.push(topic);
            self.add(Some(line), remark());
        }
    }

    fn add(&mut self, line: Option<usize>, remark: impl Into<String>) {
        self.others.push((line, remark.into()));
    }

    fn into_warnings(self, path: &Path) -> impl Iterator<Item = Warning> {
        let left_out = self.left_out.into_iter().map(|(why, line, count)| {
            (Some(line), format!("left out {why}: {count}, of which this is the first"))
        });
        self.others.into_iter().chain(left_out).map(|(line, it)| Warning::new(path, line, it))
    }
}

pub(crate) fn read(
    path: &Path,
    options: &Options,
    mut collector: Collector<'_>,
    warnings: &mut Vec<Warning>,
) -> Result<Collected> {
    let stream = Stream::open(path)?;
    let format = options.format.or((!options.columns.is_empty()).then_some(Format::Table));
    let outcome = if format.map_or(oracle::is_it(&stream.head), |it| it == Format::OracleGeneral) {
        oracle::read(stream, options, &mut collector)
    } else {
        let mut records = Records::new(stream).map_err(|error| {
            let formats =
                "this is neither text nor libCacheSim's oracleGeneral; convert it to one of these";
            if error.message().contains("not a text") {
                InputError::new(path, None, formats)
            } else {
                error
            }
        })?;
        let outcome = match format.or_else(|| logs::format_of(records.ahead())) {
            Some(log @ (Format::Squid | Format::CommonLog)) => {
                logs::read(&mut records, log, options, &mut collector)
            }
            _ => table::read(&mut records, options, &mut collector),
        };
        if records.had_zeros {
            collector
                .remarks
                .add(None, "bytes of zero are left out, so requests may be missing there");
        }
        outcome
    };
    // What is still to be looked up lies on earlier lines.
    collector.look_up().and(outcome)?;
    collector.finish(warnings)
}
