//! The packets that no eviction takes.

use std::sync::atomic::Ordering::Relaxed;

use cairn_wire::Name;

use super::{State, Store};
use crate::containers::Slot;
use crate::eviction::Policy;
use crate::name_table::NameTable;

impl Store {
    /// Whether a new packet would find nothing to take the place of.
    pub fn is_full_of_pins(&self) -> bool {
        self.unpinned() == 0 && self.is_full()
    }

    pub fn begin_round(&mut self, round: u32) {
        if std::mem::replace(&mut self.round, round) != round {
            self.renewed_to = 0;
        }
    }

    pub fn has_old_pin(&self, slot: Slot) -> bool {
        self.is_pinned(slot) && self.rounds[slot as usize] != self.round
    }

    pub fn release_old_pin(&mut self) {
        let old = (self.renewed_to..self.reach()).find(|&slot| self.has_old_pin(slot));
        self.renewed_to = old.unwrap_or(self.reach());
        old.into_iter().for_each(|slot| self.set_pinned(slot, false));
    }

    pub fn has_pinned(&self, names: &NameTable, name: Name<'_>, hash: u64) -> bool {
        self.named(names, name, hash).is_some_and(|slot| self.is_pinned(slot))
    }

    #[inline(always)]
    pub fn is_pinned(&self, slot: Slot) -> bool {
        self.entries[slot].state == State::PINNED
    }

    /// For a slot that is in use.
    pub fn set_pinned(&mut self, slot: Slot, pinned: bool) {
        if pinned {
            self.rounds[slot as usize] = self.round;
        }
        let state = if pinned { State::PINNED } else { State::EVICTABLE };
        if std::mem::replace(&mut self.entries[slot].state, state) == state {
            return;
        }
        if pinned {
            self.policy.remove(slot);
            self.pinned += 1;
            self.shared.pinned.fetch_add(1, Relaxed);
        } else {
            self.policy.insert(slot, self.entries[slot].item());
            self.pinned -= 1;
            self.shared.pinned.fetch_sub(1, Relaxed);
        }
    }
}
