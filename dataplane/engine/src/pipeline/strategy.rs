//! Where the pipeline consults a PIT entry's forwarding strategy, and how it floods for one.

use cairn_tables::{FaceId, Section};
use cairn_wire::Nonce;
use rand::Rng;

use super::outgoing::{Attempt, Retry};
use crate::containers::Slot;
use crate::strategy::{OutRecords, Pending};
use crate::{Context, Engine, Io, Time};

/// No more slots than this are checked between two bursts of packets.
const MAX_CHECKS: Slot = 512;

impl Engine {
    /// The position of an entry's strategy, and what that is told.
    #[inline]
    fn strategy_of(&self, slot: Slot, now: Time) -> (usize, Pending) {
        let entry = self.pit.extras(slot);
        let (name, route, parameters) =
            (self.pit.entries[slot].hash, entry.route, entry.strategy.parameters);
        (entry.strategy.position(), Pending { name, route, parameters, now })
    }

    #[inline]
    pub(super) fn order_next_hops(&mut self, slot: Slot, now: Time) {
        let (at, interest) = self.strategy_of(slot, now);
        self.strategies[at].order(&interest, &mut self.next_hops, &mut self.random);
    }

    /// Follows a new Interest with a second, if its strategy wants one.
    #[inline]
    pub(super) fn probe(&mut self, cx: &mut Context<'_, impl Io>, attempt: &Attempt<'_>) {
        let (at, interest) = self.strategy_of(attempt.slot, cx.now);
        if let Some(face) = self.strategies[at].probe(&interest, &self.next_hops) {
            // Where the two paths meet, the same nonce would look like a loop.
            let probe = Attempt { nonce: Nonce(self.random.next_u32()), ..*attempt };
            self.send_upstream(cx, &probe, face, None);
        }
    }

    #[inline]
    pub(super) fn tell_of_data(&mut self, slot: Slot, face: FaceId, now: Time) {
        let (at, interest) = self.strategy_of(slot, now);
        self.strategies[at].on_data(&interest, face, OutRecords(&self.pit, slot));
    }

    /// A detour that fails says nothing of a next hop, so the strategy does not hear of it.
    pub(super) fn tell_of_nack(&mut self, slot: Slot, face: FaceId, now: Time) {
        let (at, interest) = self.strategy_of(slot, now);
        if self.pit.out_record(slot, face).is_some_and(|record| !record.detour) {
            self.strategies[at].on_nack(&interest, face);
        }
    }

    pub(super) fn tell_of_timeout(&mut self, slot: Slot, now: Time) {
        let (at, interest) = self.strategy_of(slot, now);
        for &(face, _) in self.pit.out_records(slot).filter(|(_, record)| !record.detour) {
            self.strategies[at].on_timeout(&interest, face);
        }
    }

    /// Sends to each next hop that has not been asked, or not lately if `again`. Returns whether
    /// there was one.
    pub(super) fn flood(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        attempt: &Attempt<'_>,
        again: bool,
    ) -> bool {
        self.find_next_hops(cx, attempt);
        let (pause, mut sent) = (self.pit.extras(attempt.slot).suppression(), false);
        for at in 0..self.next_hops.len() {
            let face = self.next_hops[at];
            if self
                .last_asked(attempt.slot, face)
                .is_none_or(|asked| again && cx.now - asked >= pause)
            {
                sent |= self.send_upstream(cx, attempt, face, None);
            }
        }
        sent
    }

    /// Offers some of the pending Interests to the next hops of new routes.
    #[inline]
    pub(crate) fn follow_new_routes(&mut self, cx: &mut Context<'_, impl Io>) {
        let generation = cx.tables.generation(Section::RouteChanges);
        for slot in self.route_sweep.next(generation, self.pit.entries.reach(), MAX_CHECKS) {
            let entry = self.pit.extras(slot);
            if entry.strategy.floods && entry.detour.is_none() {
                self.retry(cx, slot, Retry::NewRoute);
            }
        }
    }
}
