use std::marker::PhantomData;
use std::ops::{Index, IndexMut};

use cairn_tables::Mapped;

use super::{Slot, advise};

/// Where a pool's items are.
pub(crate) trait Items<T> {
    /// At least those that have been pushed.
    fn all(&self) -> &[T];

    fn all_mut(&mut self) -> &mut [T];

    fn len(&self) -> usize;

    fn push(&mut self, item: T);
}

impl<T> Items<T> for Vec<T> {
    #[inline(always)]
    fn all(&self) -> &[T] {
        self
    }

    #[inline(always)]
    fn all_mut(&mut self) -> &mut [T] {
        self
    }

    #[inline(always)]
    fn len(&self) -> usize {
        self.len()
    }

    #[inline(always)]
    fn push(&mut self, item: T) {
        self.push(item);
    }
}

/// Memory that a pool is handed, and how much of it has been used.
#[derive(Debug)]
pub(crate) struct Handed<T>(Mapped<T>, usize);

impl<T> Items<T> for Handed<T> {
    #[inline(always)]
    fn all(&self) -> &[T] {
        &self.0
    }

    #[inline(always)]
    fn all_mut(&mut self) -> &mut [T] {
        &mut self.0
    }

    #[inline(always)]
    fn len(&self) -> usize {
        self.1
    }

    #[inline(always)]
    fn push(&mut self, item: T) {
        self.0[self.1] = item;
        self.1 += 1;
    }
}

/// Items that keep their slot. The slot freed last is used first, while it is still in the cache.
#[derive(Debug)]
pub(crate) struct Pool<T, I = Vec<T>> {
    items: I,
    free: Vec<Slot>,
    capacity: usize,
    kind: PhantomData<T>,
}

impl<T> Pool<T> {
    pub fn new(capacity: usize) -> Self {
        let mut items = Vec::with_capacity(capacity);
        advise(items.spare_capacity_mut());
        Self { items, free: Vec::with_capacity(capacity), capacity, kind: PhantomData }
    }
}

impl<T> Pool<T, Handed<T>> {
    /// A pool in memory whose first `reach` slots have been used.
    pub fn holding(memory: Mapped<T>, reach: usize, is_in_use: impl Fn(&T) -> bool) -> Self {
        let (capacity, mut free) = (memory.len(), Vec::with_capacity(memory.len()));
        free.extend((0..reach as Slot).filter(|&slot| !is_in_use(&memory[slot as usize])));
        Self { items: Handed(memory, reach), free, capacity, kind: PhantomData }
    }
}

impl<T, I: Items<T>> Pool<T, I> {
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

impl<T, I: Items<T>> Index<Slot> for Pool<T, I> {
    type Output = T;

    #[inline(always)]
    fn index(&self, slot: Slot) -> &T {
        &self.items.all()[slot as usize]
    }
}

impl<T, I: Items<T>> IndexMut<Slot> for Pool<T, I> {
    #[inline(always)]
    fn index_mut(&mut self, slot: Slot) -> &mut T {
        &mut self.items.all_mut()[slot as usize]
    }
}
