//! One reader for each kind of file.

mod catalogue;
mod demand;
pub(crate) mod maps;
mod population;
pub(crate) mod scenario;
pub(crate) mod trace;
pub(crate) mod units;

use cairn_input::{InputError, Row, Table};

use crate::{RouterId, Topology, Warning, object_name};

fn unused_columns(table: &Table) -> Option<Warning> {
    let names = table.unused_columns();
    (!names.is_empty()).then(|| {
        Warning(table.error(format!("these columns are not used: `{}`", names.join("`, `"))))
    })
}

fn router(row: Row<'_>, name: &str, topology: &Topology) -> Result<RouterId, InputError> {
    topology.find_as_written(name).map_err(|error| row.error(error.to_string()))
}

fn name_of_object(row: Row<'_>) -> Result<&str, InputError> {
    object_name(row.text("object")?).map_err(|error| row.error(error.to_string()))
}
