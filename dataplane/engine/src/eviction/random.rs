use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Item, Policy};
use crate::containers::Slot;

/// Every packet is as likely to go as any other.
#[derive(Debug)]
pub(super) struct Bag {
    slots: Vec<Slot>,
    /// Where each slot is in `slots`.
    places: Vec<u32>,
    random: Xoshiro256PlusPlus,
}

impl Bag {
    pub fn new(slots: usize, seed: u64) -> Self {
        let random = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self { slots: Vec::with_capacity(slots), places: vec![0; slots], random }
    }
}

impl Policy for Bag {
    fn insert(&mut self, slot: Slot, _: Item) {
        self.places[slot as usize] = self.slots.len() as u32;
        self.slots.push(slot);
    }

    fn hit(&mut self, _: Slot, _: Item) {}

    fn remove(&mut self, slot: Slot) {
        let place = self.places[slot as usize];
        self.slots.swap_remove(place as usize);
        if let Some(&moved) = self.slots.get(place as usize) {
            self.places[moved as usize] = place;
        }
    }

    fn victim(&mut self) -> Option<Slot> {
        self.slots.choose(&mut self.random).copied()
    }
}
