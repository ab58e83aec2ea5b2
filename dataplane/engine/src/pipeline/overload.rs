//! An Interest that finds no slot in the PIT.
//!
//! Quotas alone would let a few faces fill the table one after the other, with Interests that live
//! for an hour. So a face that holds little takes slots from one that holds more. That one is found
//! by sampling, which costs nothing while there is room.

use std::cmp::Reverse;

use cairn_tables::{Counter, FaceId};
use cairn_wire::{Interest, NackReason};
use rand::RngExt;

use super::Arrival;
use super::miss::refuse;
use crate::containers::Slot;
use crate::pit::{MAX_VARIANTS, slots_for};
use crate::{Context, Engine, Io};

/// The entries that are compared, the downstreams of each, and the slots that are tried for them.
const SAMPLES: usize = 8;
const PROBES: usize = 256;
/// No Interest displaces more than this many.
const MAX_DISPLACED: usize = 32;

impl Engine {
    /// How many of a face's Interests have expired or been refused. It wraps.
    #[doc(hidden)]
    #[inline]
    pub fn unanswered(&self, face: FaceId) -> u32 {
        self.pit.quotas.unanswered(face)
    }

    /// Removes an entry that Data has not answered. That counts against the face that made it.
    pub(super) fn give_up(&mut self, io: &impl Io, slot: Slot) {
        let first = self.pit.in_records(slot).next().map(|&(face, _)| face);
        if let Some(face) = first.filter(|&face| io.face(face).is_some()) {
            self.pit.quotas.count_unanswered(face);
        }
        self.pit.remove(&mut self.names, slot);
    }

    /// Whether an Interest may have a new record: in the entry `known`, or else in a new one.
    #[inline]
    pub(super) fn has_slot(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        interest: &Interest<'_>,
        known: Option<Slot>,
    ) -> bool {
        (self.pit.allows(from.face, from.info.peer || from.face == FaceId::CONTROL)
            || self.make_room(cx, from.face, slots_for(interest.wire()), known))
            && (known.is_some()
                || self.pit.variants(&self.names, self.hash).count() < MAX_VARIANTS
                || self.make_room_for_variant(cx, from.face))
    }

    #[cold]
    pub(super) fn on_no_slot(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        interest: &Interest<'_>,
    ) {
        self.count(Counter::PendingFull);
        self.pit.quotas.count_unanswered(from.face);
        match self.pit.quotas.may_nack(from.face, cx.now) {
            true => refuse(cx, from, interest, NackReason::Congestion),
            false => self.count(Counter::NacksWithheld),
        }
    }

    #[cold]
    fn make_room(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        face: FaceId,
        slots: u32,
        known: Option<Slot>,
    ) -> bool {
        let (held, before) = (self.pit.quotas.held(face), self.pit.quotas.taken());
        // Without a margin, equal faces would displace each other for ever.
        let floor = held + held / 8 + slots as usize;
        if before <= held + floor && held > 0 {
            return false;
        }
        for _ in 0..MAX_DISPLACED {
            let Some((_, slot, victim)) = self.heaviest(cx.io, known).filter(|it| it.0 > floor)
            else {
                break;
            };
            self.displace(cx, slot, victim);
            if self.pit.quotas.taken() + slots as usize <= before
                && (known.is_some() || self.pit.has_room())
            {
                return true;
            }
        }
        false
    }

    /// Of some records, the one whose face holds most, and how much. A face that has ended has no
    /// use for any, and the control process loses none.
    fn heaviest(&mut self, io: &impl Io, spared: Option<Slot>) -> Option<(usize, Slot, FaceId)> {
        let (pit, reach) = (&self.pit, Some(self.pit.entries.reach()).filter(|&it| it > 0)?);
        // Where entries are few and far between, the probes may all miss.
        let fallback = std::iter::once(self.random.random_range(0..reach))
            .filter_map(|start| (start..reach).chain(0..start).find(|&slot| pit.is_in_use(slot)));
        let probes = (0..PROBES).map(|_| self.random.random_range(0..reach));
        let slots = probes.filter(|&slot| pit.is_in_use(slot)).chain(fallback);
        let records = slots.filter(|&slot| Some(slot) != spared).take(SAMPLES).flat_map(|slot| {
            pit.in_records(slot).take(SAMPLES).map(move |&(face, _)| (slot, face))
        });
        let held = |face| io.face(face).map_or(usize::MAX, |_| pit.quotas.held(face));
        records
            .filter(|&(_, face)| face != FaceId::CONTROL)
            .map(|(slot, face)| (held(face), slot, face))
            .max()
    }

    /// The entries of one name are shared out in the same way.
    #[cold]
    fn make_room_for_variant(&mut self, cx: &mut Context<'_, impl Io>, face: FaceId) -> bool {
        for _ in 0..MAX_DISPLACED {
            let mut firsts = [(0, FaceId::CONTROL); MAX_VARIANTS];
            let variants = (self.pit.variants(&self.names, self.hash))
                .filter_map(|slot| Some((slot, self.pit.in_records(slot).next()?.0)));
            if firsts.iter_mut().zip(variants).map(|(to, first)| *to = first).count() < MAX_VARIANTS
            {
                return true;
            }
            let held = |face| firsts.iter().filter(|first| first.1 == face).count();
            let floor = held(face) + 1;
            let others = firsts.iter().filter(|first| ![face, FaceId::CONTROL].contains(&first.1));
            match others.min_by_key(|first| Reverse(held(first.1))) {
                Some(&(slot, victim)) if held(victim) > floor => self.displace(cx, slot, victim),
                _ => break,
            }
        }
        false
    }

    fn displace(&mut self, cx: &mut Context<'_, impl Io>, slot: Slot, face: FaceId) {
        self.count(Counter::Displaced);
        if cx.io.face(face).is_some() {
            match self.pit.quotas.may_nack(face, cx.now) {
                true => self.send_nacks(cx, slot, Some(face), Some(NackReason::Congestion)),
                false => self.count(Counter::NacksWithheld),
            }
        }
        self.pit.add_dead_nonces(slot, None, cx.now);
        self.dismiss(slot, face);
    }
}
