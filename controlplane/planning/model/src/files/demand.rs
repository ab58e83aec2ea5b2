//! Demand written as CSV, one router and object to a row.

use std::collections::BTreeMap;

use cairn_input::{Column, InputError, Table, nearest};

use crate::catalogue::Objects;
use crate::{Catalogue, Demand, ObjectId, Topology, Warning};

/// Keeps the sum of all rates finite.
const MAX_RATE: f64 = 1e100;
pub(super) const COLUMNS: [Column; 3] = [
    Column::text("router").or(&["client"]),
    Column::text("object").or(&["name"]),
    Column::number("rate"),
];

pub(super) fn read(
    table: &Table,
    topology: &Topology,
    catalogue: &Catalogue,
    warnings: &mut Vec<Warning>,
) -> Result<Demand, InputError> {
    warnings.extend(super::unused_columns(table));
    let mut rates = BTreeMap::new();
    let mut first_repeat = None;
    for row in table.rows() {
        let router = super::router(row, row.text("router")?, topology)?;
        let object =
            find_object(super::name_of_object(row)?, catalogue).map_err(|it| row.error(it))?;
        let rate = row.number("rate")?;
        if rate > MAX_RATE {
            return Err(row.error(format!("rate {rate:e} is too large; use a larger unit")));
        }
        if rate > 0.0 {
            let sum = rates.entry((object, router)).or_insert(0.0);
            if *sum > 0.0 {
                first_repeat.get_or_insert(row);
            }
            *sum += rate;
        }
    }
    if rates.is_empty() {
        let message = "nothing is asked for; add a row with a rate above 0, such as r1,/obj/7,0.5";
        return Err(table.error(message));
    }
    if let Some(row) = first_repeat {
        let message = "rows that repeat a router and object have their rates added";
        warnings.push(Warning(row.error(message)));
    }
    Ok(Demand::listed(catalogue, rates))
}

pub(super) fn find_object(name: &str, catalogue: &Catalogue) -> Result<ObjectId, String> {
    catalogue.find(name).ok_or_else(|| {
        let fix = match &catalogue.objects {
            Objects::Numbered { count, .. } => {
                format!("use /obj/1 to /obj/{count}, or list it in a catalogue file")
            }
            Objects::Traced { .. } => "add it to the trace".into(),
            Objects::Listed { entries, .. } => {
                match nearest(name, entries.iter().map(|entry| entry.name.as_str())) {
                    Some(meant) => format!("did you mean `{meant}`?"),
                    None => "add it to the catalogue".into(),
                }
            }
        };
        format!("unknown object `{name}`; {fix}")
    })
}
