//! Data, from its arrival until it is sent downstream and stored.
//!
//! It visits each engine that may have a CanBePrefix entry for one of its prefixes, and last the
//! owner of its name, which stores it. Nothing here depends on the PIT token.

use std::cell::LazyCell;

use cairn_tables::{Counter, FaceId, TraceEvent};
use cairn_wire::{Data, Name};

use super::{Arrival, Scope, answer_fields, is_content, next_stop, send};
use crate::admission::Candidate;
use crate::containers::Slot;
use crate::eviction::Item;
use crate::io::{Step, StoreDecision};
use crate::meter::Answer;
use crate::name_table::name_hash;
use crate::neighbours::Page;
use crate::store::Newcomer;
use crate::{Context, Engine, Io};

const MANAGEMENT: [&[u8]; 2] = [b"\x08\x09localhost\x08\x03nfd", b"\x08\x09localhost\x08\x05cairn"];

impl Engine {
    #[inline]
    pub(crate) fn on_data(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        data: &Data<'_>,
    ) {
        // Stored Data from anyone else would answer in the place of the control process.
        let is_forged = Scope::of(data.name()) == Scope::Host
            && from.face != FaceId::CONTROL
            && MANAGEMENT.iter().any(|it| data.name().as_bytes().starts_with(it));
        if !from.is_in_scope(data.name()) || is_forged {
            return self.count(Counter::Scope);
        }
        if from.info.peer && Page::is_named(data.name()) {
            return self.on_digest(cx, from, data);
        }
        let mut remaining = 0;
        if self.config.steering.workers > 1 && self.shared.any_waiting() {
            let owner = |len: usize| self.config.steering.owner(&data.name().as_bytes()[..len]);
            let prefixes = self.name.all()[1..].iter().take(self.shared.deepest_waiting());
            let awaited = prefixes.filter(|at| self.shared.may_be_waiting(at.hash));
            remaining = awaited.fold(0, |engines, prefix| engines | 1 << owner(prefix.len));
            remaining &= !(1 << self.worker | 1 << owner(data.name().as_bytes().len()));
        }
        self.deliver(cx, from, data, remaining, StoreDecision::default());
    }

    /// Whether a CanBePrefix Interest may be pending for a prefix of this name, at any engine.
    #[inline(never)]
    pub(super) fn is_awaited_by_prefix(&mut self, name: Name<'_>) -> bool {
        self.name.fill_to(name, self.shared.deepest_waiting());
        self.name.all()[1..].iter().any(|prefix| self.shared.may_be_waiting(prefix.hash))
    }

    #[inline]
    pub(crate) fn deliver(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        data: &Data<'_>,
        remaining: u64,
        mut decision: StoreDecision,
    ) {
        let digest = LazyCell::new(|| data.digest());
        let depth = self.name.depth();
        let shallowest = if self.shared.any_waiting() { 1 } else { depth };
        for at in shallowest..depth + 1 {
            let (prefix, name) = (self.name.all()[at], data.name().as_bytes());
            while at == depth || self.shared.may_be_waiting(prefix.hash) {
                let hash = if at == depth {
                    self.hash
                } else {
                    name_hash(self.config.hasher, name, prefix)
                };
                let mut entries = self.pit.named(&self.names, &name[..prefix.len], hash);
                let answered = entries.find(|&(slot, wanted)| {
                    let entry = self.pit.extras(slot);
                    (at == depth || entry.awaits.is_some())
                        && (!entry.symmetric || self.pit.out_record(slot, from.face).is_some())
                        && wanted.is_none_or(|wanted| wanted == *digest)
                });
                let Some((slot, _)) = answered else { break };
                drop(entries);
                self.satisfy(cx, from, data, slot, &mut decision);
            }
        }
        let owner = self.config.steering.owner(data.name().as_bytes());
        if remaining == 0 && owner == self.worker {
            self.keep(cx, from, data, decision);
        } else {
            let (next, remaining) = next_stop(remaining, owner);
            self.hand_off(
                cx,
                next,
                from.message(Step::Deliver { remaining, decision }, data.wire()),
            );
        }
    }

    #[inline]
    fn satisfy(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        data: &Data<'_>,
        slot: Slot,
        decision: &mut StoreDecision,
    ) {
        decision.solicited = true;
        self.tell_of_data(slot, from.face, cx.now);
        // All that the control process sends is its own, apart from what it has decoded.
        let (ours, name) = (from.face == FaceId::CONTROL, data.name());
        if from.fields.no_cache
            || name.is_internal()
            || (ours && Scope::of(name) != Scope::Anywhere)
        {
            decision.admit = Some(false);
        }
        if !from.fields.no_cache {
            self.judge(cx, from, data, slot, decision);
        }
        let cached = from.fields.cached || decision.pin || decision.admit == Some(true);
        let (tally, turns) = (from.fields.tally, self.turns(slot) || (ours && name.is_coded()));
        let tally = if self.has_store() { self.admission.tally_data(tally) } else { tally };
        let entry = self.pit.extras(slot);
        let announces = entry.strategy.learns && entry.needs_announcement;
        let (is_fill, must_be_fresh) = (entry.is_fill, self.pit.must_be_fresh(slot));
        self.meter.trace(entry.trace, TraceEvent::Data, from.face);
        decision.is_for_client |= !is_fill;
        decision.is_own_fill |= is_fill && self.pit.in_record(slot, FaceId::CONTROL).is_some();
        if entry.is_discovering {
            self.learn(cx, slot, from.face, data.wire());
        }
        for (face, in_record) in self.pit.in_records(slot) {
            if (*face != from.face || turns || from.info.ad_hoc) && cx.now <= in_record.expires {
                let mut fields = answer_fields(self.pit.token(in_record));
                fields.congestion_mark = from.fields.congestion_mark;
                (fields.cached, fields.distance, fields.tally) = (cached, from.distance(), tally);
                fields.incoming_face = Some(from.face.number());
                if !(announces
                    && self.allowances.relay(cx, [from.face, *face], fields, data.wire()))
                {
                    send(cx, *face, fields, data.wire());
                }
                if let Some(to) = cx.io.face(*face).filter(|_| !is_fill && *face != FaceId::CONTROL)
                {
                    let (packet, is_peer) = (data.wire(), to.peer);
                    let it = Answer { packet, name, is_peer, is_hit: false, must_be_fresh };
                    self.meter.on_any_answer(&mut self.counters, cx.now, it);
                }
                if self.config.sketch.is_some() {
                    self.count_demand(*face, cx.io.face(*face), data.name());
                }
            }
        }
        self.pit.add_dead_nonces(slot, Some((from.face, data.freshness_ms())), cx.now);
        self.pit.remove(&mut self.names, slot);
        self.count(Counter::Satisfied);
    }

    /// What the control process fetches is pinned or not kept at all.
    #[inline]
    fn judge(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        data: &Data<'_>,
        slot: Slot,
        decision: &mut StoreDecision,
    ) {
        if self.is_pinned_in_passing(cx.tables, data.name())
            && self.pit.in_records(slot).any(|(face, _)| *face != FaceId::CONTROL)
        {
            decision.pin = true;
            self.report_name(cx, data.name());
        }
        let in_records = self.pit.in_records(slot);
        decision.pin |= !self.config.pins_are_checked
            && in_records.clone().any(|(face, _)| self.is_fill(cx.tables, *face, data.name()));
        let consumers = in_records.filter(|(face, _)| *face != FaceId::CONTROL);
        if decision.admit.is_none()
            && let Some((_, nearest)) = consumers.min_by_key(|(_, record)| record.hop_count)
        {
            let (hash, bytes) = (self.hash, data.wire().len());
            let candidate = Candidate {
                hash,
                cached_upstream: from.fields.cached,
                stores_downstream: nearest.hop_count,
                tally_downstream: nearest.tally,
                tally_upstream: from.fields.tally,
                capacity: self.store.capacity as u32,
                responsible: self.is_responsible(cx.tables, data.name()),
            };
            // The cached bit is set on this verdict, so the store must not refuse afterwards.
            // Only the name's owner can tell, and that may be another engine if a prefix was asked.
            let has_room = || {
                self.pit.entries[slot].hash != hash
                    || self.store.would_take(Item { hash, bytes, distance: from.distance() })
            };
            decision.admit = Some(
                self.has_store() && self.admission.admit(candidate, &mut self.random) && has_room(),
            );
        }
    }

    /// Counts Data of content that has come from upstream.
    #[inline]
    fn count_fetch(&mut self, from: &Arrival<'_>, decision: StoreDecision) {
        if decision.is_for_client {
            self.count(if from.info.peer {
                Counter::FetchedPeers
            } else {
                Counter::FetchedOrigins
            });
        } else {
            self.counters[Counter::Filled] += u64::from(decision.is_own_fill);
            self.counters[Counter::FilledOrigins] += u64::from(!from.info.peer);
        }
    }

    #[inline]
    fn keep(
        &mut self,
        cx: &Context<'_, impl Io>,
        from: &Arrival<'_>,
        data: &Data<'_>,
        mut decision: StoreDecision,
    ) {
        self.count(Counter::Packets);
        if decision.solicited && from.face != FaceId::CONTROL && is_content(data.name()) {
            self.count_fetch(from, decision);
        }
        let checked = self.config.pins_are_checked;
        decision.pin |= checked && self.is_fill(cx.tables, from.face, data.name());
        if !decision.solicited && !decision.pin {
            return self.count(Counter::Unsolicited);
        }
        let mut new = Newcomer {
            pin: decision.pin,
            ..Newcomer::of(data, self.hash, from.distance(), cx.now)
        };
        if checked && !new.pin && self.store.has_pinned(&self.names, data.name(), self.hash) {
            return;
        }
        let is_written = if self.store.disk.is_some() {
            self.write_through(cx.tables, &mut new)
        } else {
            Some(false)
        };
        let Some(is_written) = is_written else { return };
        if new.pin {
            self.make_room_for_pin(cx.tables);
        }
        // The store holds the newest packet of a name.
        let wanted =
            new.pin || decision.admit == Some(true) || self.store.is_outdated_by(&self.names, &new);
        if wanted && !self.store.insert(&mut self.names, new) {
            self.count(Counter::StoreFull);
        }
        if is_written {
            self.store.note_copy(&self.names, data.name(), self.hash);
        }
    }
}
