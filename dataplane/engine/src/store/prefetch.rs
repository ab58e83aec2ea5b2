//! What the store will read soon.

use cairn_tables::{Reach, prefetch, prefetch_packet};

use super::Store;
use crate::Engine;
use crate::containers::Slot;
use crate::eviction::Policy;
use crate::name_table::{Known, NameTable};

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

/// For a driver that knows an Interest ahead of time, and gives the engine one packet at a time.
#[doc(hidden)]
impl Engine {
    /// Returns the name's hash.
    #[inline]
    pub fn prefetch_name(&self, name: &[u8]) -> u64 {
        let hash = self.config.hasher.hash_at_once(name);
        self.names.prefetch(hash);
        self.store.policy.prefetch_name(hash);
        hash
    }

    #[inline]
    pub fn prefetch_stored(&self, hash: u64, reach: Reach) {
        if let Known::Stored(slot) = self.names.look_up(hash) {
            self.store.prefetch_hit(slot, reach);
            // A packet too short for that to fetch its name.
            if reach == Reach::Record {
                self.store.packet(slot).first().into_iter().for_each(prefetch);
            }
        }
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
