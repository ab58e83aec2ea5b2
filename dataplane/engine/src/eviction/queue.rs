use cairn_tables::Reach;

use super::{Item, Policy};
use crate::containers::{Links, List, Slot};

/// First in, first out; or least recently used, if a hit sends a packet to the back.
#[derive(Debug)]
pub(crate) struct Queue<const HITS_RENEW: bool> {
    order: List,
    links: Links,
}

impl<const HITS_RENEW: bool> Queue<HITS_RENEW> {
    pub fn new(slots: usize) -> Self {
        Self { order: List::default(), links: Links::new(slots) }
    }
}

impl<const HITS_RENEW: bool> Policy for Queue<HITS_RENEW> {
    #[inline(always)]
    fn insert(&mut self, slot: Slot, _: Item) {
        self.links.push_back(&mut self.order, slot);
    }

    #[inline(always)]
    fn hit(&mut self, slot: Slot, item: Item) {
        if HITS_RENEW {
            self.replace(slot, item);
        }
    }

    #[inline(always)]
    fn replace(&mut self, slot: Slot, _: Item) {
        self.links.move_to_back(&mut self.order, slot);
    }

    #[inline(always)]
    fn remove(&mut self, slot: Slot) {
        self.links.remove(&mut self.order, slot);
    }

    #[inline(always)]
    fn victim(&mut self) -> Option<Slot> {
        self.order.first()
    }

    #[inline(always)]
    fn likely_victims(&self) -> Option<[Slot; 4]> {
        Some(self.links.foresee(self.order.first()?))
    }

    #[inline(always)]
    fn prefetch(&self, slot: Slot, reach: Reach) {
        if HITS_RENEW {
            self.links.prefetch(slot, reach);
        }
    }
}
