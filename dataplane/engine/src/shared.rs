//! All that a router's engines share.
//!
//! Relaxed ordering is enough. The counts are advisory, and a filter is written before the packet
//! that could lead another engine to read it leaves this one.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};

use cairn_tables::Prefixes;
use crossbeam_utils::CachePadded;

use crate::containers::table;
use crate::neighbours::Neighbourhood;
use crate::pipeline::ObjectRules;
use crate::{EngineConfig, Search};

/// Deeper prefixes than this are counted together.
const DEPTHS: usize = 16;

/// The name of a pending CanBePrefix Interest.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Awaited {
    hash: u64,
    depth: u8,
}

impl Awaited {
    pub fn of(name: &Prefixes) -> Self {
        Self { hash: name.hash(), depth: name.depth().min(DEPTHS - 1) as u8 }
    }
}

#[derive(Debug)]
pub(crate) struct Shared {
    /// Packets in all stores.
    pub stored: CachePadded<AtomicUsize>,
    /// Those of them that are pinned.
    pub pinned: CachePadded<AtomicUsize>,
    /// Only under neighbour search.
    pub neighbours: Option<Neighbourhood>,
    pub object_rules: ObjectRules,
    /// Pending CanBePrefix entries: in all, by the depth of their name, and by its hash.
    waiting: CachePadded<(AtomicUsize, [AtomicU32; DEPTHS])>,
    waiting_by_name: Box<[AtomicU32]>,
}

impl Shared {
    pub fn new(config: &EngineConfig) -> Self {
        Self {
            stored: CachePadded::default(),
            pinned: CachePadded::default(),
            neighbours: (config.caching.search() == Search::Neighbours)
                .then(|| Neighbourhood::new(config)),
            object_rules: ObjectRules::new(config),
            waiting: CachePadded::default(),
            waiting_by_name: table(config.pending_capacity.min(1 << 14).next_power_of_two()).into(),
        }
    }

    #[inline]
    fn waiting_for(&self, prefix: u64) -> &AtomicU32 {
        &self.waiting_by_name[prefix as usize & (self.waiting_by_name.len() - 1)]
    }

    pub fn start_waiting(&self, Awaited { hash, depth }: Awaited) {
        self.waiting.0.fetch_add(1, Relaxed);
        self.waiting.1[usize::from(depth)].fetch_add(1, Relaxed);
        self.waiting_for(hash).fetch_add(1, Relaxed);
    }

    pub fn stop_waiting(&self, Awaited { hash, depth }: Awaited) {
        self.waiting.0.fetch_sub(1, Relaxed);
        self.waiting.1[usize::from(depth)].fetch_sub(1, Relaxed);
        self.waiting_for(hash).fetch_sub(1, Relaxed);
    }

    #[inline(always)]
    pub fn any_waiting(&self) -> bool {
        self.waiting.0.load(Relaxed) != 0
    }

    /// No pending CanBePrefix Interest has more components.
    #[inline]
    pub fn deepest_waiting(&self) -> usize {
        match self.waiting.1.iter().rposition(|count| count.load(Relaxed) != 0) {
            Some(deepest) if deepest == DEPTHS - 1 => usize::MAX,
            deepest => deepest.unwrap_or(0),
        }
    }

    #[inline]
    pub fn may_be_waiting(&self, prefix: u64) -> bool {
        self.waiting_for(prefix).load(Relaxed) != 0
    }
}
