//! All that a router's engines share.
//!
//! Relaxed ordering is enough. The counts are advisory, and a filter is written before the packet
//! that could lead another engine to read it leaves this one.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};

use crossbeam_utils::CachePadded;

use crate::containers::table;
use crate::neighbours::Neighbourhood;
use crate::{EngineConfig, Search};

#[derive(Debug)]
pub(crate) struct Shared {
    /// Packets in all stores.
    pub stored: CachePadded<AtomicUsize>,
    /// Those of them that are pinned.
    pub pinned: CachePadded<AtomicUsize>,
    /// Each engine's hash buckets of prefix nodes. An empty one tells others not to ask.
    pub buckets: Box<[Cells]>,
    /// Only under neighbour search.
    pub neighbours: Option<Neighbourhood>,
    /// Pending CanBePrefix entries, in all and by the hash of their name.
    waiting: CachePadded<AtomicUsize>,
    waiting_by_name: Cells,
}

impl Shared {
    pub fn new(config: &EngineConfig) -> Self {
        let buckets = (0..config.steering.workers).map(|_| Cells::new(config.store_slots()));
        Self {
            stored: CachePadded::default(),
            pinned: CachePadded::default(),
            buckets: buckets.collect(),
            neighbours: (config.caching.search() == Search::Neighbours)
                .then(|| Neighbourhood::new(config)),
            waiting: CachePadded::default(),
            waiting_by_name: Cells::new(config.pending_capacity.min(1 << 14)),
        }
    }

    pub fn start_waiting(&self, prefix: u64) {
        self.waiting.fetch_add(1, Relaxed);
        self.waiting_by_name.at(prefix).fetch_add(1, Relaxed);
    }

    pub fn stop_waiting(&self, prefix: u64) {
        self.waiting.fetch_sub(1, Relaxed);
        self.waiting_by_name.at(prefix).fetch_sub(1, Relaxed);
    }

    #[inline]
    pub fn any_waiting(&self) -> bool {
        self.waiting.load(Relaxed) != 0
    }

    #[inline]
    pub fn may_be_waiting(&self, prefix: u64) -> bool {
        self.waiting_by_name.at(prefix).load(Relaxed) != 0
    }
}

/// Words, zero at first, found by a hash.
#[derive(Debug)]
pub(crate) struct Cells(Box<[AtomicU32]>);

impl Cells {
    fn new(at_least: usize) -> Self {
        Self(table(at_least.next_power_of_two()).into())
    }

    #[inline]
    pub fn at(&self, hash: u64) -> &AtomicU32 {
        &self.0[hash as usize & (self.0.len() - 1)]
    }
}
