//! What the store will read soon.

use cairn_tables::{Prefix, Reach, prefetch};

use super::Store;
use crate::containers::Slot;

/// A store of no more bytes than this is in the processor's cache without being fetched.
const IN_CACHE: usize = 64 << 10;
/// So are the entries and the tree of a store of no more packets than this.
const FEW: usize = 4096;
/// Most names end within so many bytes of their packet.
const HEAD: usize = 96;

impl Store {
    #[inline]
    pub fn prefetch(&self, hash: u64) {
        self.index.prefetch(hash);
    }

    /// The packet that has this hash, and most likely the name.
    #[inline]
    pub fn likely(&self, hash: u64) -> Option<Slot> {
        self.index.find(hash).next()
    }

    #[inline]
    pub fn prefetch_hit(&self, slot: Slot, reach: Reach) {
        if self.entries.len() <= FEW {
            return;
        }
        self.policy.prefetch(slot, reach);
        match reach {
            Reach::Slot => prefetch(&self.entries[slot]),
            Reach::Record => prefetch(&self.packet(slot)[..HEAD.min(self.packet(slot).len())]),
        }
    }

    #[inline]
    pub fn prefetch_packet(&self, slot: Slot) {
        prefetch(self.packet(slot));
    }

    /// For a packet that may be stored.
    #[inline]
    pub fn prefetch_place(&self, name: &[Prefix], reach: Reach) {
        if let Some(tree) = self.tree.as_ref().filter(|_| self.entries.len() > FEW) {
            tree.prefetch_place(name, reach);
        }
    }

    /// Each eviction takes the next few victims one step further. The next packet will most likely
    /// be copied to where the first of them is.
    #[inline]
    pub(super) fn prefetch_victims(&self) {
        if self.bytes <= IN_CACHE {
            return;
        }
        let Some(victims @ [first, _, third, last]) = self.policy.likely_victims() else { return };
        if self.entries.len() > FEW {
            prefetch(&self.entries[last]);
            self.prefetch(self.entries[third].hash);
            self.arena.prefetch_page(self.entries[third].block);
            self.tree.iter().for_each(|tree| tree.prefetch_victims(victims));
        }
        self.prefetch_packet(first);
    }
}
