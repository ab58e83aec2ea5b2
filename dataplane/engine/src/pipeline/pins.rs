//! Keeping the pinned packets to what the plan in force says.
//!
//! A packet is pinned when the control process asks for it and the plan puts it here. Where content
//! is checked, the control process sends the packet back instead, and nothing else replaces it.
//!
//! A plan that is filled from passing Data also pins what consumers ask for. They choose the
//! version, so the control process hears of each one, and releases those that are out of date.

use cairn_tables::{FaceId, Holder, Section, Tables};
use cairn_wire::{Data, Name};

use crate::containers::Slot;
use crate::{DiskCopy, Engine};

/// No more slots than this are checked between two bursts of packets.
const MAX_CHECKS: u32 = 512;

impl Engine {
    #[inline]
    pub(super) fn is_fill(&self, tables: &Tables, asker: FaceId, name: Name<'_>) -> bool {
        asker == FaceId::CONTROL && tables.holder(name, &self.name) == Some(Holder::Here)
    }

    /// Whether what consumers fetch of the plan's assignment is pinned.
    #[inline]
    pub(crate) fn pins_passing(&self, tables: &Tables) -> bool {
        tables.keeps_passing() && !self.config.pins_are_checked
    }

    #[inline]
    pub(super) fn is_pinned_in_passing(&self, tables: &Tables, name: Name<'_>) -> bool {
        self.pins_passing(tables) && tables.holder(name, &self.name) == Some(Holder::Here)
    }

    /// Whether a stored packet that a consumer has asked for is to be pinned, or its pin renewed.
    #[inline]
    pub(super) fn is_due_a_pin(&self, tables: &Tables, slot: Slot, name: Name<'_>) -> bool {
        (!self.store.is_pinned(slot) || self.store.has_old_pin(slot))
            && self.is_pinned_in_passing(tables, name)
    }

    /// Unpins some of what a new plan no longer puts here, or a complete fill has passed over.
    #[inline]
    pub(crate) fn check_pins(&mut self, tables: &Tables) {
        for slot in
            self.pin_sweep.next(tables.generation(Section::Plan), self.store.reach(), MAX_CHECKS)
        {
            if self.store.is_pinned(slot)
                && let Ok(data) = Data::parse(self.store.packet(slot))
            {
                let fill = tables.fill();
                self.hint.fill(data.name());
                let planned = tables.holder(data.name(), &self.hint) == Some(Holder::Here);
                self.store.begin_round(fill.round);
                if !planned || (fill.complete && self.store.has_old_pin(slot)) {
                    self.store.set_pinned(slot, false);
                }
            }
        }
    }

    pub(super) fn renew_pin(&mut self, tables: &Tables, slot: Slot) {
        self.store.begin_round(tables.fill().round);
        if !self.store.pin_on_disk(slot) {
            self.store.set_pinned(slot, true);
        }
    }

    /// Whether a slot's packet is pinned, in memory or on the disk.
    #[inline]
    pub(super) fn has_pin(&self, slot: Slot, name: Name<'_>) -> bool {
        self.store.is_pinned(slot)
            || self.store.on_disk(name, 0).is_some_and(|copy| copy != DiskCopy::Unpinned)
    }

    /// Sees to it that old pins never keep a new one out.
    pub(super) fn make_room_for_pin(&mut self, tables: &Tables) {
        self.store.begin_round(tables.fill().round);
        self.check_pins(tables);
        while self.pin_sweep.is_under_way() && self.store.is_full_of_pins() {
            self.check_pins(tables);
        }
        if self.store.is_full_of_pins() {
            self.store.release_old_pin();
        }
    }
}
