use cairn_tables::Reach;

use super::lists::{Ghosts, Queues};
use super::{Item, Policy};
use crate::containers::Slot;

/// T1 and T2 in the paper, and of the ghosts B1 and B2.
const ONCE: usize = 0;
const AGAIN: usize = 1;

/// Megiddo and Modha, *ARC: A Self-Tuning, Low Overhead Replacement Cache*. One list has the packets
/// that were used once, and one the others. A list grows when what it has evicted returns.
#[derive(Debug)]
pub(super) struct Adaptive {
    queues: Queues<2>,
    ghosts: Ghosts<2>,
    /// The length that the first list aims at: p.
    target: f64,
    /// The name that is about to be inserted and its list, if it was a ghost.
    returning: Option<(u64, usize)>,
}

impl Adaptive {
    pub fn new(slots: usize) -> Self {
        let (queues, ghosts) = (Queues::new(slots), Ghosts::new(slots));
        Self { queues, ghosts, target: 0.0, returning: None }
    }

    /// Makes room among the ghosts for a new name. Returns whether its victim may become one.
    fn trim_ghosts(&mut self) -> bool {
        let (capacity, ghosts) = (self.queues.total(), [ONCE, AGAIN].map(|it| self.ghosts.len(it)));
        let is_once_full = self.queues.len(ONCE) + ghosts[ONCE] >= capacity;
        if is_once_full || ghosts[ONCE] + ghosts[AGAIN] >= capacity {
            self.ghosts.forget_oldest(if is_once_full { ONCE } else { AGAIN });
        }
        !is_once_full || ghosts[ONCE] > 0
    }
}

impl Policy for Adaptive {
    fn expect(&mut self, hash: u64) {
        self.returning = self.ghosts.take(hash).map(|list| (hash, list));
        let Some((_, list)) = self.returning else { return };
        let step = (self.ghosts.len(1 - list) as f64 / (self.ghosts.len(list) + 1) as f64).max(1.0);
        let target = if list == ONCE { self.target + step } else { self.target - step };
        self.target = target.clamp(0.0, self.queues.total() as f64);
    }

    fn insert(&mut self, slot: Slot, item: Item) {
        let was_ghost = self.returning.take().is_some_and(|it| it.0 == item.hash);
        self.queues.insert(slot, item.hash, if was_ghost { AGAIN } else { ONCE });
    }

    fn hit(&mut self, slot: Slot, _: Item) {
        self.queues.move_to(slot, AGAIN);
    }

    fn remove(&mut self, slot: Slot) {
        self.queues.remove(slot);
    }

    fn likely_victims(&self) -> Option<[Slot; 4]> {
        let is_over = self.queues.len(ONCE) as f64 > self.target;
        self.ghosts.foresee(&self.queues, if is_over { ONCE } else { AGAIN })
    }

    fn prefetch(&self, slot: Slot, reach: Reach) {
        self.queues.prefetch(slot, reach);
    }

    fn prefetch_name(&self, hash: u64) {
        self.ghosts.prefetch(hash);
    }

    fn victim(&mut self) -> Option<Slot> {
        if self.returning.is_none() && !self.trim_ghosts() {
            return self.queues.oldest(ONCE);
        }
        let (once, favours_again) =
            (self.queues.len(ONCE) as f64, matches!(self.returning, Some((_, AGAIN))));
        let is_over = once > self.target || (once == self.target && favours_again);
        let list = if is_over { ONCE } else { AGAIN };
        let slot = self.queues.oldest(list).or(self.queues.oldest(1 - list))?;
        self.ghosts.push(self.queues.hash_of(slot), self.queues.queue_of(slot));
        Some(slot)
    }
}
