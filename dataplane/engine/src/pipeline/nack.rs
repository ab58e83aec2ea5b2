//! A Nack: try elsewhere, wait for the other upstreams, or pass it on.

use cairn_tables::{Counter, FaceId, TraceEvent};
use cairn_wire::{Interest, MAX_PACKET, NackReason};

use super::outgoing::Retry;
use super::{Arrival, answer_fields, send};
use crate::containers::Slot;
use crate::pit::Lead;
use crate::{Context, Engine, Io};

impl Engine {
    pub(crate) fn on_nack(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        interest: &Interest<'_>,
        reason: NackReason,
    ) {
        let Some(slot) = self.refused(from, interest, false) else {
            return self.count(Counter::Unsolicited);
        };
        self.on_refused(cx, from, slot, reason);
        // Those that have shared a detour. None of them is sent again with this nonce.
        while let Some(slot) = self.refused(from, interest, true) {
            self.on_refused(cx, from, slot, reason);
        }
    }

    fn refused(
        &self,
        from: &Arrival<'_>,
        interest: &Interest<'_>,
        on_detour: bool,
    ) -> Option<Slot> {
        // Hints are not compared, because a router in their region has taken them off.
        let mut slots = self.pit.alike(&self.names, interest, self.hash).map(|(slot, _)| slot);
        slots
            .find(|&slot| {
                self.pit.out_record(slot, from.face).is_some_and(|out_record| {
                    out_record.nack.is_none()
                        && Some(out_record.nonce) == interest.nonce()
                        && (out_record.detour || !on_detour)
                })
            })
            .filter(|_| !from.info.multi_access)
    }

    fn on_refused(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        slot: Slot,
        reason: NackReason,
    ) {
        if let Some(out_record) = self.pit.out_record_mut(slot, from.face) {
            out_record.nack = Some(reason);
        }
        self.meter.trace(self.pit.extras(slot).trace, TraceEvent::Nack, from.face);
        self.tell_of_nack(slot, from.face, cx.now);
        if self.pit.extras(slot).strategy.learns {
            self.unlearn(cx, slot, from);
        }
        let entry = self.pit.extras(slot);
        if (entry.strategy.floods || entry.strategy.has_favourites) && entry.detour.is_none() {
            return;
        }
        let mut live = self.pit.out_records(slot).filter_map(|(face, out_record)| {
            (out_record.is_live(cx.now) && !out_record.detour).then_some(*face)
        });
        let awaited = (live.next(), live.next());
        drop(live);
        match awaited {
            (None, _) => self.on_all_refused(cx, slot),
            // That face and this router would wait for each other.
            (Some(face), None) if self.pit.in_record(slot, face).is_some() => {
                self.send_nacks(cx, slot, Some(face), None);
                self.dismiss(slot, face);
            }
            _ => {}
        }
    }

    fn on_all_refused(&mut self, cx: &mut Context<'_, impl Io>, slot: Slot) {
        let why = match self.end_detour(slot) {
            Some(Lead::Digest) => Retry::Search,
            Some(_) => Retry::FallBack,
            None => Retry::FailOver,
        };
        if self.pit.extras(slot).lane.target.is_none() && self.retry(cx, slot, why) {
            self.pit.schedule(slot);
        } else {
            self.send_nacks(cx, slot, None, None);
            self.give_up(cx.io, slot);
        }
    }

    /// Gives one downstream, or all, this reason, or else the least severe of the upstreams'.
    pub(super) fn send_nacks(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        slot: Slot,
        only: Option<FaceId>,
        reason: Option<NackReason>,
    ) {
        let Ok(interest) = Interest::parse(self.pit.wire(slot)) else { return };
        let refusals = self.pit.out_records(slot).filter(|(_, out_record)| !out_record.detour);
        let reason = reason.or(refusals.filter_map(|(_, out_record)| out_record.nack).min());
        for (face, in_record) in self.pit.in_records(slot) {
            if only.is_none_or(|only| only == *face) && cx.now <= in_record.expires {
                let mut fields = answer_fields(self.pit.token(in_record));
                fields.nack = reason.or(Some(NackReason::NoRoute));
                self.outgoing.clear();
                interest.rewrite(in_record.nonce, interest.hop_limit(), &mut self.outgoing);
                // The Interest may be another downstream's, and far longer than this one's own.
                // ndn-cxx hangs up on a frame that is longer than a packet may be.
                let (len, info) = (self.outgoing.len(), cx.io.face(*face));
                let is_local = info.is_some_and(|info| info.local);
                if len + if is_local { fields.header(len).len() } else { 0 } <= MAX_PACKET {
                    send(cx, *face, fields, &self.outgoing);
                }
            }
        }
    }
}
