//! The objects of an assignment. There may be a million, so they lie in a few long arrays.

use std::hash::BuildHasher;
use std::ops::Range;

use cairn_tables::Holder;
use cairn_wire::Name;
use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};

/// Some chunks of an object, and who holds them.
pub(super) type Run = (Range<u32>, Holder);

#[derive(Debug, Default)]
pub(super) struct Objects {
    names: Vec<u8>,
    runs: Vec<Run>,
    /// Where each object is in those two.
    places: Vec<[Range<usize>; 2]>,
    by_name: HashTable<usize>,
    hasher: DefaultHashBuilder,
}

impl Objects {
    pub fn with_capacity(objects: usize) -> Self {
        let (places, by_name) = (Vec::with_capacity(objects), HashTable::with_capacity(objects));
        Self { places, by_name, ..Self::default() }
    }

    /// Returns whether the name is new. If not, nothing changes.
    pub fn insert(&mut self, name: Name<'_>, runs: impl IntoIterator<Item = Run>) -> bool {
        let (name, known) =
            (name.as_bytes(), |&at: &usize| &self.names[self.places[at][0].clone()]);
        let (hash, rehash) = (self.hasher.hash_one(name), |at: &_| self.hasher.hash_one(known(at)));
        let Entry::Vacant(room) = self.by_name.entry(hash, |at| known(at) == name, rehash) else {
            return false;
        };
        room.insert(self.places.len());
        let starts = [self.names.len(), self.runs.len()];
        self.names.extend_from_slice(name);
        self.runs.extend(runs);
        self.places.push([starts[0]..self.names.len(), starts[1]..self.runs.len()]);
        true
    }

    pub fn get(&self, name: Name<'_>) -> Option<&[Run]> {
        let is_it = |&at: &usize| self.names[self.places[at][0].clone()] == *name.as_bytes();
        let at = *self.by_name.find(self.hasher.hash_one(name.as_bytes()), is_it)?;
        Some(&self.runs[self.places[at][1].clone()])
    }

    /// In the order in which they were inserted.
    pub fn iter(&self) -> impl Iterator<Item = (Name<'_>, &[Run])> {
        self.places.iter().cloned().map(|[name, runs]| {
            (Name::parse(&self.names[name]).unwrap_or_default(), &self.runs[runs])
        })
    }
}
