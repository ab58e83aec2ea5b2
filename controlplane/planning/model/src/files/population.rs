//! The masses of the gravity model, written as CSV, one router to a row.

use std::collections::BTreeMap;
use std::path::Path;

use cairn_input::{Column, InputError, Table};

use crate::{RouterId, Topology, Warning};

pub(super) const MAX: f64 = 1e15;
const COLUMNS: [Column; 2] = [
    Column::text("router").or(&["client", "name", "city"]),
    Column::number("population").or(&["weight", "mass", "rate"]),
];

pub(super) fn read(
    path: &Path,
    topology: &Topology,
    warnings: &mut Vec<Warning>,
) -> Result<BTreeMap<RouterId, f64>, InputError> {
    let (table, mut masses) = (Table::read(path, &COLUMNS)?, BTreeMap::new());
    warnings.extend(super::unused_columns(&table));
    for row in table.rows() {
        let (name, mass) = (row.text("router")?, row.number("population")?);
        if mass > MAX {
            return Err(row.error(format!("population {mass:e} is too large; use a larger unit")));
        }
        if masses.insert(super::router(row, name, topology)?, mass).is_some() {
            return Err(row.error(format!("`{name}` is listed twice; keep one row")));
        }
    }
    Ok(masses)
}
