use super::popularity::Popularity;
use super::{Item, Policy};
use crate::containers::{Heap, Slot};

/// The packet that saves the least traffic goes: eq. 8.15 in Wang, *Content, Topology and
/// Cooperation in In-network Caching*. That may be the newcomer.
#[derive(Debug)]
pub(super) struct Utility {
    order: Heap<f64>,
    popularity: Popularity,
}

impl Utility {
    pub fn new(slots: usize, popularity: Popularity) -> Self {
        Self { order: Heap::new(slots), popularity }
    }

    fn of(&self, item: Item) -> f64 {
        self.popularity.score(item.hash, item.bytes as f64 * f64::from(item.distance))
    }
}

impl Policy for Utility {
    fn insert(&mut self, slot: Slot, item: Item) {
        self.order.insert(slot, self.of(item));
    }

    fn hit(&mut self, slot: Slot, item: Item) {
        self.popularity.note(item.hash);
        self.order.change(slot, self.of(item));
    }

    fn remove(&mut self, slot: Slot) {
        self.order.remove(slot);
    }

    fn victim(&mut self) -> Option<Slot> {
        Some(self.order.least()?.1)
    }

    fn miss(&mut self, hash: u64) {
        self.popularity.note(hash);
    }

    fn is_worth_room(&self, item: Item) -> bool {
        self.order.least().is_none_or(|(least, _)| self.of(item) >= least)
    }
}
