use super::{Item, MAX_STEPS, Policy};
use crate::containers::{Links, List, Slot};

/// Zhang et al., *SIEVE is Simpler than LRU*.
#[derive(Debug)]
pub(super) struct Sieve {
    /// The oldest first.
    order: List,
    links: Links,
    used: Vec<bool>,
    /// `None` stands for the oldest.
    hand: Option<Slot>,
}

impl Sieve {
    pub fn new(slots: usize) -> Self {
        let (order, links) = (List::default(), Links::new(slots));
        Self { order, links, used: vec![false; slots], hand: None }
    }
}

impl Policy for Sieve {
    fn insert(&mut self, slot: Slot, _: Item) {
        self.used[slot as usize] = false;
        self.links.push_back(&mut self.order, slot);
    }

    fn hit(&mut self, slot: Slot, _: Item) {
        self.used[slot as usize] = true;
    }

    fn remove(&mut self, slot: Slot) {
        if self.hand == Some(slot) {
            self.hand = self.links.after(self.order, slot);
        }
        self.links.remove(&mut self.order, slot);
    }

    fn victim(&mut self) -> Option<Slot> {
        let mut slot = self.hand.or(self.order.first())?;
        for _ in 0..MAX_STEPS {
            if !std::mem::take(&mut self.used[slot as usize]) {
                break;
            }
            slot = self.links.after(self.order, slot).or(self.order.first())?;
        }
        self.hand = Some(slot);
        self.hand
    }

    fn likely_victims(&self) -> Option<[Slot; 4]> {
        Some(self.links.foresee(self.hand.or(self.order.first())?))
    }
}
