//! Catalogues written as CSV, one object to a row.

use std::collections::HashMap;
use std::path::Path;

use cairn_input::{Column, InputError, Row, Table};

use crate::catalogue::{Defaults, Entry, MAX_CHUNKS, MAX_OBJECTS, Objects};
use crate::{ObjectId, Topology, Warning};

const COLUMNS: [Column; 3] = [
    Column::text("object").or(&["name"]),
    Column::number("chunks").optional(),
    Column::text("origin").or(&["producer", "server"]).optional(),
];

pub(super) fn read(
    path: &Path,
    topology: &Topology,
    defaults: &Defaults,
    warnings: &mut Vec<Warning>,
) -> Result<Objects, InputError> {
    let table = Table::read(path, &COLUMNS)?;
    let count = table.rows().len();
    if !(1..=MAX_OBJECTS as usize).contains(&count) {
        let message = format!("the catalogue has {count} objects; list 1 to {MAX_OBJECTS}");
        return Err(InputError::new(path, None, message));
    }
    warnings.extend(super::unused_columns(&table));
    let has_chunks = table.has("chunks");
    if !has_chunks && defaults.sizes.most == 1 {
        let message = "there is no column `chunks`, so every object has 1";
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
    Ok(Objects::Listed { entries, ids })
}

/// The objects of a demand table, in the order in which they first appear.
pub(super) fn implied_by(table: &Table, defaults: &Defaults) -> Result<Objects, InputError> {
    let (mut entries, mut ids) = (Vec::new(), HashMap::new());
    for row in table.rows() {
        let (name, next) = (super::name_of_object(row)?, ObjectId(entries.len() as u32));
        let id = ids.get(name).copied().unwrap_or(next);
        if id == next {
            if next.0 == MAX_OBJECTS {
                return Err(row.error(format!("there are over {MAX_OBJECTS} objects; list fewer")));
            }
            ids.insert(name.to_owned(), id);
            entries.push(Entry {
                name: name.into(),
                chunks: defaults.sizes.of(id),
                origin: defaults.origin(id),
            });
        }
    }
    Ok(Objects::Listed { entries, ids })
}

fn entry(
    row: Row<'_>,
    id: ObjectId,
    has_chunks: bool,
    topology: &Topology,
    defaults: &Defaults,
) -> Result<Entry, InputError> {
    let name = super::name_of_object(row)?;
    let chunks = if has_chunks { row.count("chunks")? } else { defaults.sizes.of(id) };
    if !(1..=MAX_CHUNKS).contains(&chunks) {
        return Err(row.error(format!("`{name}` has {chunks} chunks; give it 1 to {MAX_CHUNKS}")));
    }
    let origin = match row.get("origin") {
        Some(router) => Some(super::router(row, router, topology)?),
        None => defaults.origin(id),
    };
    Ok(Entry { name: name.to_owned(), chunks, origin })
}
