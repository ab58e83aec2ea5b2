//! What the policies with several queues are made of.

use cairn_tables::{Reach, prefetch};

use crate::containers::{Cell, Index, Links, List, Pool, Slot, table};

/// Queues of slots, each with the oldest first. A slot is in at most one.
#[derive(Debug)]
pub(super) struct Queues<const N: usize> {
    lists: [List; N],
    lens: [usize; N],
    links: Links,
    /// Of each slot: its queue, and its name's hash.
    queues: Vec<u8>,
    hashes: Vec<u64>,
    /// The name that has left last, with its queue.
    left: Option<(u64, usize)>,
}

impl<const N: usize> Queues<N> {
    pub fn new(slots: usize) -> Self {
        let (links, queues, hashes) = (Links::new(slots), table(slots), table(slots));
        Self { lists: [List::default(); N], lens: [0; N], links, queues, hashes, left: None }
    }

    pub fn len(&self, queue: usize) -> usize {
        self.lens[queue]
    }

    /// When a victim is wanted, this is the capacity, whatever limit the store has met.
    pub fn total(&self) -> usize {
        self.lens.iter().sum()
    }

    pub fn oldest(&self, queue: usize) -> Option<Slot> {
        self.lists[queue].first()
    }

    pub fn newest(&self, queue: usize) -> Option<Slot> {
        self.links.last(self.lists[queue])
    }

    pub fn queue_of(&self, slot: Slot) -> usize {
        self.queues[slot as usize].into()
    }

    pub fn hash_of(&self, slot: Slot) -> u64 {
        self.hashes[slot as usize]
    }

    pub fn prefetch(&self, slot: Slot, reach: Reach) {
        self.links.prefetch(slot, reach);
        prefetch(&self.queues[slot as usize]);
    }

    /// The four oldest.
    pub fn foresee(&self, queue: usize) -> Option<[Slot; 4]> {
        let slots = self.links.foresee(self.oldest(queue)?);
        prefetch(&self.hashes[slots[3] as usize]);
        Some(slots)
    }

    /// A packet that renews a stale one of its name takes over its queue instead.
    pub fn insert(&mut self, slot: Slot, hash: u64, queue: usize) {
        self.hashes[slot as usize] = hash;
        let left = self.left.take().filter(|it| it.0 == hash);
        self.push(slot, left.map_or(queue, |it| it.1));
    }

    pub fn remove(&mut self, slot: Slot) {
        self.left = Some((self.hash_of(slot), self.queue_of(slot)));
        self.unlink(slot);
    }

    fn unlink(&mut self, slot: Slot) {
        let queue = self.queue_of(slot);
        self.links.remove(&mut self.lists[queue], slot);
        self.lens[queue] -= 1;
    }

    /// Makes a slot the newest of a queue.
    pub fn move_to(&mut self, slot: Slot, queue: usize) {
        self.unlink(slot);
        self.push(slot, queue);
    }

    fn push(&mut self, slot: Slot, queue: usize) {
        self.links.push_back(&mut self.lists[queue], slot);
        self.lens[queue] += 1;
        self.queues[slot as usize] = queue as u8;
    }
}

/// Queues of the hashes of names that have been evicted.
#[derive(Debug)]
pub(super) struct Ghosts<const N: usize> {
    queues: Queues<N>,
    cells: Pool<Cell>,
    index: Index,
}

impl<const N: usize> Ghosts<N> {
    pub fn new(most: usize) -> Self {
        Self { queues: Queues::new(most), cells: Pool::new(most), index: Index::new(most) }
    }

    pub fn len(&self, queue: usize) -> usize {
        self.queues.len(queue)
    }

    pub fn push(&mut self, hash: u64, queue: usize) {
        if self.cells.room() == 0 {
            self.forget_oldest((0..N).max_by_key(|&it| self.len(it)).unwrap_or(queue));
        }
        let Some(slot) = self.cells.take(Cell::default()) else { return };
        self.cells[slot] = self.index.insert(hash, slot);
        self.queues.insert(slot, hash, queue);
    }

    /// Forgets a name, and returns the queue that it was in.
    pub fn take(&mut self, hash: u64) -> Option<usize> {
        let slot = self.index.find(hash).find(|&slot| self.queues.hash_of(slot) == hash)?;
        self.forget(slot);
        Some(self.queues.queue_of(slot))
    }

    pub fn forget_oldest(&mut self, queue: usize) {
        let Some([oldest, _, third, last]) = self.queues.foresee(queue) else { return };
        self.prefetch(self.queues.hash_of(third));
        prefetch(&self.cells[last]);
        self.forget(oldest);
    }

    pub fn prefetch(&self, hash: u64) {
        self.index.prefetch(hash);
    }

    /// The packets at the old end of a queue are likely to be evicted soon, and so to become ghosts.
    pub fn foresee<const M: usize>(&self, packets: &Queues<M>, queue: usize) -> Option<[Slot; 4]> {
        packets.foresee(queue).inspect(|slots| self.prefetch(packets.hash_of(slots[2])))
    }

    fn forget(&mut self, slot: Slot) {
        self.index.remove(self.queues.hash_of(slot), self.cells[slot]);
        self.queues.unlink(slot);
        self.cells.remove(slot);
    }
}
