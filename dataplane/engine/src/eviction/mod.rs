//! The order in which unpinned packets leave a store.

mod lfu;
mod popularity;
mod queue;
mod random;
mod sieve;
mod utility;

use std::fmt;

use cairn_tables::Reach;

use crate::containers::Slot;
use crate::{EngineConfig, Eviction};

/// What a policy may know of a packet.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Item {
    /// Of its name.
    pub hash: u64,
    pub bytes: usize,
    /// The links from here to its producer.
    pub distance: u8,
}

/// No call takes longer than a logarithm of the store's size, or a fixed number of steps.
pub(crate) trait Policy: Send + fmt::Debug {
    fn insert(&mut self, slot: Slot, item: Item);

    fn hit(&mut self, slot: Slot, item: Item);

    fn remove(&mut self, slot: Slot);

    /// Chooses the packet to evict. The store then removes it.
    fn victim(&mut self) -> Option<Slot>;

    /// The packets that will most likely go next, if that is cheap to tell.
    fn likely_victims(&self) -> Option<[Slot; 4]> {
        None
    }

    /// For [`Self::hit`].
    fn prefetch(&self, _slot: Slot, _reach: Reach) {}

    /// An Interest for the name with this hash has found nothing.
    fn miss(&mut self, _hash: u64) {}

    /// Whether a full store should give up a packet for this one.
    fn is_worth_room(&self, _item: Item) -> bool {
        true
    }
}

pub(crate) fn policy(config: &EngineConfig, worker: usize) -> Box<dyn Policy> {
    let slots = config.store_slots();
    match config.caching.evicts() {
        Eviction::Lru => Box::new(queue::Queue::<true>::new(slots)),
        Eviction::Fifo => Box::new(queue::Queue::<false>::new(slots)),
        Eviction::Lfu => Box::new(lfu::Lfu::new(slots)),
        Eviction::Random => Box::new(random::Bag::new(slots, !config.seed ^ worker as u64)),
        Eviction::Sieve => Box::new(sieve::Sieve::new(slots)),
        Eviction::Utility => {
            let fraction = config.largest_store().div_ceil(config.steering.workers as usize);
            let popularity = popularity::Popularity::new(fraction, config.caching.half_life);
            Box::new(utility::Utility::new(slots, popularity))
        }
    }
}
