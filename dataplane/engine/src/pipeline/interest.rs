//! An Interest, from its arrival until it is answered from a store or is pending.

use std::time::Duration;

use cairn_tables::{Counter, FaceId, Strategy};
use cairn_wire::{Interest, NackReason, Nonce};
use rand::Rng;

use super::upstream::{Attempt, expiry};
use super::{Arrival, STORE_FACE, Scope, answer_fields, next_stop, send};
use crate::containers::Slot;
use crate::io::Step;
use crate::pending::Downstream;
use crate::store::name_of;
use crate::{Context, Engine, Io, Parcel};

/// An Interest that has been out for longer may have been lost, so a newcomer does not rely on it.
const JOINING: Duration = Duration::from_secs(1);

impl Engine {
    /// Whether a hint names a region that this router is in.
    #[inline]
    pub(crate) fn has_arrived(&self, interest: &Interest<'_>) -> bool {
        let mut regions = self.config.regions.iter();
        regions.any(|region| {
            interest.hints().any(|hint| region.as_name().strip_prefix(hint).is_some())
        })
    }

    /// From here on the name alone leads to the producer.
    pub(crate) fn on_arrived(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        interest: &Interest<'_>,
    ) {
        let mut wire = std::mem::take(&mut self.recalled);
        wire.clear();
        interest.write_without_hint(&mut wire);
        if let Ok(interest) = Interest::parse(&wire) {
            self.on_interest(cx, from, &interest);
        }
        self.recalled = wire;
    }

    #[inline]
    pub(crate) fn on_interest(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        interest: &Interest<'_>,
    ) {
        if interest.hop_limit() == Some(0) {
            return self.count(Counter::HopLimit);
        }
        if !from.info.local && Scope::of(interest.name()) == Scope::Host {
            return self.count(Counter::Scope);
        }
        // The control process asks by prefix to learn what a producer has now.
        let ours = from.face == FaceId::CONTROL;
        if !self.serves && !ours {
            self.on_miss(cx, from, interest);
        } else if let Some(slot) = self.store.exact(interest, self.name.hash(), cx.now) {
            if self.is_fill(cx.tables, from.face, interest.data_name()) {
                self.renew_pin(cx.tables, slot);
            }
            self.store.touch(slot);
            self.count_lookup(Counter::Hits, from, interest);
            answer(cx, from, self.store.packet(slot));
        } else if interest.can_be_prefix() && interest.digest().is_none() && !ours {
            let others = self.store.engines_with(&self.name) & !(1 << self.worker);
            self.search(cx, from, interest, others, &[]);
        } else {
            self.on_miss(cx, from, interest);
        }
    }

    pub(crate) fn on_search(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        interest: &Interest<'_>,
        remaining: u64,
        found: &[u8],
    ) {
        self.name.fill(interest.name());
        self.search(cx, from, interest, remaining, found);
    }

    /// Looks for a longer name here and in the `remaining` engines, and takes the first in
    /// canonical order, so that the answer does not depend on the number of workers.
    fn search(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        interest: &Interest<'_>,
        remaining: u64,
        found: &[u8],
    ) {
        let here = self.store.longer(interest, &self.name, cx.now);
        let better =
            here.filter(|&at| found.is_empty() || name_of(self.store.packet(at)) < name_of(found));
        if let Some(slot) = better {
            self.store.touch(slot);
        }
        let found = better.map_or(found, |slot| self.store.packet(slot));
        let owner = self.config.steering.owner(interest.name().as_bytes());
        if remaining == 0 && !found.is_empty() {
            answer(cx, from, found);
            self.count_lookup(Counter::Hits, from, interest);
        } else if remaining == 0 && owner == self.worker {
            self.on_miss(cx, from, interest);
        } else {
            let (next, remaining) = next_stop(remaining, owner);
            let parcel = from.parcel(Step::Search { remaining }, interest.wire());
            cx.io.hand_off(next, Parcel { found, ..parcel });
            self.count(Counter::HandedOff);
        }
    }

    /// Hit rates are about content, so the router's own traffic stays out of them.
    #[inline]
    fn count_lookup(&mut self, outcome: Counter, from: &Arrival<'_>, interest: &Interest<'_>) {
        if from.face != FaceId::CONTROL && Scope::of(interest.name()) != Scope::Host {
            self.count(outcome);
        }
    }

    #[inline]
    fn on_miss(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        interest: &Interest<'_>,
    ) {
        self.count_lookup(Counter::Misses, from, interest);
        let (hash, transit) = (self.name.hash(), from.fields.detour);
        let nonce = interest.nonce().unwrap_or_else(|| Nonce(self.random.next_u32()));
        let known = (self.pending.alike(interest, hash))
            .find(|(slot, other)| {
                self.pending.entries[*slot].transit == transit && other.hints().eq(interest.hints())
            })
            .map(|(slot, _)| slot);
        if self.pending.has_looped((known, hash), nonce, from.face, cx.now) {
            self.count(Counter::Looped);
            return refuse(cx, from, interest, NackReason::Duplicate);
        }
        let repeated = known.is_some_and(|slot| self.pending.downstream(slot, from.face).is_some());
        let record = Downstream {
            nonce,
            expires: expiry(interest, cx.now),
            token: from.fields.pit_token,
            hop_count: from.fields.hop_count,
        };
        let slot = known.or_else(|| self.pending.insert(interest, hash, transit));
        let Some(slot) = slot.filter(|&slot| self.pending.set_downstream(slot, from.face, record))
        else {
            if let (None, Some(slot)) = (known, slot) {
                self.pending.remove(slot);
            }
            self.count(Counter::PendingFull);
            return refuse(cx, from, interest, NackReason::Congestion);
        };
        self.pending.entries[slot].direct |= from.fields.direct || from.face == FaceId::CONTROL;
        let attempt = Attempt {
            slot,
            interest,
            from: from.face,
            nonce,
            hop_count: from.fields.hop_count,
            congestion_mark: from.fields.congestion_mark,
        };
        match (from.fields.next_hop, known) {
            (Some(face), _) => self.on_chosen_hop(cx, &attempt, FaceId::from_number(face.get())),
            (None, None) => self.on_new_entry(cx, from, &attempt),
            (None, Some(_)) => self.on_known_entry(cx, from, &attempt, repeated),
        }
    }

    /// The application has named the next hop, so no route or strategy has a say.
    fn on_chosen_hop(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        attempt: &Attempt<'_>,
        face: Option<FaceId>,
    ) {
        let face = face.filter(|&face| attempt.may_use(cx.io, face));
        if !face.is_some_and(|face| self.send_upstream(cx, attempt, face, None)) {
            self.count(Counter::NoRoute);
        }
        self.pending.schedule(attempt.slot);
    }

    #[inline]
    fn on_new_entry(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        attempt: &Attempt<'_>,
    ) {
        let entry = &mut self.pending.entries[attempt.slot];
        if entry.transit.is_none() {
            entry.strategy = cx.tables.strategy(attempt.interest.data_name(), &self.name);
        }
        let waits_for_routes = entry.strategy == Strategy::Multicast;
        if !self.begin_detour(cx, attempt) {
            if self.forward(cx, attempt) {
                self.probe(cx, attempt);
            } else if !waits_for_routes {
                return self.on_dead_end(cx, from, attempt);
            }
        }
        self.pending.schedule(attempt.slot);
    }

    fn on_known_entry(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        attempt: &Attempt<'_>,
        repeated: bool,
    ) {
        let slot = attempt.slot;
        if self.pending.last_downstream(slot).is_some_and(|(face, _)| face == from.face) {
            self.pending.replace_interest(slot, attempt.interest);
        }
        // A face that asks us for what we asked of it is not going to answer, nor is one that
        // has ended.
        let is_other = |face: FaceId| face != from.face && cx.io.face(face).is_some();
        let others = self.pending.upstreams(slot).filter(|(face, _)| is_other(*face));
        let joins = !repeated && self.pending.downstreams(slot).any(|(face, _)| is_other(*face));
        let live = others.filter(|(_, upstream)| upstream.is_live(cx.now));
        let last_sent = live.map(|(_, upstream)| upstream.sent).max();
        let entry = &self.pending.entries[slot];
        let pause = entry.suppression();
        match last_sent {
            _ if entry.strategy == Strategy::Multicast && entry.detour_until.is_none() => {
                match self.multicast(cx, attempt, true) {
                    true => self.count_retransmission(slot),
                    false => self.hold_back(cx, attempt, Counter::Suppressed),
                }
            }
            Some(sent) if joins && cx.now - sent < JOINING => {
                self.hold_back(cx, attempt, Counter::Aggregated)
            }
            Some(sent) if cx.now - sent < pause => {
                self.hold_back(cx, attempt, Counter::Suppressed);
            }
            _ => {
                self.measure_failure(slot, None);
                self.end_detour(slot);
                if !self.forward(cx, attempt) {
                    return self.on_dead_end(cx, from, attempt);
                }
                self.count_retransmission(slot);
            }
        }
        self.pending.schedule(slot);
    }

    fn count_retransmission(&mut self, slot: Slot) {
        let entry = &mut self.pending.entries[slot];
        entry.retransmissions = entry.retransmissions.saturating_add(1);
        self.count(Counter::Retransmitted);
    }

    /// The Interest is sent later after all if a good part of its lifetime would go uncovered.
    fn hold_back(&mut self, cx: &Context<'_, impl Io>, attempt: &Attempt<'_>, why: Counter) {
        let expires = expiry(attempt.interest, cx.now);
        let covered = self.pending.asked_until(attempt.slot).unwrap_or(cx.now);
        self.pending.entries[attempt.slot].outlived |= expires - covered > (expires - cx.now) / 4;
        self.count(why);
    }

    fn on_dead_end(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        attempt: &Attempt<'_>,
    ) {
        if attempt.interest.hop_limit() == Some(1) && self.has_route(cx.tables, attempt.interest) {
            self.count(Counter::HopLimit);
        } else {
            self.count(Counter::NoRoute);
            refuse(cx, from, attempt.interest, NackReason::NoRoute);
        }
        self.dismiss(attempt.slot, from.face);
    }

    /// Takes one downstream off an entry, and removes the entry with its last.
    pub(super) fn dismiss(&mut self, slot: Slot, face: FaceId) {
        self.pending.remove_downstream(slot, face);
        match self.pending.last_downstream(slot) {
            Some(_) => self.pending.schedule(slot),
            None => self.pending.remove(slot),
        }
    }
}

#[inline]
fn answer(cx: &mut Context<'_, impl Io>, from: &Arrival<'_>, data: &[u8]) {
    let mut fields = answer_fields(from.fields.pit_token);
    (fields.cached, fields.incoming_face) = (true, STORE_FACE);
    send(cx, from.face, fields, data);
}

fn refuse(
    cx: &mut Context<'_, impl Io>,
    from: &Arrival<'_>,
    interest: &Interest<'_>,
    reason: NackReason,
) {
    let mut fields = answer_fields(from.fields.pit_token);
    fields.nack = Some(reason);
    send(cx, from.face, fields, interest.wire());
}
