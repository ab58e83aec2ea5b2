//! What is to happen, in the order of time, and of equals in the order of being added.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

#[derive(Debug)]
struct Entry<E> {
    /// The time, then a serial number.
    order: u128,
    event: E,
}

impl<E> Ord for Entry<E> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        other.order.cmp(&self.order)
    }
}

impl<E> PartialOrd for Entry<E> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<E> PartialEq for Entry<E> {
    fn eq(&self, other: &Self) -> bool {
        self.order == other.order
    }
}

impl<E> Eq for Entry<E> {}

#[derive(Debug)]
pub(crate) struct Agenda<E> {
    entries: BinaryHeap<Entry<E>>,
    added: u64,
}

impl<E> Default for Agenda<E> {
    fn default() -> Self {
        Self { entries: BinaryHeap::new(), added: 0 }
    }
}

impl<E> Agenda<E> {
    #[inline]
    pub fn add(&mut self, at: u64, event: E) {
        self.added += 1;
        self.entries.push(Entry { order: u128::from(at) << 64 | u128::from(self.added), event });
    }

    #[inline]
    pub fn next_time(&self) -> Option<u64> {
        Some((self.entries.peek()?.order >> 64) as u64)
    }

    #[inline]
    pub fn pop(&mut self) -> Option<E> {
        Some(self.entries.pop()?.event)
    }
}
