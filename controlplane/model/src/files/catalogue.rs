//! Catalogues written as CSV, one object to a row.

use std::collections::HashMap;
use std::path::Path;

use cairn_input::{Column, InputError, Row, Table};

use crate::catalogue::{Defaults, Entry, MAX_OBJECTS, Objects};
use crate::{Catalogue, ObjectId, Topology, Warning, object_name};

const COLUMNS: [Column; 3] = [
    Column::text("object").or(&["name"]),
    Column::number("chunks").optional(),
    Column::text("origin").optional(),
];

pub(super) fn read(
    path: &Path,
    topology: &Topology,
    defaults: &Defaults,
    warnings: &mut Vec<Warning>,
) -> Result<Catalogue, InputError> {
    let table = Table::read(path, &COLUMNS)?;
    let count = table.rows().len();
    if !(1..=MAX_OBJECTS as usize).contains(&count) {
        let message = format!("the catalogue has {count} objects; list 1 to {MAX_OBJECTS}");
        return Err(InputError::new(path, None, message));
    }
    let has_chunks = table.has("chunks");
    if !has_chunks {
        let message =
            format!("there is no column `chunks`, so every object has {}", defaults.chunks);
        warnings.push(Warning::new(path, None, message));
    }
    let (mut entries, mut ids) = (Vec::new(), HashMap::new());
    for (row, id) in table.rows().zip((0..).map(ObjectId)) {
        let entry = entry(row, id, has_chunks, topology, defaults)?;
        if ids.insert(entry.name.clone(), id).is_some() {
            return Err(row.error(format!("`{}` is listed twice; keep one row", entry.name)));
        }
        entries.push(entry);
    }
    Ok(Catalogue(Objects::Listed { entries, ids }))
}

fn entry(
    row: Row<'_>,
    id: ObjectId,
    has_chunks: bool,
    topology: &Topology,
    defaults: &Defaults,
) -> Result<Entry, InputError> {
    let name = object_name(row.text("object")?).map_err(|error| row.error(error.to_string()))?;
    let chunks = if has_chunks { row.count("chunks")? } else { defaults.chunks };
    if chunks == 0 {
        return Err(row.error(format!("`{name}` has no chunks; give it 1 or more")));
    }
    let origin = match row.get("origin") {
        Some(router) => Some(topology.find(router).map_err(|error| row.error(error.to_string()))?),
        None => defaults.origin(id),
    };
    Ok(Entry { name: name.to_owned(), chunks, origin })
}
