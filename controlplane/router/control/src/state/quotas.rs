//! The room that unprivileged clients' routes take. An unprivileged client may register prefixes,
//! and change nothing else.

use std::collections::BTreeMap;

use cairn_wire::NameBuf;
use serde::{Deserialize, Serialize};

/// A slot has room for so many bytes of a prefix, or for so many inherited next hops.
const BYTES: usize = 128;
pub(super) const HOPS: usize = 16;
/// An unprivileged client may hold this many times the free slots, as a face may in the PIT.
const QUOTA: usize = 4;

/// A local user. Faces cost nothing, so they have no quotas of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct UnprivilegedClient(pub u32);

impl UnprivilegedClient {
    /// All other hosts together. No user has this number.
    pub const REMOTE: Self = Self(u32::MAX);
}

/// Who pays for a route, and how much.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Charge {
    unprivileged: UnprivilegedClient,
    slots: u32,
}

impl Charge {
    /// A route makes a next hop with each of its `relatives`, whichever of the two inherits. The
    /// later one pays.
    pub(super) fn new(
        unprivileged: UnprivilegedClient,
        prefix: &NameBuf,
        relatives: usize,
    ) -> Self {
        let slots = prefix.as_name().as_bytes().len().div_ceil(BYTES).max(1) + relatives / HOPS;
        Self { unprivileged, slots: slots.try_into().unwrap_or(u32::MAX) }
    }
}

#[derive(Default)]
pub(crate) struct RouteQuotas {
    held: BTreeMap<UnprivilegedClient, usize>,
    taken: usize,
}

impl RouteQuotas {
    pub fn taken(&self) -> usize {
        self.taken
    }

    /// The most slots that an unprivileged client's next route may take.
    pub(super) fn room_for(&self, unprivileged: UnprivilegedClient, limit: usize) -> usize {
        let (free, held) =
            (limit.saturating_sub(self.taken), self.held.get(&unprivileged).unwrap_or(&0));
        (QUOTA * free).saturating_sub(*held).div_ceil(QUOTA + 1)
    }

    pub(super) fn allows(&self, charge: Charge, limit: usize) -> bool {
        charge.slots as usize <= self.room_for(charge.unprivileged, limit)
    }

    pub(super) fn replace(&mut self, old: Option<Charge>, new: Option<Charge>) {
        if let Some(Charge { unprivileged, slots }) = old {
            let left = self.held.remove(&unprivileged).unwrap_or(0).saturating_sub(slots as usize);
            self.held.extend((left > 0).then_some((unprivileged, left)));
            self.taken -= slots as usize;
        }
        if let Some(Charge { unprivileged, slots }) = new {
            *self.held.entry(unprivileged).or_default() += slots as usize;
            self.taken += slots as usize;
        }
    }
}
