//! What happens to a PIT entry as time passes.

use cairn_tables::Counter;

use super::outgoing::Retry;
use crate::containers::Slot;
use crate::{Context, Engine, Io};

impl Engine {
    /// The timer may have fired early, so each deadline is checked.
    pub(crate) fn on_timer(&mut self, cx: &mut Context<'_, impl Io>, slot: Slot) {
        if self.pit.last_in_record(slot).is_none_or(|(_, last)| last.expires <= cx.now) {
            self.tell_of_timeout(slot, cx.now);
            self.pit.add_dead_nonces(slot, None, cx.now);
            self.give_up(cx.io, slot);
            return self.count(Counter::Expired);
        }
        // If a retry finds no way, a late answer to the last try is still welcome.
        let entry = self.pit.extras(slot);
        if entry.detour.is_some_and(|detour| detour.until <= cx.now) {
            self.end_detour(slot);
            self.retry(cx, slot, Retry::FallBack);
        } else if entry.favourite.is_some_and(|(_, until)| until <= cx.now) {
            self.retry(cx, slot, Retry::Others);
            self.pit.extras_mut(slot).favourite = None;
        } else if entry.outlived && self.pit.asked_until(slot).is_none_or(|end| end <= cx.now) {
            self.pit.extras_mut(slot).outlived = false;
            if self.retry(cx, slot, Retry::Renew) {
                self.count(Counter::Retransmitted);
            }
        }
        self.pit.schedule(slot);
    }
}
