//! An Interest, from its content store miss until it is pending.

use std::time::Duration;

use cairn_tables::greedy::flat_name;
use cairn_tables::{Counter, FaceId, Holder, TraceEvent};
use cairn_wire::{Interest, NackReason, Nonce};
use rand::Rng;

use super::outgoing::{Attempt, expiry};
use super::{Arrival, answer_fields, send};
use crate::containers::Slot;
use crate::pit::{InRecord, Lane, Lead, slots_for};
use crate::strategy::{Choice, Suppression};
use crate::{Context, Engine, Io, Time};

/// An Interest that has been out for longer may have been lost, so a newcomer does not rely on it.
const JOINING: Duration = Duration::from_secs(1);

impl Engine {
    /// NFD's `onContentStoreMiss`: finds or makes the PIT entry, adds an in-record, and forwards.
    #[inline]
    pub(super) fn on_store_miss(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        interest: &Interest<'_>,
    ) {
        self.count_lookup(Counter::Misses, from, interest);
        let (hash, lane) = (self.hash, Lane::of(from.fields));
        self.store.note_miss(hash);
        let arrived = lane.target == Some(self.config.router);
        if arrived && cx.tables.holder(interest.data_name(), &self.name) == Some(Holder::Here) {
            self.report_miss(cx, from.face, interest);
        }
        if arrived && !lane.via {
            self.meter.trace(from.fields.trace, TraceEvent::NoCopy, from.face);
            return refuse(cx, from, interest, NackReason::NoRoute);
        }
        let nonce = interest.nonce().unwrap_or_else(|| Nonce(self.random.next_u32()));
        let known = (self.pit.alike(&self.names, interest, hash))
            .find(|(slot, other)| {
                self.pit.extras(*slot).lane == lane && other.hints().eq(interest.hints())
            })
            .map(|(slot, _)| slot);
        // On an ad hoc link, neighbours relay an Interest back to the face that it first came in on.
        let first_face = if from.info.ad_hoc { FaceId::CONTROL } else { from.face };
        if self.pit.has_looped((known, hash), nonce, first_face, cx.now) {
            self.count(Counter::Looped);
            // A strategy that floods expects its Interests to meet again.
            if !Choice::from(cx.tables.strategy(interest.data_name(), &self.name)).floods {
                refuse(cx, from, interest, NackReason::Duplicate);
            }
            return;
        }
        let earlier = known.and_then(|slot| self.pit.in_record(slot, from.face));
        let (repeated, paid) = (earlier.is_some(), earlier.map_or(0, |record| record.slots));
        let slots = slots_for(interest.wire()).max(paid);
        if slots > paid && !self.has_slot(cx, from, interest, known) {
            return self.on_no_slot(cx, from, interest);
        }
        let hashes = (hash, &self.name);
        let Some(slot) =
            known.or_else(|| self.pit.insert(&mut self.names, interest, hashes, from.fields))
        else {
            return self.on_no_slot(cx, from, interest);
        };
        let record = InRecord {
            nonce,
            expires: expiry(interest, cx.now),
            token: self.pit.keep_token(&from.fields.pit_token),
            hop_count: from.fields.hop_count,
            tally: from.fields.tally,
            slots,
        };
        if !self.pit.set_in_record(slot, from.face, record) {
            if known.is_none() {
                self.pit.remove(&mut self.names, slot);
            }
            return self.on_no_slot(cx, from, interest);
        }
        let entry = self.pit.extras_mut(slot);
        entry.direct |= from.fields.direct || from.face == FaceId::CONTROL;
        entry.is_fill = (known.is_none() || entry.is_fill) && from.is_fill();
        entry.trace = if from.fields.trace == 0 { entry.trace } else { from.fields.trace };
        entry.follows_route = from.fields.non_discovery;
        entry.needs_announcement |= !(from.fields.non_discovery || from.info.local);
        let attempt = Attempt {
            slot,
            interest,
            from: from.face,
            // The routers of the first leg know the nonce, and may be on the second too.
            nonce: if arrived { Nonce(self.random.next_u32()) } else { nonce },
            // A router that holds what it also makes asks itself.
            turns: arrived || (from.face == FaceId::CONTROL && interest.name().is_coded()),
            hop_count: from.fields.hop_count,
            tally: from.fields.tally,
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
            self.count_no_route(attempt);
        }
        self.pit.schedule(attempt.slot);
    }

    #[inline]
    fn on_new_entry(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        attempt: &Attempt<'_>,
    ) {
        let entry = self.pit.extras_mut(attempt.slot);
        let has_no_choice = entry.is_greedy && cx.tables.neighbour_table().is_some();
        if (entry.lane.target.is_none() || attempt.turns) && !has_no_choice {
            entry.strategy = cx.tables.strategy(attempt.interest.data_name(), &self.name).into();
        }
        let waits_for_routes = entry.strategy.floods;
        if !self.begin_detour(cx, attempt) {
            if self.forward(cx, attempt) {
                self.probe(cx, attempt);
            } else if !waits_for_routes {
                return self.on_dead_end(cx, from, attempt);
            }
        }
        self.pit.schedule(attempt.slot);
    }

    fn on_known_entry(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        attempt: &Attempt<'_>,
        repeated: bool,
    ) {
        let slot = attempt.slot;
        if self.pit.last_in_record(slot).is_some_and(|(face, _)| face == from.face) {
            self.pit.replace_interest(slot, attempt.interest);
        }
        // A face that asks us for what we asked of it is not going to answer, nor is one that
        // has ended.
        let is_other =
            |face: FaceId| cx.io.face(face).is_some_and(|it| face != from.face || it.ad_hoc);
        let others =
            self.pit.out_records(slot).filter(|(face, _)| attempt.turns || is_other(*face));
        let joins = !repeated && self.pit.in_records(slot).any(|(face, _)| is_other(*face));
        let live = others.filter(|(_, out_record)| out_record.is_live(cx.now));
        let last_sent = live.map(|(_, out_record)| out_record.sent).max();
        let entry = self.pit.extras(slot);
        match last_sent {
            _ if entry.strategy.floods && entry.detour.is_none() => {
                match self.flood(cx, attempt, true) {
                    true => self.count(Counter::Retransmitted),
                    false => self.hold_back(cx, attempt, Counter::Suppressed),
                }
            }
            Some(sent) if joins && cx.now - sent < JOINING => {
                self.hold_back(cx, attempt, Counter::Aggregated)
            }
            _ => match self.retransmit(cx, attempt, last_sent) {
                Some(true) => self.count(Counter::Retransmitted),
                Some(false) => return self.on_dead_end(cx, from, attempt),
                None => self.hold_back(cx, attempt, Counter::Suppressed),
            },
        }
        self.pit.schedule(slot);
    }

    /// `None` if the Interest is suppressed, and otherwise whether it had somewhere to go.
    /// `last_sent` is when an upstream that may still answer was last asked.
    fn retransmit(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        attempt: &Attempt<'_>,
        last_sent: Option<Time>,
    ) -> Option<bool> {
        let (slot, backoff) = (attempt.slot, self.backoff(cx, attempt));
        let entry = self.pit.extras(slot);
        let is_routed = entry.detour.is_none()
            && (entry.lane.target.is_none() || attempt.turns)
            && self.neighbour_table_for(cx.tables, slot).is_none();
        let rule = if is_routed { entry.strategy.suppression() } else { Suppression::PerEntry };
        let mut has_timed_out = true;
        if let Some(waited) = last_sent.map(|sent| cx.now - sent) {
            has_timed_out = waited >= backoff.pause(entry.retransmissions);
            match rule {
                Suppression::Fixed(pause) if waited < pause => return None,
                Suppression::PerEntry if !has_timed_out => return None,
                Suppression::PerEntry => {
                    let count = &mut self.pit.extras_mut(slot).retransmissions;
                    *count = count.saturating_add(1);
                }
                Suppression::PerUpstream => {
                    let Some(face) = self.best_next_hop(cx, attempt) else { return Some(false) };
                    self.is_due(cx, attempt, face).then_some(())?;
                    if has_timed_out {
                        self.tell_of_timeout(slot, cx.now);
                    }
                    return Some(self.ask_again(cx, attempt, face));
                }
                Suppression::Fixed(_) => {}
            }
        }
        if has_timed_out {
            self.tell_of_timeout(slot, cx.now);
        }
        // The coder needs this very chunk from the origin, so nothing has failed.
        let own = &mut self.pit.extras_mut(slot).detour;
        own.take_if(|it| it.lead == Lead::Coder && attempt.from == FaceId::CONTROL);
        self.end_detour(slot);
        Some(self.forward(cx, attempt))
    }

    /// The Interest is sent later after all if a good part of its lifetime would go uncovered.
    fn hold_back(&mut self, cx: &Context<'_, impl Io>, attempt: &Attempt<'_>, why: Counter) {
        let expires = expiry(attempt.interest, cx.now);
        let covered = self.pit.asked_until(attempt.slot).unwrap_or(cx.now);
        self.pit.extras_mut(attempt.slot).outlived |= expires - covered > (expires - cx.now) / 4;
        self.meter.trace(self.pit.extras(attempt.slot).trace, TraceEvent::Joined, attempt.from);
        self.count(why);
    }

    /// Only an Interest for content that has nowhere to go is a sign of a fault.
    fn count_no_route(&mut self, Attempt { slot, interest, from, .. }: &Attempt<'_>) {
        self.meter.trace(self.pit.extras(*slot).trace, TraceEvent::NoRoute, *from);
        self.count(match flat_name(interest) {
            Some(_) => Counter::FlatUnknown,
            None if interest.name().is_control() => Counter::ControlUnrouted,
            None => Counter::NoRoute,
        });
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
            self.count_no_route(attempt);
            // A consumer gives up at a Nack, and by its next try the disk may have found the packet.
            let is_loading = self.store.disk.as_ref().is_some_and(|disk| disk.is_loading());
            // NFD gives up at the first NoRoute, though another neighbour may answer its discovery.
            let strategy = self.pit.extras(attempt.slot).strategy;
            let is_discovery = strategy.learns && !from.fields.non_discovery;
            if !(is_loading || strategy.has_favourites || is_discovery) {
                refuse(cx, from, attempt.interest, NackReason::NoRoute);
            }
        }
        self.pit.quotas.count_unanswered(from.face);
        self.dismiss(attempt.slot, from.face);
    }

    /// Takes one downstream off an entry, and removes the entry with its last.
    pub(super) fn dismiss(&mut self, slot: Slot, face: FaceId) {
        self.pit.remove_in_record(slot, face);
        match self.pit.last_in_record(slot) {
            Some(_) => self.pit.schedule(slot),
            None => self.pit.remove(&mut self.names, slot),
        }
    }
}

pub(super) fn refuse(
    cx: &mut Context<'_, impl Io>,
    from: &Arrival<'_>,
    interest: &Interest<'_>,
    reason: NackReason,
) {
    let mut fields = answer_fields(from.fields.pit_token);
    fields.nack = Some(reason);
    send(cx, from.face, fields, interest.wire());
}
