use super::lists::{Ghosts, Queues};
use super::{Item, MAX_STEPS, Policy};
use crate::containers::{Slot, table};

const SMALL: usize = 0;
const MAIN: usize = 1;
/// The hits that take a packet from the small queue to the main one, and the most that count.
const PROMOTION: u8 = 2;
const MAX_HITS: u8 = 3;

/// Yang et al., *FIFO Queues are All You Need for Cache Eviction*. New packets pass through a small
/// queue, a tenth of the store. Only those that are used there, or soon return, enter the main one.
#[derive(Debug)]
pub(super) struct S3Fifo {
    queues: Queues<2>,
    hits: Vec<u8>,
    ghosts: Ghosts<1>,
    /// The name that is about to be inserted, if it was a ghost.
    returning: Option<u64>,
    /// Until the first eviction, the small queue takes only so many, and the main one the rest.
    first_fill: usize,
}

impl S3Fifo {
    pub fn new(slots: usize, capacity: usize) -> Self {
        let (queues, hits, ghosts) = (Queues::new(slots), table(slots), Ghosts::new(slots));
        Self { queues, hits, ghosts, returning: None, first_fill: capacity / 10 }
    }

    fn victim_of_small(&mut self) -> Option<Slot> {
        for _ in 0..MAX_STEPS {
            let slot = self.queues.oldest(SMALL)?;
            if self.hits[slot as usize] < PROMOTION {
                break;
            }
            self.hits[slot as usize] = 0;
            self.queues.move_to(slot, MAIN);
        }
        let slot = self.queues.oldest(SMALL)?;
        // Two may go, so that the ghosts follow a store that shrinks.
        for _ in 0..2 {
            if self.ghosts.len(0) >= self.queues.total() * 9 / 10 {
                self.ghosts.forget_oldest(0);
            }
        }
        self.ghosts.push(self.queues.hash_of(slot), 0);
        Some(slot)
    }

    fn victim_of_main(&mut self) -> Option<Slot> {
        for _ in 0..MAX_STEPS {
            let slot = self.queues.oldest(MAIN)?;
            let Some(hits) = self.hits[slot as usize].checked_sub(1) else { break };
            self.hits[slot as usize] = hits;
            self.queues.move_to(slot, MAIN);
        }
        self.queues.oldest(MAIN)
    }
}

impl Policy for S3Fifo {
    fn expect(&mut self, hash: u64) {
        self.returning = self.ghosts.take(hash).map(|_| hash);
    }

    fn insert(&mut self, slot: Slot, item: Item) {
        let is_main =
            self.returning.take() == Some(item.hash) || self.queues.len(SMALL) >= self.first_fill;
        self.hits[slot as usize] = 0;
        self.queues.insert(slot, item.hash, if is_main { MAIN } else { SMALL });
    }

    fn hit(&mut self, slot: Slot, _: Item) {
        self.hits[slot as usize] = MAX_HITS.min(self.hits[slot as usize] + 1);
    }

    fn remove(&mut self, slot: Slot) {
        self.queues.remove(slot);
    }

    fn likely_victims(&self) -> Option<[Slot; 4]> {
        self.ghosts.foresee(&self.queues, SMALL)
    }

    fn prefetch_name(&self, hash: u64) {
        self.ghosts.prefetch(hash);
    }

    fn victim(&mut self) -> Option<Slot> {
        self.first_fill = usize::MAX;
        let is_small_due = self.queues.len(SMALL) >= self.queues.total() / 10;
        is_small_due.then(|| self.victim_of_small()).flatten().or_else(|| self.victim_of_main())
    }
}
