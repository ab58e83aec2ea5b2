//! The room that guests' routes take. A guest may register prefixes, and change nothing else.

use std::collections::BTreeMap;

use cairn_wire::NameBuf;
use serde::{Deserialize, Serialize};

/// A place has room for so many bytes of a prefix, or for so many inherited next hops.
const BYTES: usize = 128;
pub(super) const HOPS: usize = 16;
/// A guest may hold this many times the free places, as a face may in the pending table.
const SHARE: usize = 4;

/// A local user. Faces cost nothing, so they have no shares of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Guest(pub u32);

impl Guest {
    /// All other hosts together. No user has this number.
    pub const REMOTE: Self = Self(u32::MAX);
}

/// Who pays for a route, and how much.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Charge {
    guest: Guest,
    places: u32,
}

impl Charge {
    /// A route makes a next hop with each of its `relatives`, whichever of the two inherits. The
    /// later one pays.
    pub(super) fn new(guest: Guest, prefix: &NameBuf, relatives: usize) -> Self {
        let places = prefix.as_name().as_bytes().len().div_ceil(BYTES).max(1) + relatives / HOPS;
        Self { guest, places: places.try_into().unwrap_or(u32::MAX) }
    }
}

#[derive(Default)]
pub(crate) struct Guests {
    held: BTreeMap<Guest, usize>,
    taken: usize,
}

impl Guests {
    pub fn taken(&self) -> usize {
        self.taken
    }

    /// The most places that a guest's next route may take.
    pub(super) fn room_for(&self, guest: Guest, limit: usize) -> usize {
        let (free, held) = (limit.saturating_sub(self.taken), self.held.get(&guest).unwrap_or(&0));
        (SHARE * free).saturating_sub(*held).div_ceil(SHARE + 1)
    }

    pub(super) fn allows(&self, charge: Charge, limit: usize) -> bool {
        charge.places as usize <= self.room_for(charge.guest, limit)
    }

    pub(super) fn replace(&mut self, old: Option<Charge>, new: Option<Charge>) {
        if let Some(Charge { guest, places }) = old {
            let left = self.held.remove(&guest).unwrap_or(0).saturating_sub(places as usize);
            self.held.extend((left > 0).then_some((guest, left)));
            self.taken -= places as usize;
        }
        if let Some(Charge { guest, places }) = new {
            *self.held.entry(guest).or_default() += places as usize;
            self.taken += places as usize;
        }
    }
}
