use std::time::{Duration, Instant};

/// What was not used of so long a time may be made up for.
const BURST: Duration = Duration::from_millis(20);

/// A limit on how often something is done.
#[derive(Debug)]
pub(crate) struct Pace {
    gap: Duration,
    next: Option<Instant>,
}

impl Pace {
    pub fn new(per_second: f64) -> Self {
        Self { gap: Duration::from_secs_f64(per_second.recip()), next: None }
    }

    pub fn allows(&mut self, now: Instant) -> bool {
        let earliest = now.checked_sub(BURST).unwrap_or(now);
        *self.next.insert(self.next.map_or(earliest, |next| next.max(earliest))) <= now
    }

    /// The first moment from `due` on at which it will.
    pub fn allows_at(&self, due: Instant) -> Instant {
        self.next.map_or(due, |next| next.max(due))
    }

    pub fn spend(&mut self) {
        self.next = self.next.map(|next| next + self.gap);
    }

    pub fn refund(&mut self) {
        self.next = self.next.and_then(|next| next.checked_sub(self.gap));
    }
}
