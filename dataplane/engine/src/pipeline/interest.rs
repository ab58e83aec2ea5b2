//! An Interest, from its arrival until a store has answered it or all have missed.

use cairn_tables::{Counter, Counters, FaceId, TraceEvent};
use cairn_wire::{Interest, Name};

use super::{Arrival, STORE_FACE, Scope, answer_fields, send};
use crate::meter::{Answer, Meter};
use crate::store::name_of;
use crate::{Context, Engine, Io};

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
        let written = interest.write_with_hints(std::iter::empty(), &mut wire);
        if let Ok(interest) = written.and_then(|()| Interest::parse(&wire)) {
            self.on_interest(cx, from, &interest);
        }
        self.recalled = wire;
    }

    /// NFD's `onIncomingInterest`, except that the content store is asked before the PIT.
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
        if !from.is_in_scope(interest.name()) {
            return self.count(Counter::Scope);
        }
        // The control process says "no cache" of what it has to refresh or to check.
        let passes_by =
            if from.face == FaceId::CONTROL { from.fields.no_cache } else { !self.serves };
        if passes_by {
            self.on_store_miss(cx, from, interest);
        } else if self.answer_from_memory(cx, from, interest) {
        } else if self.may_search(from, interest) {
            let others = u64::MAX >> (64 - self.config.steering.workers) & !(1 << self.worker);
            self.search(cx, from, interest, others, (&[], 0));
        } else {
            self.on_memory_miss(cx, from, interest);
        }
    }

    /// Whether only a pinned packet may answer.
    #[inline]
    pub(super) fn shuts_out(&self, from: &Arrival<'_>) -> bool {
        from.fields.hop_count > 0 && !self.serves_transit
    }

    /// Whether a stored packet of a longer name may answer. The control process asks by prefix to
    /// learn what a producer has now.
    #[inline]
    pub(super) fn may_search(&self, from: &Arrival<'_>, interest: &Interest<'_>) -> bool {
        interest.can_be_prefix()
            && interest.digest().is_none()
            && from.face != FaceId::CONTROL
            && !self.shuts_out(from)
    }

    /// Returns whether memory has a packet of the Interest's very name that will do.
    #[inline]
    pub(super) fn answer_from_memory(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        interest: &Interest<'_>,
    ) -> bool {
        let name = interest.data_name();
        let Some(slot) = self.store.exact(&self.names, interest, self.hash, cx.now) else {
            return false;
        };
        if self.shuts_out(from) && !self.has_pin(slot, name) {
            return false;
        }
        if self.is_fill(cx.tables, from.face, name) || self.is_due_a_pin(cx.tables, slot, name) {
            self.renew_pin(cx.tables, slot);
        }
        self.store.touch(slot);
        self.count_lookup(Counter::Hits, from, interest);
        let tools = (&mut self.meter, &mut self.counters, self.marks_hits);
        answer(cx, tools, (from, interest), self.store.found(slot));
        self.count_demand(from.face, Some(from.info), name);
        if self.has_pin(slot, name) {
            self.report_use(cx, from.face, interest);
        }
        true
    }

    /// Hit rates are about content, so the routers' own traffic stays out of them.
    #[inline]
    pub(super) fn count_lookup(
        &mut self,
        outcome: Counter,
        from: &Arrival<'_>,
        interest: &Interest<'_>,
    ) {
        let name = interest.name();
        if !from.is_fill() && Scope::of(name) != Scope::Host && !name.is_internal() {
            self.count(outcome);
        }
    }
}

/// Answers from the store. `found` is the packet, and its distance from its producer. That may
/// borrow the engine's store, so the engine's other parts are passed one by one.
#[inline]
pub(super) fn answer(
    cx: &mut Context<'_, impl Io>,
    (meter, counters, marks_hits): (&mut Meter, &mut Counters, bool),
    (from, interest): (&Arrival<'_>, &Interest<'_>),
    (packet, distance): (&[u8], u8),
) {
    let mut fields = answer_fields(from.fields.pit_token);
    (fields.cached, fields.distance) = (marks_hits, distance);
    fields.incoming_face = STORE_FACE;
    meter.trace(from.fields.trace, TraceEvent::Hit, from.face);
    send(cx, from.face, fields, packet);
    if !from.is_fill() {
        let (name, must_be_fresh) = (Name::known(name_of(packet)), interest.must_be_fresh());
        let it = Answer { packet, name, is_peer: from.info.peer, is_hit: true, must_be_fresh };
        meter.on_any_answer(counters, cx.now, it);
    }
}
