use cairn_wire::{Name, NameBuf};

use crate::Engine;
use crate::containers::Slot;
use crate::store::name_of;

/// No more slots than this are checked in one call.
const MAX_CHECKS: Slot = 1024;

/// An order to remove stored packets, pinned or not. It visits each engine in turn.
#[derive(Debug)]
pub struct Erasure {
    prefix: NameBuf,
    limit: u64,
    erased: u64,
    cursor: Slot,
    only_unpins: bool,
}

impl Erasure {
    /// For up to `limit` packets whose names start with `prefix`.
    pub fn new(prefix: NameBuf, limit: u64) -> Self {
        Self { prefix, limit, erased: 0, cursor: 0, only_unpins: false }
    }

    /// One that removes nothing, and leaves the pinned packets under `prefix` to the caching
    /// strategy.
    pub fn of_pins(prefix: NameBuf) -> Self {
        Self { only_unpins: true, ..Self::new(prefix, u64::MAX) }
    }

    /// How many it has removed so far.
    pub fn erased(&self) -> u64 {
        self.erased
    }

    #[doc(hidden)]
    pub fn prefix(&self) -> Name<'_> {
        self.prefix.as_name()
    }

    /// How many more it may remove. `None` if it only unpins.
    #[doc(hidden)]
    pub fn remaining(&self) -> Option<u64> {
        (!self.only_unpins).then_some(self.limit - self.erased)
    }

    /// Counts a packet that the disk has removed.
    #[doc(hidden)]
    pub fn count_one(&mut self) {
        self.erased += 1;
    }
}

impl Engine {
    /// Does a bounded part of the work. Returns whether the order may go on to the next engine.
    pub fn erase(&mut self, order: &mut Erasure) -> bool {
        let end = self.store.reach().min(order.cursor + MAX_CHECKS);
        for slot in order.cursor..end {
            if order.erased < order.limit
                && self.store.is_in_use(slot)
                && name_of(self.store.packet(slot)).starts_with(order.prefix.as_name().as_bytes())
            {
                if order.only_unpins {
                    self.store.set_pinned(slot, false);
                } else if !self.store.forget_on_disk(slot) {
                    order.cursor = slot;
                    return false;
                } else {
                    self.store.erase(&mut self.names, slot);
                    order.erased += 1;
                }
            }
        }
        let finished = end == self.store.reach() || order.erased == order.limit;
        order.cursor = if finished { 0 } else { end };
        finished
    }
}
