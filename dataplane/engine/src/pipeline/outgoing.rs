//! Sending a pending Interest on.

use cairn_steer::pit_token;
use cairn_tables::greedy::NeighbourTable;
use cairn_tables::{Counter, FaceId, Tables, TraceEvent};
use cairn_wire::{Interest, LpFields, MAX_PACKET, Nonce, RouterId, ShortToken};
use rand::Rng;

use super::send;
use crate::containers::Slot;
use crate::pit::{Lead, OutRecord};
use crate::{Context, Engine, Io, Time};

/// No Interest is pending for longer, whatever lifetime it asks for.
pub(super) const MAX_LIFETIME_MS: u64 = 3_600_000;

/// The token of a PIT entry: its worker, for the XDP program, and then its slot. It needs no
/// generation, since Data has to have the entry's name anyway.
#[inline(always)]
pub(super) fn own_token(worker: u32, slot: Slot) -> ShortToken {
    let start = u16::from_le_bytes(pit_token(worker as u8));
    ShortToken::new(u64::from(start) | u64::from(slot) << 16, 6)
}

/// The slot that a token names, if it has the form of this worker's own.
#[inline(always)]
pub(super) fn slot_in_token(token: ShortToken, worker: u32) -> Option<Slot> {
    let (word, 6) = token.word() else { return None };
    ((word as u16).to_le_bytes() == pit_token(worker as u8)).then_some((word >> 16) as Slot)
}

#[inline]
pub(super) fn expiry(interest: &Interest<'_>, now: Time) -> Time {
    now.after_ms(interest.lifetime_ms().min(MAX_LIFETIME_MS))
}

/// One try at sending a pending Interest on behalf of one downstream.
#[derive(Clone, Copy)]
pub(crate) struct Attempt<'a> {
    pub slot: Slot,
    pub interest: &'a Interest<'a>,
    pub from: FaceId,
    pub nonce: Nonce,
    /// It may leave by the face that it came in on.
    pub turns: bool,
    pub hop_count: u8,
    pub tally: u32,
    pub congestion_mark: u64,
}

/// Why an Interest is sent again without having come in again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Retry {
    /// An upstream sent a Nack. Only a face that has not been asked will do.
    FailOver,
    /// The detour failed. Routers on the way may know the old nonce.
    FallBack,
    /// A neighbour's digest was wrong, and another's may be right.
    Search,
    /// A downstream still waits, and no upstream does.
    Renew,
    /// The strategy's favourite has not answered in time. All other next hops are asked.
    Others,
    /// The routes have changed. Only a face that has not been asked will do.
    NewRoute,
    /// Mobility entries or coordinates have changed. Only another way than the last will do, and
    /// routers on it may know the old nonce.
    Moved,
}

impl Engine {
    /// Sends to the best next hop that has not been asked, or else to the one asked longest ago.
    /// Returns whether there was any.
    #[inline]
    pub(super) fn forward(&mut self, cx: &mut Context<'_, impl Io>, attempt: &Attempt<'_>) -> bool {
        if let Some(target) = self.pit.extras(attempt.slot).lane.target
            && !attempt.turns
        {
            return self.relay_detour(cx, attempt, target);
        }
        if let Some(here) = self.neighbour_table_for(cx.tables, attempt.slot) {
            return self.forward_greedily(cx, attempt, &here, true);
        }
        let strategy = self.pit.extras(attempt.slot).strategy;
        if strategy.floods {
            return self.flood(cx, attempt, true);
        }
        if strategy.has_favourites {
            return self.ask_favourite_or_all(cx, attempt);
        }
        if strategy.learns {
            return self.ask_or_discover(cx, attempt);
        }
        self.best_next_hop(cx, attempt).is_some_and(|it| self.send_upstream(cx, attempt, it, None))
    }

    #[inline]
    pub(super) fn best_next_hop(
        &mut self,
        cx: &Context<'_, impl Io>,
        attempt: &Attempt<'_>,
    ) -> Option<FaceId> {
        self.find_next_hops(cx, attempt);
        match &self.next_hops[..] {
            &[only] => Some(only),
            all => all.iter().copied().min_by_key(|&face| self.last_asked(attempt.slot, face)),
        }
    }

    /// `None` unless the entry's Interest goes by coordinates.
    #[inline]
    pub(super) fn neighbour_table_for<'t>(
        &self,
        tables: &'t Tables,
        slot: Slot,
    ) -> Option<NeighbourTable<'t>> {
        let entry = self.pit.extras(slot);
        (entry.is_greedy && entry.lane.target.is_none()).then(|| tables.neighbour_table())?
    }

    #[inline]
    pub(crate) fn last_asked(&self, slot: Slot, face: FaceId) -> Option<Time> {
        let out_record = self.pit.out_record(slot, face)?;
        (!out_record.detour).then_some(out_record.sent)
    }

    fn fail_over(&mut self, cx: &mut Context<'_, impl Io>, attempt: &Attempt<'_>) -> bool {
        self.find_next_hops(cx, attempt);
        let untried = self.next_hops.iter().copied().find(|&face| {
            self.last_asked(attempt.slot, face).is_none()
                && self.pit.in_record(attempt.slot, face).is_none()
        });
        untried.is_some_and(|face| self.send_upstream(cx, attempt, face, None))
    }

    /// Sends the entry's Interest again. Returns whether it had somewhere to go.
    pub(crate) fn retry(&mut self, cx: &mut Context<'_, impl Io>, slot: Slot, why: Retry) -> bool {
        let Some((from, in_record)) = self.pit.last_in_record(slot) else { return false };
        let mut wire = std::mem::take(&mut self.recalled);
        wire.clear();
        wire.extend_from_slice(self.pit.wire(slot));
        let sent = Interest::parse(&wire).is_ok_and(|interest| {
            self.take_in_hand(interest.data_name());
            let nonce = match why {
                Retry::FallBack | Retry::Search | Retry::Moved => Nonce(self.random.next_u32()),
                _ => in_record.nonce,
            };
            let attempt = Attempt {
                slot,
                interest: &interest,
                from,
                nonce,
                turns: self.turns(slot),
                hop_count: in_record.hop_count,
                tally: in_record.tally,
                congestion_mark: 0,
            };
            let here = self.neighbour_table_for(cx.tables, slot);
            match why {
                Retry::Moved => {
                    here.is_some_and(|it| self.forward_greedily(cx, &attempt, &it, false))
                }
                // Every other way leads to the same host.
                Retry::FailOver if here.is_some() => false,
                Retry::FailOver => self.fail_over(cx, &attempt),
                Retry::Search => self.begin_detour(cx, &attempt) || self.forward(cx, &attempt),
                Retry::Others => self.ask_all_but_favourite(cx, &attempt),
                Retry::NewRoute => self.flood(cx, &attempt, false),
                _ => self.forward(cx, &attempt),
            }
        });
        self.recalled = wire;
        sent
    }

    #[inline]
    pub(crate) fn send_upstream(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        attempt: &Attempt<'_>,
        face: FaceId,
        detour: Option<RouterId>,
    ) -> bool {
        self.send_as(cx, attempt, attempt.interest.wire(), face, detour)
    }

    /// `wire` is the attempt's Interest, perhaps with other hints.
    #[inline]
    pub(super) fn send_as(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        attempt: &Attempt<'_>,
        wire: &[u8],
        face: FaceId,
        detour: Option<RouterId>,
    ) -> bool {
        let Attempt { slot, interest, nonce, .. } = *attempt;
        let mut packet = wire;
        if interest.nonce() != Some(nonce) || interest.hop_limit().is_some() {
            let hop_limit = interest.hop_limit().map(|limit| limit.saturating_sub(1));
            self.outgoing.clear();
            if std::ptr::eq(wire, interest.wire()) {
                interest.rewrite(nonce, hop_limit, &mut self.outgoing);
            } else if let Ok(other) = Interest::parse(wire) {
                other.rewrite(nonce, hop_limit, &mut self.outgoing);
            }
            packet = &self.outgoing;
        }
        let record = OutRecord::new(nonce, cx.now, expiry(interest, cx.now), detour.is_some());
        if packet.len() > MAX_PACKET || !self.pit.set_out_record(slot, face, record, attempt.from) {
            self.counters[Counter::PendingFull] += 1;
            return false;
        }
        let mut fields = LpFields::default();
        fields.pit_token = own_token(self.worker, slot).get();
        fields.congestion_mark = attempt.congestion_mark;
        fields.incoming_face = Some(attempt.from.number());
        (fields.hop_count, fields.tally) = (attempt.hop_count, attempt.tally);
        if self.has_store() {
            fields.hop_count = attempt.hop_count.saturating_add(1);
            fields.tally = self.admission.tally_interest(attempt.tally, self.store.capacity as u32);
        }
        let entry = self.pit.extras_mut(slot);
        fields.non_discovery = entry.strategy.learns && !entry.is_discovering;
        (fields.detour, fields.direct) = (detour, entry.direct);
        (fields.fill, fields.trace) = (entry.is_fill && !interest.name().is_control(), entry.trace);
        let event = if detour.is_some() { TraceEvent::Detour } else { TraceEvent::Forwarded };
        self.meter.trace(entry.trace, event, face);
        fields.via = entry.lane.via
            || entry.follows_producer
            || entry.detour.is_some_and(|own| matches!(own.lead, Lead::Hash | Lead::Passing));
        entry.symmetric = fields.via && detour.is_some();
        if detour.is_none() {
            fields.visited = entry.visited.0;
        }
        send(cx, face, fields, packet);
        true
    }
}
