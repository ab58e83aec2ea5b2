//! Keeping the pinned packets to what the plan in force says.
//!
//! A packet is pinned when the control process asks for it and the plan puts it here. A consumer
//! cannot have one pinned, or it could fill the store with versions of its own choosing.

use cairn_tables::{FaceId, Holder, Section, Tables};
use cairn_wire::{Data, Name};

use crate::Engine;

/// No more slots than this are checked between two bursts of packets.
const MAX_CHECKS: u32 = 512;

impl Engine {
    #[inline]
    pub(super) fn is_fill(&self, tables: &Tables, asker: FaceId, name: Name<'_>) -> bool {
        asker == FaceId::CONTROL && tables.holder(name, &self.name) == Some(Holder::Here)
    }

    /// Unpins some of what a new plan no longer puts here.
    #[inline]
    pub(crate) fn check_pins(&mut self, tables: &Tables) {
        let generation = tables.generation(Section::Plan);
        if std::mem::replace(&mut self.plan_generation, generation) != generation {
            self.unchecked_pin = Some(0);
        }
        let Some(first) = self.unchecked_pin.take() else { return };
        for slot in first..first + MAX_CHECKS {
            let Some(pinned) = self.store.is_pinned(slot) else { return };
            if pinned && let Ok(data) = Data::parse(self.store.packet(slot)) {
                self.hint.fill(data.name());
                let planned = tables.holder(data.name(), &self.hint) == Some(Holder::Here);
                self.store.set_pinned(slot, planned);
            }
        }
        self.unchecked_pin = Some(first + MAX_CHECKS);
    }

    /// Goes on until some packet can be evicted, so that old pins never keep a new one out.
    pub(super) fn finish_checking_pins(&mut self, tables: &Tables) {
        self.check_pins(tables);
        while self.unchecked_pin.is_some() && self.store.is_all_pinned() {
            self.check_pins(tables);
        }
    }
}
