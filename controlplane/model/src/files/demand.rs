//! Demand written as CSV, one router and object to a row.

use std::collections::BTreeMap;
use std::path::Path;

use cairn_input::{Column, InputError, Row, Table, nearest};

use crate::catalogue::Objects;
use crate::{Catalogue, Demand, ObjectId, Topology, Warning, object_name};

/// Keeps the sum of all rates finite.
const MAX_RATE: f64 = 1e100;
const COLUMNS: [Column; 3] = [
    Column::text("router").or(&["client"]),
    Column::text("object").or(&["name"]),
    Column::number("rate"),
];

pub(super) fn read(
    path: &Path,
    topology: &Topology,
    catalogue: &Catalogue,
    warnings: &mut Vec<Warning>,
) -> Result<Demand, InputError> {
    let mut rates = BTreeMap::new();
    let mut first_repeat = None;
    for row in Table::read(path, &COLUMNS)?.rows() {
        let router =
            topology.find(row.text("router")?).map_err(|error| row.error(error.to_string()))?;
        let object = object(row, catalogue)?;
        let rate = row.number("rate")?;
        if rate > MAX_RATE {
            return Err(row.error(format!("rate {rate:e} is too large; use a larger unit")));
        }
        if rate > 0.0 {
            let sum = rates.entry((object, router)).or_insert(0.0);
            if *sum > 0.0 {
                first_repeat.get_or_insert(row.line());
            }
            *sum += rate;
        }
    }
    if rates.is_empty() {
        let message = "nothing is asked for; add a row with a rate above 0, such as r1,/obj/7,0.5";
        return Err(InputError::new(path, None, message));
    }
    if first_repeat.is_some() {
        let message = "rows that repeat a router and object have their rates added";
        warnings.push(Warning::new(path, first_repeat, message));
    }
    Ok(Demand::listed(catalogue, rates))
}

fn object(row: Row<'_>, catalogue: &Catalogue) -> Result<ObjectId, InputError> {
    let name = object_name(row.text("object")?).map_err(|error| row.error(error.to_string()))?;
    catalogue.find(name).ok_or_else(|| {
        let fix = match &catalogue.0 {
            Objects::Numbered { count, .. } => {
                format!("use /obj/1 to /obj/{count}, or list it in a catalogue file")
            }
            Objects::Listed { entries, .. } => {
                match nearest(name, entries.iter().map(|entry| entry.name.as_str())) {
                    Some(meant) => format!("did you mean `{meant}`?"),
                    None => "add it to the catalogue".into(),
                }
            }
        };
        row.error(format!("unknown object `{name}`; {fix}"))
    })
}
