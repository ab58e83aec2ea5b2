use cairn_tables::Reach;

use super::lists::Queues;
use super::popularity::Popularity;
use super::{Item, Policy};
use crate::containers::Slot;

const WINDOW: usize = 0;
const PROBATION: usize = 1;
const PROTECTED: usize = 2;

/// W-TinyLFU: Einziger, Friedman and Manes, *TinyLFU: A Highly Efficient Cache Admission Policy*.
/// New packets pass through a window, a hundredth of the store. One that leaves it stays only if it
/// is asked for more often than the victim of the rest, which is a segmented LRU.
#[derive(Debug)]
pub(super) struct TinyLfu {
    queues: Queues<3>,
    popularity: Popularity,
}

impl TinyLfu {
    pub fn new(slots: usize, popularity: Popularity) -> Self {
        Self { queues: Queues::new(slots), popularity }
    }

    fn window(&self) -> usize {
        (self.queues.total() / 100).max(1)
    }

    /// Two may go, so that the queue follows a store that shrinks.
    fn demote(&mut self, queue: usize, most: usize) {
        for _ in 0..2 {
            let oldest = self.queues.oldest(queue).filter(|_| self.queues.len(queue) > most);
            oldest.into_iter().for_each(|slot| self.queues.move_to(slot, PROBATION));
        }
    }
}

impl Policy for TinyLfu {
    fn insert(&mut self, slot: Slot, item: Item) {
        self.queues.insert(slot, item.hash, WINDOW);
        self.demote(WINDOW, self.window());
    }

    fn hit(&mut self, slot: Slot, item: Item) {
        self.popularity.note(item.hash);
        if self.queues.queue_of(slot) == WINDOW {
            return self.queues.move_to(slot, WINDOW);
        }
        self.queues.move_to(slot, PROTECTED);
        self.demote(PROTECTED, (self.queues.total() - self.queues.len(WINDOW)) * 4 / 5);
    }

    fn remove(&mut self, slot: Slot) {
        self.queues.remove(slot);
    }

    fn victim(&mut self) -> Option<Slot> {
        let main = self.queues.oldest(PROBATION).or(self.queues.oldest(PROTECTED));
        let is_due = self.queues.len(WINDOW) >= self.window() || main.is_none();
        // After several evictions in a row the window is short, and the last to leave it stands in.
        let candidate =
            if is_due { self.queues.oldest(WINDOW) } else { self.queues.newest(PROBATION) };
        let Some((candidate, main)) = candidate.zip(main) else { return candidate.or(main) };
        let count = |slot| self.popularity.whole_count(self.queues.hash_of(slot));
        if count(candidate) <= count(main) {
            return Some(candidate);
        }
        self.queues.move_to(candidate, PROBATION);
        Some(main)
    }

    fn likely_victims(&self) -> Option<[Slot; 4]> {
        self.queues
            .foresee(WINDOW)
            .inspect(|slots| self.prefetch_name(self.queues.hash_of(slots[2])))
    }

    fn prefetch(&self, slot: Slot, reach: Reach) {
        self.queues.prefetch(slot, reach);
    }

    fn prefetch_name(&self, hash: u64) {
        self.popularity.prefetch(hash);
    }

    fn miss(&mut self, hash: u64) {
        self.popularity.note(hash);
    }
}
