//! `[store]`.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use cairn_engine::{Caching, EngineConfig, Search};
use cairn_input::{Units, unknown};
use toml::{Spanned, Value};

use crate::reader::{Located, Reader, Result, quantity};
use crate::{FaceConfig, caching, paths};

/// Those that are no options of the caching strategy.
const OWN: [&str; 7] = [
    "capacity",
    "max_capacity",
    "max_bytes",
    "max_digest_bytes",
    "disk_path",
    "disk_bytes",
    "disk_bytes_per_day",
];

/// The store's second tier.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DiskTier {
    /// A folder.
    pub path: Located<PathBuf>,
    /// The most that its files take.
    pub bytes: u64,
    /// The most that is written to it.
    pub bytes_per_day: Option<u64>,
}

pub(crate) type Keys = BTreeMap<String, Spanned<Value>>;

pub(crate) struct Store {
    pub capacity: usize,
    pub max_capacity: usize,
    pub bytes: Option<usize>,
    pub digest_bytes: usize,
    pub caching: Caching,
    pub disk: Option<DiskTier>,
}

pub(crate) fn store(read: &Reader<'_>, keys: &Keys, defaults: &EngineConfig) -> Result<Store> {
    let known = OWN.into_iter().chain(caching::keys());
    if let Some((key, at)) = keys.iter().find(|(key, _)| known.clone().all(|it| it != *key)) {
        return Err(read.error(at, unknown("key", key, known)));
    }
    let size = |key: &str, range: RangeInclusive<usize>| {
        let number = keys.get(key).map(|at| {
            let units = if key.contains("_bytes") { Units::BYTES } else { Units::NONE };
            quantity(&caching::text_of(at.get_ref()), units, range)
                .map_err(|why| read.error(at, why))
        });
        number.transpose()
    };
    let most = EngineConfig::MAX_CAPACITY;
    let capacity = size("capacity", 0..=most)?.unwrap_or(defaults.store_capacity);
    if let Some(at) = keys.get("disk_path").filter(|_| capacity == 0) {
        return Err(
            read.error(at, "the disk gets only what memory evicts; raise `capacity` above 0")
        );
    }
    let others = keys.iter().filter(|(key, _)| !OWN.contains(&key.as_str()));
    let caching = caching::caching_from_keys(others.map(|(key, at)| (&**key, at.get_ref(), at)));
    let limits =
        [size("disk_bytes", 4 << 20..=1 << 48)?, size("disk_bytes_per_day", 1 << 20..=1 << 52)?];
    Ok(Store {
        disk: disk(read, keys, limits.map(|bytes| Some(bytes? as u64)))?,
        capacity,
        max_capacity: size("max_capacity", capacity..=most)?.unwrap_or(capacity),
        bytes: size("max_bytes", 1 << 20..=1 << 40)?,
        digest_bytes: size("max_digest_bytes", 0..=1 << 34)?.unwrap_or(defaults.max_digest_bytes),
        caching: caching.map_err(|(at, why)| read.error(at, why))?,
    })
}

fn disk(
    read: &Reader<'_>,
    keys: &Keys,
    [bytes, bytes_per_day]: [Option<u64>; 2],
) -> Result<Option<DiskTier>> {
    let Some(at) = keys.get("disk_path") else {
        let stray = keys.iter().find(|(key, _)| key.starts_with("disk_"));
        let why = |key| format!("`{key}` needs a `disk_path`; add a folder for the disk tier");
        return stray.map_or(Ok(None), |(key, at)| Err(read.error(at, why(key))));
    };
    let text = at
        .get_ref()
        .as_str()
        .ok_or_else(|| read.error(at, "this is no path; write one in quotes"))?;
    let path = paths::or_default(read, &Some(Spanned::new(at.span(), text.into())), PathBuf::new)?;
    let why = "the disk tier needs a size; add `disk_bytes`, such as disk_bytes = \"100GB\"";
    Ok(Some(DiskTier { path, bytes: bytes.ok_or_else(|| read.error(at, why))?, bytes_per_day }))
}

/// Says why a strategy that needs other routers would find none.
pub(crate) fn loneliness(caching: &Caching, faces: &[FaceConfig]) -> Option<String> {
    let name = caching.name();
    match caching.search() {
        Search::Neighbours if faces.iter().all(|face| !face.spec.peer) => {
            Some(format!("`{name}` has no neighbour to search; set peer = true on a face"))
        }
        Search::Hash if faces.iter().all(|face| face.routers.is_empty()) => {
            Some(format!("`{name}` knows no other router; list `routers` on the peer faces"))
        }
        _ => None,
    }
}
