//! The one index of an engine's names, pending and stored, as NDN-DPDK's PCCT is.
//!
//! So one lookup tells an Interest whether its name is stored, pending or new. When Data answers a
//! PIT entry and is kept, the entry's cell becomes that of the stored packet.

use cairn_tables::{NameHasher, Prefix};
use cairn_wire::Common;

use crate::containers::{Cell, Found, Index, Slot};

const PENDING: u32 = 1 << 31;

/// The hash by which the table knows a prefix of `name`, or the whole of it.
///
/// Hashing bytes at once is fastest. But Data may be looked up under each of thousands of prefixes,
/// so a long one keeps the hash that grows a component at a time.
#[inline]
pub(crate) fn name_hash(hasher: NameHasher, name: &[u8], prefix: Prefix) -> u64 {
    match prefix.len {
        len @ ..=Common::MAX_NAME => hasher.hash_at_once(&name[..len]),
        _ => prefix.hash,
    }
}

/// All that the table has for a hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Known {
    Nothing,
    Pending(Slot),
    Stored(Slot),
    Several,
}

#[derive(Debug)]
pub(crate) struct NameTable(Index);

impl NameTable {
    /// For so many PIT entries and stored packets together.
    pub fn new(names: usize) -> Self {
        Self(Index::new(names))
    }

    #[inline(always)]
    pub fn prefetch(&self, hash: u64) {
        self.0.prefetch(hash);
    }

    #[inline(always)]
    pub fn look_up(&self, hash: u64) -> Known {
        match self.0.find_only(hash) {
            Found::Nothing => Known::Nothing,
            Found::One(slot @ ..PENDING) => Known::Stored(slot),
            Found::One(slot) => Known::Pending(slot - PENDING),
            Found::Several => Known::Several,
        }
    }

    #[inline]
    pub fn pending(&self, hash: u64) -> impl Iterator<Item = Slot> {
        self.0.find(hash).filter_map(|value| value.checked_sub(PENDING))
    }

    #[inline]
    pub fn stored(&self, hash: u64) -> impl Iterator<Item = Slot> {
        self.0.find(hash).filter(|&value| value < PENDING)
    }

    #[inline(always)]
    pub fn add_pending(&mut self, hash: u64, slot: Slot) -> Cell {
        self.0.insert(hash, slot + PENDING)
    }

    /// Gives a cell to a stored packet of the same hash.
    #[inline(always)]
    pub fn set_stored(&mut self, cell: Cell, slot: Slot) {
        self.0.set(cell, slot);
    }

    #[inline(always)]
    pub fn remove(&mut self, hash: u64, cell: Cell) {
        self.0.remove(hash, cell);
    }
}
