//! Every next hop is asked, also one that appears while the Interest is pending. Sync protocols
//! rely on that, and on getting no Nack while they have no neighbour.

use cairn_tables::{Section, Strategy};

use crate::containers::Slot;
use crate::pipeline::{Attempt, Retry};
use crate::{Context, Engine, Io};

/// No more slots than this are checked between two bursts of packets.
const MAX_CHECKS: Slot = 512;

impl Engine {
    /// Sends to each next hop that has not been asked, or not lately if `again`. Returns whether
    /// there was one.
    pub(crate) fn multicast(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        attempt: &Attempt<'_>,
        again: bool,
    ) -> bool {
        self.find_next_hops(cx, attempt);
        let (pause, mut sent) = (self.pit.entries[attempt.slot].suppression(), false);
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
            let entry = &self.pit.entries[slot];
            if entry.strategy == Strategy::Multicast && entry.detour.is_none() {
                self.retry(cx, slot, Retry::NewRoute);
            }
        }
    }
}
