//! Checks a scenario file's values and reads the files that it names.

use std::ops::Range;
use std::path::{Path, PathBuf};

use cairn_input::{InputError, TomlFile};
use toml::Spanned;

use super::keys::{ContentKeys, DemandKeys, ScenarioKeys, TopologyKeys};
use crate::catalogue::{Defaults, MAX_OBJECTS, Objects};
use crate::{Catalogue, Demand, RouterId, Scenario, Topology, Warning, check_cost};

const DEFAULT_SEED: u64 = 1;
const DEFAULT_ZIPF: f64 = 0.8;
const DEFAULT_ORIGIN_COST: f64 = 1.0;
const DEFAULT_WARMUP: u64 = 100_000;
const DEFAULT_REQUESTS: u64 = 400_000;

pub(crate) fn read(path: &Path) -> Result<Scenario, InputError> {
    let file = TomlFile::read(path)?;
    let keys: ScenarioKeys = file.parse()?;
    let (topology, warnings) = Topology::read(&locate(&file, &keys.topology.file)?)?;
    let mut reader = Reader { path, file, topology, warnings };
    let caches = reader.caches(&keys.topology)?;
    let catalogue = reader.catalogue(&keys.content)?;
    Ok(Scenario {
        seed: keys.seed.unwrap_or(DEFAULT_SEED),
        origin_cost: reader.origin_cost(&keys.content)?,
        demand: reader.demand(&keys.demand, &keys.content, &catalogue)?,
        warmup: keys.demand.warmup.unwrap_or(DEFAULT_WARMUP),
        requests: reader.checked(
            &keys.demand.requests,
            DEFAULT_REQUESTS,
            |count| count > 0,
            "`requests` is 0; ask for 1 or more",
        )?,
        radius: keys.plan.radius,
        caches,
        catalogue,
        topology: reader.topology,
        warnings: reader.warnings,
    })
}

/// A missing file is blamed on the line that names it, which is where the fix goes.
fn locate(file: &TomlFile, named: &Spanned<PathBuf>) -> Result<PathBuf, InputError> {
    let path = file.resolve(named.get_ref());
    if path.try_exists().is_ok_and(|exists| !exists) {
        let message = format!(
            "there is no file `{}`; give its path from this file's directory",
            path.display()
        );
        return Err(file.error(named.span(), message));
    }
    Ok(path)
}

struct Reader<'a> {
    path: &'a Path,
    file: TomlFile,
    topology: Topology,
    warnings: Vec<Warning>,
}

impl Reader<'_> {
    fn checked<T: Copy>(
        &self,
        value: &Option<Spanned<T>>,
        default: T,
        valid: impl Fn(T) -> bool,
        complaint: &str,
    ) -> Result<T, InputError> {
        match value {
            None => Ok(default),
            Some(value) if valid(*value.get_ref()) => Ok(*value.get_ref()),
            Some(value) => Err(self.file.error(value.span(), complaint)),
        }
    }

    fn router(&self, name: &str, span: Range<usize>) -> Result<RouterId, InputError> {
        self.topology.find(name).map_err(|error| self.file.error(span, error.to_string()))
    }

    fn routers(&self, names: &[Spanned<String>]) -> Result<Vec<RouterId>, InputError> {
        names.iter().map(|name| self.router(name.get_ref(), name.span())).collect()
    }

    fn warn_if_replaced<T>(&mut self, value: &Option<Spanned<T>>, key: &str, by: &str) {
        if let Some(value) = value {
            let message = format!("`{key}` is not used, since the {by} file replaces it");
            self.warnings.push(Warning(self.file.error(value.span(), message)));
        }
    }

    fn caches(&mut self, keys: &TopologyKeys) -> Result<Vec<u32>, InputError> {
        let mut caches = vec![keys.cache; self.topology.routers().len()];
        for (name, chunks) in &keys.caches {
            caches[self.router(name, chunks.span())?.index()] = *chunks.get_ref();
        }
        if caches.iter().all(|&chunks| chunks == 0) {
            let message = "no router has a cache; set `cache` under [topology]";
            self.warnings.push(Warning::new(self.path, None, message));
        }
        Ok(caches)
    }

    fn origin_cost(&mut self, keys: &ContentKeys) -> Result<f64, InputError> {
        let Some(cost) = &keys.origin_cost else {
            let message = format!("`origin_cost` is not set, so it is {DEFAULT_ORIGIN_COST}");
            self.warnings.push(Warning::new(self.path, None, message));
            return Ok(DEFAULT_ORIGIN_COST);
        };
        check_cost(*cost.get_ref()).map_err(|error| self.file.error(cost.span(), error.to_string()))
    }

    fn catalogue(&mut self, keys: &ContentKeys) -> Result<Catalogue, InputError> {
        let defaults = Defaults {
            chunks: self.checked(
                &keys.chunks,
                1,
                |chunks| chunks > 0,
                "`chunks` is 0; use 1 or more",
            )?,
            origins: self.routers(&keys.origins)?,
        };
        if let Some(named) = &keys.file {
            self.warn_if_replaced(&keys.objects, "objects", "catalogue");
            let path = locate(&self.file, named)?;
            return super::catalogue::read(&path, &self.topology, &defaults, &mut self.warnings);
        }
        let Some(objects) = &keys.objects else {
            let message = "there is no content; set `objects` or `file` under [content]";
            return Err(InputError::new(self.path, None, message));
        };
        match u32::try_from(*objects.get_ref()) {
            Ok(count @ 1..=MAX_OBJECTS) => Ok(Catalogue(Objects::Numbered { count, defaults })),
            _ => {
                let message = format!("`objects` is out of range; use 1 to {MAX_OBJECTS}");
                Err(self.file.error(objects.span(), message))
            }
        }
    }

    fn demand(
        &mut self,
        keys: &DemandKeys,
        content: &ContentKeys,
        catalogue: &Catalogue,
    ) -> Result<Demand, InputError> {
        let exponent = self.checked(
            &content.zipf,
            DEFAULT_ZIPF,
            |exponent| exponent.is_finite() && exponent >= 0.0,
            "`zipf` is out of range; use a finite exponent of 0 or more, such as 0.8",
        )?;
        if let Some(named) = &keys.file {
            self.warn_if_replaced(&content.zipf, "zipf", "demand");
            self.warn_if_replaced(&keys.clients, "clients", "demand");
            let path = locate(&self.file, named)?;
            return super::demand::read(&path, &self.topology, catalogue, &mut self.warnings);
        }
        let mut clients = match &keys.clients {
            None => self.topology.routers().collect(),
            Some(names) if names.get_ref().is_empty() => {
                let message =
                    "`clients` is empty; name a router, or remove the key to use them all";
                return Err(self.file.error(names.span(), message));
            }
            Some(names) => self.routers(names.get_ref())?,
        };
        clients.sort();
        clients.dedup();
        Ok(Demand::zipf(catalogue, exponent, clients))
    }
}
