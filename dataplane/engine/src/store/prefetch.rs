//! What the store will read soon.

use cairn_tables::{Reach, prefetch, prefetch_packet};

use super::Store;
use crate::containers::Slot;
use crate::eviction::Policy;
use crate::name_table::NameTable;

/// A store of no more bytes than this is in the processor's cache without being fetched.
const IN_CACHE: usize = 64 << 10;
/// So are the entries of a store of no more packets than this.
const FEW: usize = 4096;

/// Most names end within the first two cache lines of their packet.
#[inline(always)]
pub(super) fn prefetch_name(packet: &[u8]) {
    if let Some(head) = packet.first_chunk::<65>() {
        prefetch(&head[0]);
        prefetch(&head[64]);
    }
}

impl Store {
    #[inline(always)]
    pub fn prefetch_hit(&self, slot: Slot, reach: Reach) {
        if self.entries.reach() as usize <= FEW {
            return;
        }
        self.policy.prefetch(slot, reach);
        match reach {
            Reach::Slot => prefetch(&self.entries[slot]),
            Reach::Record => prefetch_name(self.packet(slot)),
        }
    }

    #[inline(always)]
    pub fn prefetch_packet(&self, slot: Slot) {
        prefetch_packet(self.packet(slot));
    }

    /// Each eviction takes the next few victims one step further. New packets will most likely be
    /// copied to where they are.
    #[inline(always)]
    pub(super) fn prefetch_victims(&self, names: &NameTable) {
        if self.bytes <= IN_CACHE {
            return;
        }
        let Some([_, _, third, last]) = self.policy.likely_victims() else { return };
        prefetch(&self.entries[last]);
        names.prefetch(self.entries[third].hash);
        self.prefetch_packet(third);
    }
}
