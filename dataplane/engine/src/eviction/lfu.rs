use super::{Item, Policy};
use crate::containers::{Heap, Slot};

/// LFU with dynamic ageing (Arlitt et al., *Evaluating Content Management Techniques for Web Proxy
/// Caches*). A use gives a packet the priority of the last victim plus its number of uses, so
/// what was popular once is overtaken in the end. Of equals, the least recently used goes.
#[derive(Debug)]
pub(super) struct Lfu {
    /// By priority, then by the time of the last use.
    order: Heap<(u64, u64)>,
    uses: Vec<u32>,
    age: u64,
    clock: u64,
}

impl Lfu {
    pub fn new(slots: usize) -> Self {
        Self { order: Heap::new(slots), uses: vec![0; slots], age: 0, clock: 0 }
    }

    fn key_after(&mut self, slot: Slot, uses: u32) -> (u64, u64) {
        self.uses[slot as usize] = uses;
        self.clock += 1;
        (self.age + u64::from(uses), self.clock)
    }
}

impl Policy for Lfu {
    fn insert(&mut self, slot: Slot, _: Item) {
        let key = self.key_after(slot, 1);
        self.order.insert(slot, key);
    }

    fn hit(&mut self, slot: Slot, _: Item) {
        let key = self.key_after(slot, self.uses[slot as usize].saturating_add(1));
        self.order.change(slot, key);
    }

    fn remove(&mut self, slot: Slot) {
        self.order.remove(slot);
    }

    fn victim(&mut self) -> Option<Slot> {
        let ((priority, _), slot) = self.order.least()?;
        self.age = priority;
        Some(slot)
    }
}
