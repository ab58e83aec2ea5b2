//! What Updates have left at a router. They lie in tables of their own, in the layout of routes,
//! so nothing that may add a route can take over a flat name.

use cairn_wire::{Name, NameBuf};

use crate::fib::Sections;
use crate::{
    FaceId, FibWriter, NameHasher, NextHop, Prefixes, Section, Snapshot, TableError, Tables,
};

const SECTIONS: Sections = [Section::Trails, Section::TrailChanges];

/// Where the producer of a flat name is, as seen from one router.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MobilityEntry {
    /// Behind this peer.
    Peer(FaceId),
    /// On this face, since the arrival with this number. Only its low 30 bits are kept.
    Producer(FaceId, u32),
    /// At this router, where the routes lead to it.
    Routes,
    /// It has moved, and a new mobility entry may be on its way.
    Gone,
}

/// The control process's own copy of the mobility entries, from which it makes snapshots.
#[derive(Debug)]
pub struct MobilityWriter(FibWriter);

impl MobilityWriter {
    /// No mobility entries.
    pub fn new(hasher: NameHasher) -> Self {
        Self(FibWriter::of(SECTIONS, hasher))
    }

    /// Replaces or removes the mobility entry of `/greedy/<flat>`.
    pub fn set(&mut self, name: &NameBuf, mobility_entry: Option<MobilityEntry>) {
        let hop = mobility_entry.map(|mobility_entry| match mobility_entry {
            MobilityEntry::Peer(face) => NextHop { face, cost: 0 },
            MobilityEntry::Producer(face, arrival) => NextHop { face, cost: arrival << 2 | 1 },
            MobilityEntry::Routes => NextHop { face: FaceId::CONTROL, cost: 2 },
            MobilityEntry::Gone => NextHop { face: FaceId::CONTROL, cost: 3 },
        });
        // Only a deep name is refused.
        _ = self.0.set(name, hop.into_iter().collect());
    }

    /// The snapshots that bring the last ones up to date, or `whole` ones. Publish them together.
    pub fn snapshots(&mut self, whole: bool) -> Result<Vec<Snapshot>, TableError> {
        whole.then(|| self.0.start_over());
        self.0.snapshots()
    }
}

impl Tables {
    /// The mobility entry of `/greedy/<flat>`, or of a longer name, whose hashes are in `prefixes`.
    #[inline]
    pub fn mobility_entry(&self, name: Name<'_>, prefixes: &Prefixes) -> Option<MobilityEntry> {
        let NextHop { face, cost } =
            self.longest_match(SECTIONS, name, prefixes)?.next_hops().next()?;
        Some(match cost & 3 {
            0 => MobilityEntry::Peer(face),
            1 => MobilityEntry::Producer(face, cost >> 2),
            2 => MobilityEntry::Routes,
            _ => MobilityEntry::Gone,
        })
    }
}
