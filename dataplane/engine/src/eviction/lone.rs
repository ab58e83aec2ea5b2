//! A store's eviction without its packets, for a simulation that has a single cache.

use cairn_tables::{Reach, prefetch};

use super::{Item, Order, Policy};
use crate::EngineConfig;
use crate::containers::{Slot, table};

/// It keeps what a store under `all` would. Chunks go by numbers.
#[doc(hidden)]
#[derive(Debug)]
pub struct LoneStore {
    policy: Order,
    capacity: usize,
    /// Each chunk's slot plus one, or zero, and each slot's chunk.
    slots: Vec<Slot>,
    chunks: Vec<u32>,
}

impl LoneStore {
    pub fn new(config: &EngineConfig, chunks: usize) -> Self {
        let (policy, capacity) = (Order::new(config, 0), config.store_capacity);
        Self { policy, capacity, slots: table(chunks), chunks: Vec::with_capacity(capacity) }
    }

    /// Serves chunks, each with its name's hash, and tells `each` whether it was a hit.
    #[inline]
    pub fn serve(&mut self, asked: &[(u32, u64)], mut each: impl FnMut(bool)) {
        const GAP: usize = 4;
        for (at, &(chunk, hash)) in asked.iter().enumerate() {
            if let Some(&(chunk, hash)) = asked.get(at + 3 * GAP) {
                prefetch(&self.slots[chunk as usize]);
                self.policy.prefetch_name(hash);
                for (ahead, reach) in [(2 * GAP, Reach::Slot), (GAP, Reach::Record)] {
                    self.policy.prefetch(
                        self.slots[asked[at + ahead].0 as usize].saturating_sub(1),
                        reach,
                    );
                }
            }
            each(self.ask(chunk, Item { hash, bytes: 1, distance: 1 }));
        }
    }

    #[inline(always)]
    fn ask(&mut self, chunk: u32, item: Item) -> bool {
        if let Some(slot) = self.slots[chunk as usize].checked_sub(1) {
            self.policy.hit(slot, item);
            return true;
        }
        self.policy.miss(item.hash);
        self.policy.expect(item.hash);
        if self.chunks.len() < self.capacity {
            self.policy.insert(self.chunks.len() as Slot, item);
            self.chunks.push(chunk);
            self.slots[chunk as usize] = self.chunks.len() as Slot;
        } else if let Some(victim) = self.policy.victim() {
            let old = std::mem::replace(&mut self.chunks[victim as usize], chunk);
            (self.slots[old as usize], self.slots[chunk as usize]) = (0, victim + 1);
            self.policy.replace(victim, item);
            self.policy.likely_victims().inspect(|it| prefetch(&self.chunks[it[3] as usize]));
        }
        false
    }
}
