//! `demand.trace`.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::path::PathBuf;

use cairn_input::Units;
use toml::Spanned;

use super::keys::{TraceKey, TraceKeys};
use super::shape::Shape;
use super::{Reader, Result};
use crate::RouterId;
use crate::files::trace::{Options, Place};

impl Reader {
    pub(super) fn trace_options(&self, at: &Spanned<TraceKey>) -> Result<(PathBuf, Options)> {
        let keys: &TraceKeys = match at.get_ref() {
            Shape::Single(file) => return Ok((self.locate(at, file)?, Options::default())),
            Shape::Table(keys) => keys,
            Shape::List(never) => match *never {},
        };
        let place = |(&role, at): (_, &Spanned<toml::Value>)| match at.get_ref() {
            toml::Value::Integer(0) | toml::Value::Boolean(false) => Ok((role, Place::Nowhere)),
            &toml::Value::Integer(number @ 1..) => Ok((role, Place::At(number as usize - 1))),
            toml::Value::String(heading) => Ok((role, Place::Under(heading.clone()))),
            _ => Err(self
                .error(at, "this is no column; write its number from 1, or its heading in quotes")),
        };
        let unit = |at: &Spanned<String>| {
            let text = at.get_ref().trim();
            let count = if text.starts_with(|it: char| it.is_ascii_digit()) { "" } else { "1" };
            let ns = Units::SECONDS.parse(&format!("{count}{text}")).map(|it| (it * 1e9).round());
            let message = "this is no unit of time; write ns, us, ms, s, min, h or d, or a multiple such as 100ns";
            ns.ok()
                .filter(|it| (1.0..1e17).contains(it))
                .map(|it| it as u64)
                .ok_or_else(|| self.error(at, message))
        };
        let delimiter = |at: &Spanned<char>| match *at.get_ref() {
            it if it.is_ascii() && !"\"\n\r".contains(it) => Ok(it as u8),
            _ => {
                Err(self
                    .error(at, "this cannot split a row; use a character such as \",\" or \"\\t\""))
            }
        };
        let options = Options {
            delimiter: keys.delimiter.as_ref().map(delimiter).transpose()?,
            format: keys.format,
            columns: keys.columns.iter().map(place).collect::<Result<_>>()?,
            time_unit: keys.time_unit.as_ref().map(unit).transpose()?,
            time_format: keys.time_format.clone(),
            reads: keys.reads.as_ref().map(|all| all.iter().map(|it| it.0.clone()).collect()),
        };
        Ok((self.locate(&keys.file, keys.file.get_ref())?, options))
    }
}

/// Gives each client without a router the one that has had the fewest for its weight.
pub(super) fn deal(
    clients: &[Option<RouterId>],
    weights: &BTreeMap<RouterId, f64>,
) -> Vec<RouterId> {
    // Positive floats are in the order of their bits.
    let turn = |router, dealt: u32| {
        Reverse((((f64::from(dealt) + 0.5) / weights[&router]).to_bits(), router, dealt))
    };
    let mut turns = BinaryHeap::from_iter(weights.keys().map(|&it| turn(it, 0)));
    let mut next = || {
        let Reverse((_, router, dealt)) = turns.pop()?;
        turns.push(turn(router, dealt + 1));
        Some(router)
    };
    clients.iter().filter_map(|own| own.or_else(&mut next)).collect()
}
