//! Sending, receiving and relaying the pages of digests.

use std::sync::atomic::Ordering::Relaxed;

use cairn_tables::{Counter, FaceId};
use cairn_wire::{Data, LpFields};

use super::Arrival;
use crate::io::Step;
use crate::neighbours::{Held, Page, Source};
use crate::{Context, Engine, Io, Time};

/// Sends a page that has crossed `links` to the `peers` that are up. Returns how many are.
fn spread(io: &mut impl Io, peers: impl Iterator<Item = FaceId>, links: u8, page: &[u8]) -> u64 {
    let (mut fields, mut sent) = (LpFields::default(), 0);
    fields.distance = links;
    for face in peers {
        if io.face(face).is_some_and(|info| info.peer) {
            io.send(face, &fields, page);
            sent += 1;
        }
    }
    sent
}

impl Engine {
    #[inline]
    pub(crate) fn digest_deadline(&self) -> Option<Time> {
        let sender = &self.exchange.as_ref()?.sender;
        let (memory, disk) =
            (&self.shared.neighbours.as_ref()?.holdings, self.store.disk.as_deref());
        sender.next_deadline(Held { memory, disk })
    }

    pub(crate) fn send_digest(&mut self, cx: &mut Context<'_, impl Io>) {
        let (Some(exchange), Some(shared)) = (&mut self.exchange, &self.shared.neighbours) else {
            return;
        };
        let stored = self.serves.then(|| self.shared.stored.load(Relaxed));
        let held = Held { memory: &shared.holdings, disk: self.store.disk.as_deref() };
        exchange.sender.step(held, stored, cx.now, |page| {
            let peers = self.config.peers.iter().copied();
            self.counters[Counter::DigestsSent] += spread(cx.io, peers, 0, page);
        });
    }

    /// A router that does not search has no use for a peer's digest, and does not relay it.
    pub(super) fn on_digest(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        from: &Arrival<'_>,
        data: &Data<'_>,
    ) {
        let Some(shared) = &self.shared.neighbours else { return };
        let Some(exchange) = &mut self.exchange else {
            return self.hand_off(cx, 0, from.message(Step::Arrive, data.wire()));
        };
        let Some(page) = Page::parse(data) else { return self.count(Counter::Malformed) };
        let (links, radius) = (u32::from(from.fields.distance) + 1, self.config.caching.radius);
        if page.router == self.config.router || links > radius.into() {
            return;
        }
        let came = Source { router: page.router, face: from.face, links };
        let is_up = |face| cx.io.face(face).is_some();
        match exchange.intake.take(&shared.digests, &page, came, cx.now, is_up) {
            Ok(true) => self.count(Counter::DigestsReceived),
            Ok(false) => return,
            Err(_) => return self.count(Counter::DigestsFull),
        }
        if links < radius.into() {
            let others = self.config.peers.iter().copied().filter(|&face| face != from.face);
            self.counters[Counter::DigestsSent] += spread(cx.io, others, links as u8, data.wire());
        }
    }
}
