//! `[store]`.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use cairn_engine::{Caching, EngineConfig, Search};
use cairn_input::{Units, unknown};
use toml::{Spanned, Value};

use crate::reader::{Reader, Result, quantity};
use crate::{FaceConfig, caching};

const SIZES: [&str; 4] = ["capacity", "max_capacity", "max_bytes", "max_digest_bytes"];

pub(crate) type Keys = BTreeMap<String, Spanned<Value>>;

pub(crate) struct Store {
    pub capacity: usize,
    pub max_capacity: usize,
    pub bytes: Option<usize>,
    pub digest_bytes: usize,
    pub caching: Caching,
}

pub(crate) fn store(read: &Reader<'_>, keys: &Keys, defaults: &EngineConfig) -> Result<Store> {
    let known = SIZES.into_iter().chain(caching::keys());
    if let Some((key, at)) = keys.iter().find(|(key, _)| known.clone().all(|it| it != *key)) {
        return Err(read.error(at, unknown("key", key, known)));
    }
    let size = |key: &str, range: RangeInclusive<usize>| {
        let number = keys.get(key).map(|at| {
            let units = if key.ends_with("_bytes") { Units::BYTES } else { Units::NONE };
            quantity(&caching::text_of(at.get_ref()), units, range)
                .map_err(|why| read.error(at, why))
        });
        number.transpose()
    };
    let most = EngineConfig::MAX_CAPACITY;
    let capacity = size("capacity", 0..=most)?.unwrap_or(defaults.store_capacity);
    let others = keys.iter().filter(|(key, _)| !SIZES.contains(&key.as_str()));
    let caching = caching::caching_from_keys(others.map(|(key, at)| (&**key, at.get_ref(), at)));
    Ok(Store {
        capacity,
        max_capacity: size("max_capacity", capacity..=most)?.unwrap_or(capacity),
        bytes: size("max_bytes", 1 << 20..=1 << 40)?,
        digest_bytes: size("max_digest_bytes", 0..=1 << 34)?.unwrap_or(defaults.max_digest_bytes),
        caching: caching.map_err(|(at, why)| read.error(at, why))?,
    })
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
