//! Old versions that stay pinned only for as long as downloads of them go on.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use cairn_wire::NameBuf;

/// Longer than a worker takes to report a version again that is still in use.
const QUIET: Duration = Duration::from_secs(3);

#[derive(Debug, Default)]
pub(super) struct Retiring {
    deadlines: HashMap<NameBuf, Instant>,
    /// The earliest first. A stem's earlier places are void.
    order: VecDeque<(Instant, NameBuf)>,
}

impl Retiring {
    pub fn on_use(&mut self, stem: NameBuf, now: Instant) {
        self.deadlines.insert(stem.clone(), now + QUIET);
        self.order.push_back((now + QUIET, stem));
    }

    /// A version that is the current one again.
    pub fn spare(&mut self, stem: &NameBuf) {
        self.deadlines.remove(stem);
    }

    /// The next stem that nobody has used for a while.
    pub fn pop_unused(&mut self, now: Instant) -> Option<NameBuf> {
        loop {
            let (due, stem) = self.order.pop_front_if(|it| it.0 <= now)?;
            if self.deadlines.get(&stem) == Some(&due) {
                self.deadlines.remove(&stem);
                return Some(stem);
            }
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.order.front().map(|it| it.0)
    }
}
