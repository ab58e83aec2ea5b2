use super::Slot;

/// Slots by key, the least first. A slot's key can change, and any slot can be taken out.
#[derive(Debug)]
pub(crate) struct Heap<K> {
    items: Vec<(K, Slot)>,
    /// Where each slot is in `items`.
    places: Vec<u32>,
}

impl<K: Copy + PartialOrd> Heap<K> {
    pub fn new(slots: usize) -> Self {
        Self { items: Vec::with_capacity(slots), places: vec![0; slots] }
    }

    pub fn least(&self) -> Option<(K, Slot)> {
        self.items.first().copied()
    }

    pub fn insert(&mut self, slot: Slot, key: K) {
        self.items.push((key, slot));
        self.settle(self.items.len() - 1, (key, slot));
    }

    pub fn change(&mut self, slot: Slot, key: K) {
        self.settle(self.places[slot as usize] as usize, (key, slot));
    }

    pub fn remove(&mut self, slot: Slot) {
        if let Some(last) = self.items.pop().filter(|last| last.1 != slot) {
            self.settle(self.places[slot as usize] as usize, last);
        }
    }

    /// Moves the hole at `at` to where `item` belongs, and fills it.
    fn settle(&mut self, mut at: usize, item: (K, Slot)) {
        while at > 0 && item.0 < self.items[(at - 1) / 2].0 {
            self.put(at, self.items[(at - 1) / 2]);
            at = (at - 1) / 2;
        }
        while let Some(left) = self.items.get(2 * at + 1) {
            let right_is_less = self.items.get(2 * at + 2).is_some_and(|right| right.0 < left.0);
            let child = 2 * at + 1 + usize::from(right_is_less);
            if self.items[child].0 >= item.0 {
                break;
            }
            self.put(at, self.items[child]);
            at = child;
        }
        self.put(at, item);
    }

    fn put(&mut self, at: usize, item: (K, Slot)) {
        self.items[at] = item;
        self.places[item.1 as usize] = at as u32;
    }
}
