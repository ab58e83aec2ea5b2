//! Forwarding strategies: which of its next hops an Interest goes to.
//!
//! All but multicast only put the next hops in order. The pipeline then takes the first that has
//! not been asked, and the next when that one fails.

mod adaptive;
mod multicast;

use cairn_tables::Strategy;
use rand::seq::SliceRandom;

pub(crate) use self::adaptive::Measurements;
use crate::Engine;
use crate::containers::Slot;

impl Engine {
    /// `next_hops` comes in order of cost.
    #[inline]
    pub(crate) fn order_next_hops(&mut self, slot: Slot) {
        let entry = &self.pit.entries[slot];
        match entry.strategy {
            Strategy::Random => self.next_hops.shuffle(&mut self.random),
            Strategy::Adaptive { max_timeouts, .. } => {
                self.measurements.order(entry.route, max_timeouts, &mut self.next_hops);
            }
            _ => {}
        }
    }
}
