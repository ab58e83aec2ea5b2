use std::time::{Duration, Instant};

/// Changes that come closer together than this are dealt with at once.
const HOLD: Duration = Duration::from_millis(20);

/// Lets work that grows with the tables take no more than a fifth of the time.
#[derive(Default)]
pub(super) struct Throttle {
    pub is_stale: bool,
    not_before: Option<Instant>,
}

impl Throttle {
    /// When the work is next to be done.
    pub fn due(&self, now: Instant) -> Option<Instant> {
        self.is_stale.then(|| self.not_before.map_or(now, |it| it.max(now)))
    }

    pub fn is_due(&self, now: Instant) -> bool {
        self.due(now) == Some(now)
    }

    pub fn done(&mut self, began: Instant) {
        (self.is_stale, self.not_before) = (false, Some(began + HOLD.max(began.elapsed() * 5)));
    }
}
