//! One reader for each kind of file.

mod catalogue;
mod demand;
pub(crate) mod maps;
mod population;
pub(crate) mod scenario;
pub(crate) mod trace;
pub(crate) mod units;

use cairn_input::{InputError, Row};

use crate::{RouterId, Topology, object_name};

fn router(row: Row<'_>, name: &str, topology: &Topology) -> Result<RouterId, InputError> {
    topology.find(name).map_err(|error| row.error(error.to_string()))
}

fn name_of_object(row: Row<'_>) -> Result<&str, InputError> {
    object_name(row.text("object")?).map_err(|error| row.error(error.to_string()))
}
