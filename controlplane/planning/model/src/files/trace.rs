//! Request traces written as CSV, one request to a row.

use std::collections::BTreeMap;

use cairn_input::{Column, InputError, Row, Table};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use crate::workload::Traced;
use crate::{Catalogue, Demand, RouterId, Topology};

/// Well within what the simulator's clock can show.
const MAX_SECONDS: f64 = 1e9;
pub(super) const COLUMNS: [Column; 4] = [
    Column::text("object").or(&["name"]),
    Column::text("router").or(&["client"]).optional(),
    Column::number("time")
        .or(&["timestamp", "seconds", "datetime"])
        .units(cairn_input::Units::SECONDS)
        .optional(),
    Column::number("chunk").or(&["segment"]).aside(),
];

/// A number, or a date and time with the year first. Other dates leave the month in doubt.
fn seconds(row: Row<'_>) -> Result<f64, InputError> {
    let cell = row.text("time")?;
    if !cell.contains([':', '/']) {
        return row.number("time");
    }
    let local = || Offset::UTC.to_timestamp(cell.replace('/', "-").parse::<DateTime>().ok()?).ok();
    let time = cell.parse::<Timestamp>().ok().or_else(local).ok_or_else(|| {
        row.error(format!("time `{cell}` cannot be read; write seconds, or 2024-01-31 23:59:59.5"))
    })?;
    Ok(time.as_duration().as_secs_f64())
}

/// The requests in the order of their times, or else of their rows. There is at least one.
pub(super) fn read(
    table: &Table,
    topology: &Topology,
    catalogue: &Catalogue,
) -> Result<Vec<Traced>, InputError> {
    let (has_routers, has_times) = (table.has("router"), table.has("time"));
    let request = |row: Row<'_>| {
        let object = super::demand::object(row, catalogue)?;
        let chunk = row.get("chunk").map(|_| row.count("chunk")).transpose()?;
        let chunks = catalogue.chunks(object);
        if chunk.is_some_and(|chunk| chunk >= chunks) {
            return Err(row.error(format!(
                "the object's chunks are 0 to {}; give it more, or correct this row",
                chunks - 1
            )));
        }
        let client = has_routers.then(|| super::router(row, row.text("router")?, topology));
        let seconds = has_times.then(|| seconds(row));
        Ok(Traced { object, chunk, client: client.transpose()?, seconds: seconds.transpose()? })
    };
    let mut trace = table.rows().map(request).collect::<Result<Vec<_>, _>>()?;
    if trace.is_empty() {
        return Err(table.error("the trace has no requests; add a row for each"));
    }
    let first = trace.iter().filter_map(|it| it.seconds).fold(f64::INFINITY, f64::min);
    for (request, row) in trace.iter_mut().zip(table.rows()) {
        request.seconds = request.seconds.map(|seconds| seconds - first);
        if request.seconds.is_some_and(|seconds| !(0.0..=MAX_SECONDS).contains(&seconds)) {
            return Err(
                row.error("this is over 30 years after the first request; give times in seconds, or head them `time_ms`")
            );
        }
    }
    trace.sort_by(|a, b| a.seconds.unwrap_or(0.0).total_cmp(&b.seconds.unwrap_or(0.0)));
    Ok(trace)
}

/// The trace's own frequencies. `clients` serve if it names no routers.
pub(crate) fn demand(
    trace: &[Traced],
    catalogue: &Catalogue,
    clients: BTreeMap<RouterId, f64>,
) -> Demand {
    let (mut listed, mut shared) = (BTreeMap::new(), vec![0.0; catalogue.objects().len()]);
    for &Traced { object, client, chunk, .. } in trace {
        let fraction = chunk.map_or(1.0, |_| 1.0 / f64::from(catalogue.chunks(object)));
        match client {
            Some(client) => *listed.entry((object, client)).or_default() += fraction,
            None => shared[object.index()] += fraction,
        }
    }
    if listed.is_empty() {
        Demand::shared(shared, clients)
    } else {
        Demand::listed(catalogue, listed)
    }
}
