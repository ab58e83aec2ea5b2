//! Asking for packets at a steady rate, and again when they do not come.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use cairn_model::Call;

/// A packet is given up when it is this much later than the gap alone would make it.
const PATIENCE: Duration = Duration::from_secs(2);

/// A packet that has come.
#[derive(Clone, Copy, Debug)]
pub(super) struct Heard {
    /// From the start of the call.
    pub at: Duration,
    pub hops: Option<u32>,
}

#[derive(Debug)]
pub(super) struct Stream {
    start: Instant,
    rate: f64,
    timeout: Duration,
    patience: Duration,
    /// When each packet that is waited for is to be asked for again.
    open: BTreeMap<u64, Instant>,
    next: u64,
    pub heard: Vec<Option<Heard>>,
    pub retransmissions: u64,
}

pub(super) fn milliseconds(ms: f64) -> Duration {
    Duration::from_secs_f64(ms / 1e3)
}

impl Stream {
    pub fn new(call: &Call, start: Instant) -> Self {
        let timeout = milliseconds(call.timeout_ms);
        Self {
            start,
            rate: call.rate,
            timeout,
            patience: milliseconds(call.gap_ms) + PATIENCE.max(4 * timeout),
            open: BTreeMap::new(),
            next: 0,
            heard: vec![None; (call.rate * call.seconds).ceil() as usize],
            retransmissions: 0,
        }
    }

    /// When a packet is first wanted, from the start of the call.
    pub fn slot(&self, number: u64) -> Duration {
        Duration::from_secs_f64(number as f64 / self.rate)
    }

    /// What is on its way will not come, so all of it is due again.
    pub fn start_over(&mut self, now: Instant) {
        self.open.values_mut().for_each(|due| *due = now);
    }

    pub fn is_overdue(&self, now: Instant) -> bool {
        self.open.values().any(|&due| due <= now)
    }

    /// Asks for what is due. Returns when to call again, unless the stream has ended.
    pub fn drive(&mut self, now: Instant, mut ask: impl FnMut(u64)) -> Option<Instant> {
        while let Some((&oldest, _)) = self.open.first_key_value()
            && self.start + self.slot(oldest) + self.patience <= now
        {
            self.open.pop_first();
        }
        for (&number, due) in self.open.iter_mut().filter(|it| *it.1 <= now) {
            (*due, self.retransmissions) = (now + self.timeout, self.retransmissions + 1);
            ask(number);
        }
        while self.upcoming().is_some_and(|due| due <= now) {
            ask(self.next);
            self.open.insert(self.next, now + self.timeout);
            self.next += 1;
        }
        self.open.values().copied().chain(self.upcoming()).min()
    }

    fn upcoming(&self) -> Option<Instant> {
        (self.next < self.heard.len() as u64).then(|| self.start + self.slot(self.next))
    }

    pub fn on_packet(&mut self, number: u64, hops: Option<u32>, now: Instant) {
        if self.open.remove(&number).is_some() {
            self.heard[number as usize] = Some(Heard { at: now - self.start, hops });
        }
    }
}
