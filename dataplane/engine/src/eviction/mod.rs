//! The order in which unpinned packets leave a store.

mod arc;
mod lfu;
mod lists;
pub(crate) mod lone;
mod popularity;
mod queue;
mod random;
mod s3_fifo;
mod sieve;
mod tiny_lfu;
mod utility;

use std::fmt;

use cairn_tables::Reach;

use crate::containers::Slot;
use crate::{EngineConfig, Eviction};

/// After passing over this many used packets in a row, a policy takes the next whatever it is.
const MAX_STEPS: usize = 4096;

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
    /// A new name is about to be inserted, after any victims that make room for it.
    fn expect(&mut self, _hash: u64) {}

    fn insert(&mut self, slot: Slot, item: Item);

    fn hit(&mut self, slot: Slot, item: Item);

    fn remove(&mut self, slot: Slot);

    /// A new packet has taken a victim's slot.
    fn replace(&mut self, slot: Slot, item: Item) {
        self.remove(slot);
        self.insert(slot, item);
    }

    /// Chooses the packet to evict. The store then removes or replaces it.
    fn victim(&mut self) -> Option<Slot>;

    /// The packets that will most likely go next, if that is cheap to tell.
    fn likely_victims(&self) -> Option<[Slot; 4]> {
        None
    }

    /// For [`Self::hit`].
    fn prefetch(&self, _slot: Slot, _reach: Reach) {}

    /// For what it keeps by name, stored or not.
    fn prefetch_name(&self, _hash: u64) {}

    /// An Interest for the name with this hash has found nothing.
    fn miss(&mut self, _hash: u64) {}

    /// Whether a full store should give up a packet for this one.
    fn is_worth_room(&self, _item: Item) -> bool {
        true
    }
}

/// A store's policy. The default one is spared the cost of dynamic calls.
#[derive(Debug)]
pub(crate) enum Order {
    Lru(queue::Queue<true>),
    Other(Box<dyn Policy>),
}

impl Order {
    pub fn new(config: &EngineConfig, worker: usize) -> Self {
        let slots = config.store_slots();
        let per_worker = |capacity: usize| capacity.div_ceil(config.steering.workers as usize);
        let popularity = || {
            popularity::Popularity::new(
                per_worker(config.largest_store()),
                config.caching.half_life,
            )
        };
        Self::Other(match config.caching.evicts() {
            Eviction::Lru => return Self::Lru(queue::Queue::new(slots)),
            Eviction::Fifo => Box::new(queue::Queue::<false>::new(slots)),
            Eviction::Lfu => Box::new(lfu::Lfu::new(slots)),
            Eviction::Random => Box::new(random::Bag::new(slots, !config.seed ^ worker as u64)),
            Eviction::Sieve => Box::new(sieve::Sieve::new(slots)),
            Eviction::Utility => Box::new(utility::Utility::new(slots, popularity())),
            Eviction::S3Fifo => {
                Box::new(s3_fifo::S3Fifo::new(slots, per_worker(config.store_capacity)))
            }
            Eviction::Arc => Box::new(arc::Adaptive::new(slots)),
            Eviction::TinyLfu => Box::new(tiny_lfu::TinyLfu::new(slots, popularity())),
        })
    }
}

/// Passes each of these methods on to the policy.
macro_rules! pass_on {
    ($(fn $name:ident($self:ident: $receiver:ty $(, $argument:ident: $kind:ty)*) $(-> $result:ty)?;)*) => {$(
        #[inline(always)]
        fn $name($self: $receiver $(, $argument: $kind)*) $(-> $result)? {
            match $self {
                Self::Lru(policy) => policy.$name($($argument),*),
                Self::Other(policy) => policy.$name($($argument),*),
            }
        }
    )*};
}

impl Policy for Order {
    pass_on! {
        fn expect(self: &mut Self, hash: u64);
        fn insert(self: &mut Self, slot: Slot, item: Item);
        fn hit(self: &mut Self, slot: Slot, item: Item);
        fn remove(self: &mut Self, slot: Slot);
        fn replace(self: &mut Self, slot: Slot, item: Item);
        fn victim(self: &mut Self) -> Option<Slot>;
        fn likely_victims(self: &Self) -> Option<[Slot; 4]>;
        fn prefetch(self: &Self, slot: Slot, reach: Reach);
        fn prefetch_name(self: &Self, hash: u64);
        fn miss(self: &mut Self, hash: u64);
        fn is_worth_room(self: &Self, item: Item) -> bool;
    }
}
