//! What is to happen, in the order of time, and of equals in the order of being added.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use cairn_model::{Part, RouterId};

use crate::wires::Frame;

#[derive(Debug)]
pub(crate) enum Event {
    Arrival(Box<Frame>),
    /// A router's engine has something due.
    Wake(RouterId),
    Fail(Part),
    Mend(Part),
    Reroute,
}

#[derive(Debug)]
struct Entry {
    /// The time, then a serial number.
    order: u128,
    event: Event,
}

impl Ord for Entry {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        other.order.cmp(&self.order)
    }
}

impl PartialOrd for Entry {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.order == other.order
    }
}

impl Eq for Entry {}

#[derive(Debug, Default)]
pub(crate) struct Agenda {
    entries: BinaryHeap<Entry>,
    added: u64,
}

impl Agenda {
    #[inline]
    pub fn add(&mut self, at: u64, event: Event) {
        self.added += 1;
        self.entries.push(Entry { order: u128::from(at) << 64 | u128::from(self.added), event });
    }

    #[inline]
    pub fn next_time(&self) -> Option<u64> {
        Some((self.entries.peek()?.order >> 64) as u64)
    }

    #[inline]
    pub fn pop(&mut self) -> Option<Event> {
        Some(self.entries.pop()?.event)
    }
}
