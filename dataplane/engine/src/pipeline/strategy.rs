//! Where the pipeline consults a PIT entry's forwarding strategy, and how it floods for one.

use cairn_tables::{FaceId, Section};
use cairn_wire::Nonce;
use rand::Rng;

use super::outgoing::{Attempt, Retry};
use crate::containers::Slot;
use crate::strategy::{Backoff, OutRecords, Pending};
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
        self.strategies[at].on_data(&interest, &self.name, face, OutRecords(&self.pit, slot));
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
        let mut sent = false;
        for at in 0..self.next_hops.len() {
            let face = self.next_hops[at];
            if again || self.last_asked(attempt.slot, face).is_none() {
                sent |= self.is_due(cx, attempt, face) && self.ask_again(cx, attempt, face);
            }
        }
        sent
    }

    /// It is read from the tables, since an entry of the fast path has no strategy of its own.
    pub(super) fn backoff(&self, cx: &Context<'_, impl Io>, attempt: &Attempt<'_>) -> Backoff {
        cx.tables.strategy(attempt.interest.data_name(), &self.name).into()
    }

    /// Whether this upstream has not been asked, or its own pause is over.
    pub(super) fn is_due(
        &self,
        cx: &Context<'_, impl Io>,
        attempt: &Attempt<'_>,
        face: FaceId,
    ) -> bool {
        self.pit.out_record(attempt.slot, face).is_none_or(|it| {
            it.detour || cx.now - it.sent >= self.backoff(cx, attempt).pause(it.retransmissions)
        })
    }

    /// Sends to an upstream, and lengthens its pause if it has been asked before.
    pub(super) fn ask_again(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        attempt: &Attempt<'_>,
        face: FaceId,
    ) -> bool {
        let earlier = self.pit.out_record(attempt.slot, face).filter(|it| !it.detour).copied();
        let is_sent = self.send_upstream(cx, attempt, face, None);
        if let Some(earlier) = earlier.filter(|_| is_sent)
            && let Some(record) = self.pit.out_record_mut(attempt.slot, face)
        {
            record.retransmissions = earlier.retransmissions.saturating_add(1);
        }
        is_sent
    }

    /// The favourite is asked alone only while no upstream is awaited.
    #[inline(never)]
    pub(super) fn ask_favourite_or_all(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        attempt: &Attempt<'_>,
    ) -> bool {
        let slot = attempt.slot;
        self.pit.extras_mut(slot).favourite = None;
        if !self.pit.out_records(slot).any(|(_, it)| it.is_live(cx.now) && !it.detour) {
            self.find_next_hops(cx, attempt);
            let (at, interest) = self.strategy_of(slot, cx.now);
            if let Some((face, patience)) = self.strategies[at].favourite(&interest, &self.name)
                && self.next_hops.contains(&face)
                && self.send_upstream(cx, attempt, face, None)
            {
                self.pit.extras_mut(slot).favourite = Some((face, cx.now + patience));
                return true;
            }
        }
        self.ask_all_but_favourite(cx, attempt)
    }

    pub(super) fn ask_all_but_favourite(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        attempt: &Attempt<'_>,
    ) -> bool {
        self.find_next_hops(cx, attempt);
        let favourite = self.pit.extras(attempt.slot).favourite.map(|(face, _)| face);
        let mut sent = false;
        for at in 0..self.next_hops.len() {
            let face = self.next_hops[at];
            sent |= Some(face) != favourite && self.send_upstream(cx, attempt, face, None);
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
