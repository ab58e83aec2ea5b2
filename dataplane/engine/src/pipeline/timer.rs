//! What happens to a pending entry as time passes.

use cairn_tables::Counter;

use super::upstream::Retry;
use crate::containers::Slot;
use crate::{Context, Engine, Io};

impl Engine {
    /// The timer may have fired early, so each deadline is checked.
    pub(crate) fn on_timer(&mut self, cx: &mut Context<'_, impl Io>, slot: Slot) {
        if self.pending.last_downstream(slot).is_none_or(|(_, last)| last.expires <= cx.now) {
            self.measure_failure(slot, None);
            self.pending.bury_nonces(slot, None, cx.now);
            self.pending.remove(slot);
            return self.count(Counter::Expired);
        }
        // If a retry finds no way, a late answer to the last try is still welcome.
        let entry = &self.pending.entries[slot];
        if entry.detour.is_some_and(|detour| detour.until <= cx.now) {
            self.end_detour(slot);
            self.retry(cx, slot, Retry::FallBack);
        } else if entry.outlived && self.pending.asked_until(slot).is_none_or(|end| end <= cx.now) {
            self.pending.entries[slot].outlived = false;
            if self.retry(cx, slot, Retry::Renew) {
                self.count(Counter::Retransmitted);
            }
        }
        self.pending.schedule(slot);
    }
}
