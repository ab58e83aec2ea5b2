//! Maps written as CSV, one link to a row.

use std::path::Path;

use cairn_input::{Column, InputError, Table};

use crate::{TopologyBuilder, Warning};

const COLUMNS: [Column; 3] = [
    Column::text("source").or(&["src", "from"]),
    Column::text("target").or(&["dst", "to", "destination"]),
    Column::number("cost").or(&["weight"]).optional(),
];

pub(super) fn read(
    path: &Path,
    warnings: &mut Vec<Warning>,
) -> Result<TopologyBuilder, InputError> {
    let table = Table::read(path, &COLUMNS)?;
    let has_costs = table.has("cost");
    if !has_costs {
        warnings.push(Warning::new(path, None, "there is no column `cost`, so every link costs 1"));
    }
    let mut builder = TopologyBuilder::default();
    for row in table.rows() {
        let (source, target) = (row.text("source")?, row.text("target")?);
        let cost = if has_costs { row.number("cost")? } else { 1.0 };
        builder.link(source, target, cost).map_err(|error| row.error(error.to_string()))?;
    }
    Ok(builder)
}
