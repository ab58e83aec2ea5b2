//! Checks a scenario file's values and reads the files that it names.

mod content;
mod demand;
mod greedy;
mod keys;
mod selection;
mod shape;
mod simulation;
mod topology;
mod trace;

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cairn_input::{InputError, TomlFile, read_text_within};
use toml::Spanned;

use self::keys::{Key, ScenarioKeys};
use crate::{Scenario, Topology, Warning};

const DEFAULT_SEED: u64 = 1;
const MAX_MIB: u64 = 4;
/// Far more than there are. Finding the line of each takes a pass over the file.
const MAX_STORE_KEYS: usize = 100;

type Result<T> = std::result::Result<T, InputError>;

fn open(path: &Path) -> Result<(Reader, ScenarioKeys)> {
    parse(TomlFile::from_text(path, read_text_within(path, MAX_MIB)?))
}

fn parse(file: TomlFile) -> Result<(Reader, ScenarioKeys)> {
    let keys: ScenarioKeys = file.parse()?;
    Ok((Reader { file, seed: keys.seed.unwrap_or(DEFAULT_SEED), warnings: Vec::new() }, keys))
}

/// The map alone, whatever the other tables lack.
pub(crate) fn read_topology(path: &Path) -> Result<(Topology, Vec<Warning>)> {
    let (mut reader, keys) = open(path)?;
    Ok((reader.topology(&keys.topology)?, reader.warnings))
}

pub(crate) fn read(path: &Path) -> Result<Scenario> {
    let (reader, keys) = open(path)?;
    build(reader, keys)
}

/// A scenario that may lack content, or a bare map.
pub(crate) fn read_network(path: &Path) -> Result<Scenario> {
    let (reader, mut keys) = if is_scenario(path) {
        open(path)?
    } else {
        std::fs::metadata(path).map(drop).or_else(|_| cairn_input::read_text(path).map(drop))?;
        let name = toml::Value::from(&*path.file_name().unwrap_or_default().to_string_lossy());
        parse(TomlFile::from_text(path, format!("topology.file = {name}")))?
    };
    let (content, demand) = (&mut keys.content, &keys.demand);
    if content.file.is_none() && demand.file.is_none() && demand.trace.is_none() {
        content.objects.get_or_insert(Spanned::new(0..0, 1));
    }
    content.origin_cost.get_or_insert(Spanned::new(0..0, 1.0));
    build(reader, keys)
}

pub(crate) fn is_scenario(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
}

fn build(mut reader: Reader, keys: ScenarioKeys) -> Result<Scenario> {
    let topology = reader.topology(&keys.topology)?;
    let cache = keys.topology.get_ref().cache;
    let exceptions = reader.cache_exceptions(&topology, keys.topology.get_ref())?;
    let simulation = reader.simulation(&topology, &keys.sim, &keys.lab, &keys.failure)?;
    let (catalogue, source) = reader.content(&topology, &keys, simulation.chunk_bytes)?;
    let origin_cost = reader.origin_cost(&keys.content)?;
    let workload = reader.workload(&topology, &catalogue, &keys, source)?;
    if let Some(extra) = keys.store.values().nth(MAX_STORE_KEYS) {
        return Err(reader.error(extra, "[store] has too many keys; remove the unknown ones"));
    }
    let store = keys
        .store
        .into_iter()
        .map(|(key, value)| (key, reader.file.error(value.span(), "").line(), value.into_inner()));
    Ok(Scenario {
        path: reader.file.path().into(),
        seed: reader.seed,
        store: store.collect(),
        simulation,
        radius: keys.plan.radius,
        embedding_config: reader.embedding_config(&keys.greedy)?,
        call: reader.call(&topology, &keys.call, &keys.moves)?,
        topology: Arc::new(topology),
        catalogue: Arc::new(catalogue),
        warnings: reader.warnings,
        cache,
        exceptions,
        origin_cost,
        workload,
    })
}

struct Reader {
    file: TomlFile,
    seed: u64,
    warnings: Vec<Warning>,
}

impl Reader {
    fn error<T>(&self, at: &Spanned<T>, message: impl Into<String>) -> InputError {
        self.file.error(at.span(), message)
    }

    /// A missing file is blamed on the line that names it, which is where the fix goes.
    fn locate<T>(&self, at: &Spanned<T>, named: &Path) -> Result<PathBuf> {
        let path = self.file.resolve(named);
        if path.try_exists().is_ok_and(|exists| !exists) {
            let message = format!(
                "there is no file `{}`; give its path from this file's directory",
                path.display()
            );
            return Err(self.error(at, message));
        }
        Ok(path)
    }

    fn check<T: PartialOrd + Display, U>(
        &self,
        at: &Spanned<U>,
        key: &str,
        value: T,
        range: RangeInclusive<T>,
    ) -> Result<T> {
        let message =
            || format!("`{key}` is out of range; use {} to {}", range.start(), range.end());
        if range.contains(&value) { Ok(value) } else { Err(self.error(at, message())) }
    }

    fn number<T: Copy + PartialOrd + Display>(
        &self,
        value: &Key<T>,
        key: &str,
        range: RangeInclusive<T>,
    ) -> Result<Option<T>> {
        value.as_ref().map(|at| self.check(at, key, *at.get_ref(), range)).transpose()
    }

    fn warn(&mut self, message: impl Into<String>) {
        self.warnings.push(Warning::new(self.file.path(), None, message));
    }

    fn warn_if_replaced<T>(&mut self, value: &Key<T>, key: &str, by: &str) {
        if let Some(value) = value {
            let message = format!("`{key}` is not used, since the {by} file replaces it");
            self.warnings.push(Warning(self.error(value, message)));
        }
    }
}
