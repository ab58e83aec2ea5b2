//! An Interest that memory cannot answer and the disk may, and Data that belongs on the disk.
//!
//! The Interest itself goes to the disk tier and comes back, so it has no PIT entry meanwhile.

use cairn_tables::{Counter, FaceId, Tables};
use cairn_wire::{Data, Interest};

use super::Arrival;
use super::interest::answer;
use crate::eviction::Item;
use crate::io::Step;
use crate::store::{DiskCopy, DiskFind, Newcomer};
use crate::{Context, Engine, Io};

impl Engine {
    #[inline]
    pub(super) fn on_memory_miss(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        interest: &Interest<'_>,
    ) {
        let (name, by_prefix) = (interest.data_name(), self.may_search(from, interest));
        let is_asked = self.store.disk.as_mut().is_some_and(|disk| {
            disk.may_answer(name, by_prefix)
                && disk.look_up(from.message(Step::Arrive, interest.wire()), name, by_prefix)
        });
        if !is_asked {
            self.on_store_miss(cx, from, interest);
        }
    }

    /// `found` is empty if the disk has nothing, or has taken too long.
    #[inline(never)]
    pub(crate) fn on_disk_answer(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        interest: &Interest<'_>,
        (found, find): (&[u8], DiskFind),
    ) {
        // Whatever has reached memory meanwhile is at least as new.
        if self.answer_from_memory(cx, from, interest) {
            return;
        }
        let wanted = interest.data_name();
        let data = Data::parse(found).ok().filter(|data| {
            data.name()
                .strip_prefix(wanted)
                .is_some_and(|rest| rest.is_empty() || self.may_search(from, interest))
                && (!interest.must_be_fresh() || cx.now < find.fresh_until)
                && interest.digest().is_none_or(|digest| *digest == data.digest())
                && (find.pinned || !self.shuts_out(from))
        });
        let Some(data) = data else { return self.on_store_miss(cx, from, interest) };
        self.count_lookup(Counter::Hits, from, interest);
        self.count_lookup(Counter::DiskHits, from, interest);
        let tools = (&mut self.meter, &mut self.counters, self.marks_hits);
        answer(cx, tools, (from, interest), (found, find.distance));
        self.count_demand(from.face, Some(from.info), data.name());
        if find.pinned {
            self.report_use(cx, from.face, interest);
        }
        let is_planned = self.is_fill(cx.tables, from.face, wanted)
            || self.is_pinned_in_passing(cx.tables, wanted);
        let Some(disk) = self.store.disk.as_mut().filter(|_| data.name() == wanted) else { return };
        let round = cx.tables.fill().round;
        if is_planned && disk.copy(wanted, round) != Some(DiskCopy::Pinned) {
            disk.pin(wanted, round);
        }
        // An erasure that has begun since may have been through memory already.
        if disk.erasures() == find.erasures
            && from.face != FaceId::CONTROL
            && self.has_store()
            && self.store.named(&self.names, wanted, self.hash).is_none()
            && self.store.would_take(Item {
                hash: self.hash,
                bytes: found.len(),
                distance: find.distance,
            })
        {
            let new = Newcomer::of(&data, self.hash, find.distance, cx.now);
            self.store.insert(&mut self.names, Newcomer { fresh_until: find.fresh_until, ..new });
            self.store.note_copy(&self.names, wanted, self.hash);
        }
    }

    /// Writes new Data at once if the disk has an older packet of its name, or if it is to be pinned
    /// there. It then needs no pin in memory. Returns whether it is written, or `None` if it is not to
    /// be kept at all.
    #[inline(never)]
    pub(super) fn write_through(
        &mut self,
        tables: &Tables,
        new: &mut Newcomer<'_>,
    ) -> Option<bool> {
        let round = tables.fill().round;
        let copy = self.store.on_disk(new.name, round);
        let has_pin = matches!(copy, Some(DiskCopy::OldPin | DiskCopy::Pinned));
        if has_pin && !new.pin && self.config.pins_are_checked {
            return None;
        }
        let pinned = new.pin
            && (has_pin || self.store.has_enough_pins())
            && !self.store.has_pinned(&self.names, new.name, new.hash);
        let disk = self.store.disk.as_mut().filter(|_| pinned || copy.is_some());
        let is_written =
            disk.is_some_and(|it| it.write(Newcomer { pin: pinned, ..*new }.stored(), round));
        new.pin &= !(is_written && pinned);
        Some(is_written)
    }

    /// Copies a bounded part of the memory to the disk, for a router that is about to stop. `from` is
    /// 0 at first, and then what the last call has returned.
    #[doc(hidden)]
    pub fn spill_some(&mut self, from: u32) -> Option<u32> {
        self.store.spill_some(from, 64)
    }
}
