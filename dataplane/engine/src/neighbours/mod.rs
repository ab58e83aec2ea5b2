//! Neighbour search, after Wang, *Content, Topology and Cooperation in In-network Caching*, 4.2.
//!
//! Every engine lists its names in a [`Holdings`]. The first engine makes one digest of them all
//! and sends it to the peers, page by page. It also takes in the peers' pages, and is the only
//! writer of the [`Digests`] that every engine reads. A digest is advice, so a reader that meets a
//! page half written loses at most a hit or a detour, and relaxed atomics are enough.

mod bloom;
mod digests;
mod holdings;
mod loop_filter;
mod page;
mod sender;

pub(crate) use self::bloom::Probe;
pub(crate) use self::digests::{Digests, Intake, Source};
pub(crate) use self::holdings::Holdings;
pub(crate) use self::loop_filter::LoopFilter;
pub(crate) use self::page::Page;
pub(crate) use self::sender::{Held, Sender};
use crate::EngineConfig;

/// What the engines of a router that searches share.
#[derive(Debug)]
pub(crate) struct Neighbourhood {
    pub holdings: Box<[Holdings]>,
    pub digests: Digests,
}

impl Neighbourhood {
    pub fn new(config: &EngineConfig) -> Self {
        let holdings = (0..config.steering.workers).map(|_| Holdings::new(config.store_slots()));
        Self { holdings: holdings.collect(), digests: Digests::new(config) }
    }
}

/// What only the first engine has.
#[derive(Debug)]
pub(crate) struct Exchange {
    pub sender: Sender,
    pub intake: Intake,
}

impl Exchange {
    pub fn new(config: &EngineConfig) -> Self {
        Self { sender: Sender::new(config), intake: Intake::new(config) }
    }
}

impl EngineConfig {
    /// The size of this router's digest under neighbour search.
    pub fn digest_bytes(&self) -> usize {
        bloom::blocks_for(self.largest_store(), self.caching.false_positives)
            * size_of::<bloom::Block>()
    }
}
