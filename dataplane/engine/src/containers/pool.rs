use std::ops::{Index, IndexMut};

use super::{Slot, advise};

/// Items that keep their slot. The slot freed last is used first, while it is still in the cache.
#[derive(Debug)]
pub(crate) struct Pool<T> {
    items: Vec<T>,
    free: Vec<Slot>,
    capacity: usize,
}

impl<T> Pool<T> {
    pub fn new(capacity: usize) -> Self {
        let mut items = Vec::with_capacity(capacity);
        advise(items.spare_capacity_mut());
        Self { items, free: Vec::with_capacity(capacity), capacity }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.items.len() - self.free.len()
    }

    #[inline(always)]
    pub fn room(&self) -> usize {
        self.capacity - self.len()
    }

    /// The slot that the next item will get.
    #[inline(always)]
    pub fn next_slot(&self) -> Option<Slot> {
        let unused = || (self.items.len() < self.capacity).then(|| self.reach());
        self.free.last().copied().or_else(unused)
    }

    #[inline(always)]
    pub fn insert(&mut self, item: T) -> Option<Slot> {
        if let Some(slot) = self.free.pop() {
            self[slot] = item;
            return Some(slot);
        }
        self.take(item)
    }

    /// The same, but a slot that has been used keeps the item that it has.
    #[inline(always)]
    pub fn take(&mut self, first: T) -> Option<Slot> {
        let slot = self.next_slot()?;
        if self.free.pop().is_none() {
            self.items.push(first);
        }
        Some(slot)
    }

    /// The item stays readable until its slot is used again.
    #[inline(always)]
    pub fn remove(&mut self, slot: Slot) {
        self.free.push(slot);
    }

    /// No slot from this one on has ever held an item.
    #[inline(always)]
    pub fn reach(&self) -> Slot {
        self.items.len() as Slot
    }
}

impl<T> Index<Slot> for Pool<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, slot: Slot) -> &T {
        &self.items[slot as usize]
    }
}

impl<T> IndexMut<Slot> for Pool<T> {
    #[inline(always)]
    fn index_mut(&mut self, slot: Slot) -> &mut T {
        &mut self.items[slot as usize]
    }
}
