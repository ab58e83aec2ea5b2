//! Self-learning: discovery Interests, and the prefix announcements that come back with their Data.
//!
//! Announcements belong to the RIB, so Data that needs one goes by way of the control process.

use std::time::Duration;

use cairn_tables::{FaceId, Learning};
use cairn_wire::{LpFields, NackReason};

use super::Arrival;
use super::next_hops::MAX_NEXT_HOPS;
use super::outgoing::Attempt;
use crate::containers::Slot;
use crate::{Context, Engine, Io, Time};

/// A neighbour that never learns would send all its traffic through the control process. So a face
/// gets one message of each kind in this time, or a burst of so many.
const INTERVAL: Duration = Duration::from_millis(1);
const BURST: u32 = 256;
/// Faces share so many allowances.
const CELLS: usize = 64;

/// When each allowance will be whole again.
#[derive(Debug)]
pub(crate) struct Allowances([[Time; CELLS]; 4]);

impl Allowances {
    pub fn new() -> Box<Self> {
        Box::new(Self([[Time(0); _]; _]))
    }

    /// Returns whether it was sent.
    fn tell(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        (what, upstream): (Learning, FaceId),
        mut fields: LpFields,
        packet: &[u8],
    ) -> bool {
        let (kind, payer) = match what {
            Learning::Offer => (0, upstream),
            Learning::Discovery => (1, upstream),
            Learning::Refusal => (2, upstream),
            Learning::Relay(downstream) => (3, downstream),
        };
        let whole = &mut self.0[kind][payer.slot() % CELLS];
        if *whole - cx.now >= INTERVAL * BURST || cx.io.face(FaceId::CONTROL).is_none() {
            return false;
        }
        *whole = cx.now.max(*whole) + INTERVAL;
        fields.incoming_face = Some(upstream.number());
        what.mark(&mut fields);
        cx.io.send(FaceId::CONTROL, &fields, packet);
        true
    }

    /// Returns false if the Data is to go straight downstream, without an announcement.
    #[cold]
    pub(super) fn relay(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        [upstream, downstream]: [FaceId; 2],
        mut fields: LpFields,
        data: &[u8],
    ) -> bool {
        let Some(info) = cx.io.face(downstream).filter(|it| !it.local) else { return false };
        if !info.peer {
            fields.strip_peer_fields();
        }
        self.tell(cx, (Learning::Relay(downstream), upstream), fields, data)
    }
}

impl Engine {
    /// For the PrefixAnnouncement field of a frame, before the frame's Data.
    #[doc(hidden)]
    #[cold]
    pub fn on_announcement(&mut self, cx: &mut Context<'_, impl Io>, face: FaceId, data: &[u8]) {
        self.allowances.tell(cx, (Learning::Offer, face), LpFields::default(), data);
    }

    /// Asks every next hop. With no route, it asks every other host, unless the Interest is following
    /// a route downstream.
    #[inline(never)]
    pub(super) fn ask_or_discover(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        attempt: &Attempt<'_>,
    ) -> bool {
        self.look_up(cx.tables, attempt.interest, |face| cx.io.face(face).is_some());
        let entry = self.pit.extras_mut(attempt.slot);
        entry.is_discovering = self.next_hops.is_empty() && !entry.follows_route;
        if entry.is_discovering {
            let faces = &mut self.next_hops;
            cx.io.for_each_remote(&mut |face| {
                faces.extend((faces.len() < MAX_NEXT_HOPS).then_some(face))
            });
        }
        let mut sent = false;
        for at in 0..self.next_hops.len() {
            let face = self.next_hops[at];
            sent |= attempt.may_use(cx.io, face) && self.send_upstream(cx, attempt, face, None);
        }
        sent
    }

    #[cold]
    pub(super) fn learn(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        slot: Slot,
        from: FaceId,
        data: &[u8],
    ) {
        if self.last_asked(slot, from).is_some() {
            self.allowances.tell(cx, (Learning::Discovery, from), LpFields::default(), data);
        }
    }

    #[cold]
    pub(super) fn unlearn(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        slot: Slot,
        from: &Arrival<'_>,
    ) {
        if from.fields.nack == Some(NackReason::NoRoute)
            && self.last_asked(slot, from.face).is_some()
        {
            let mut fields = LpFields::default();
            fields.nack = from.fields.nack;
            self.allowances.tell(cx, (Learning::Refusal, from.face), fields, self.pit.wire(slot));
        }
    }
}
