//! The routes that differ from the config's, and how much room each face's take.

use std::collections::{BTreeMap, BTreeSet};

use cairn_tables::FaceId;
use cairn_wire::NameBuf;

/// A route takes one place for each so many bytes of its prefix.
const PLACE: usize = 128;
/// A face may hold this many times the free places, as in the pending table.
const SHARE: usize = 4;

/// A route's prefix, face and origin.
pub(crate) type Key = (NameBuf, FaceId, u64);

fn places(key: &Key) -> usize {
    key.0.as_name().as_bytes().len().div_ceil(PLACE).max(1)
}

#[derive(Default)]
pub(super) struct Registered {
    keys: BTreeSet<Key>,
    held: BTreeMap<FaceId, usize>,
    taken: usize,
}

impl Registered {
    pub fn taken(&self) -> usize {
        self.taken
    }

    pub fn iter(&self) -> impl Iterator<Item = &Key> {
        self.keys.iter()
    }

    /// A route that is there already can always be renewed.
    pub fn has_room_for(&self, key: &Key, limit: usize) -> bool {
        let (free, held) = (limit.saturating_sub(self.taken), self.held.get(&key.1));
        self.keys.contains(key) || (places(key) <= free && held.is_none_or(|&it| it < SHARE * free))
    }

    pub fn insert(&mut self, key: Key) {
        let (face, places) = (key.1, places(&key));
        if self.keys.insert(key) {
            *self.held.entry(face).or_default() += places;
            self.taken += places;
        }
    }

    pub fn remove(&mut self, key: &Key) {
        if self.keys.remove(key) {
            let left = self.held.remove(&key.1).unwrap_or(0).saturating_sub(places(key));
            self.held.extend((left > 0).then_some((key.1, left)));
            self.taken -= places(key);
        }
    }
}
