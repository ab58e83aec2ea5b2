use std::sync::Arc;
use std::time::Duration;

use cairn_steer::Steering;
use cairn_tables::{FaceId, NameHasher, Samples, Sketch};
use cairn_wire::{NameBuf, RouterId};
use sha2::{Digest, Sha256};

use crate::{Caching, ObjectRule};

/// What is fixed for the life of a router's engines.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EngineConfig {
    /// What detours call this router.
    pub router: RouterId,
    /// The hash that the router's tables are built with.
    pub hasher: NameHasher,
    /// How many engines there are, and which owns a name.
    pub steering: Steering,
    /// For nonces and admission.
    pub seed: u64,
    /// Data packets in the store, over all engines.
    pub store_capacity: usize,
    /// Published settings may raise the capacity this far, if it is higher.
    pub store_max_capacity: usize,
    /// The store's memory for packets, over all engines. By default any packets fit.
    pub store_bytes: Option<usize>,
    /// Whether the store finds longer names for CanBePrefix. That costs time and memory for every
    /// packet, which a caller that sends no such Interest can save.
    pub store_by_prefix: bool,
    /// Which packets the store takes.
    pub caching: Caching,
    /// The faces that digests are sent on.
    pub peers: Vec<FaceId>,
    /// How many other routers' digests there is room for, and their bytes together.
    pub max_digests: usize,
    /// See `max_digests`.
    pub max_digest_bytes: usize,
    /// Slots in each engine's PIT. An ordinary Interest takes one.
    pub pending_capacity: usize,
    /// How long a detour may take before the Interest goes to the origin instead.
    pub detour_timeout: Duration,
    /// The producer regions that this router is in. A hint that leads to one has arrived.
    pub regions: Vec<NameBuf>,
    /// Where clients' requests are counted, if they are.
    pub sketch: Option<Arc<Sketch>>,
    /// What counts as an object under some prefixes, the longest first.
    pub object_rules: Vec<(NameBuf, ObjectRule)>,
    /// A packet is pinned only once the control process has checked it and handed it back.
    pub pins_are_checked: bool,
    /// Now and then the control process is told which objects of its assignment are asked for.
    pub reports_uses: bool,
    /// Where samples of the answers go, if anywhere.
    #[doc(hidden)]
    pub samples: Option<Arc<Samples>>,
    /// Without it every packet takes the general path, to the same end.
    #[doc(hidden)]
    pub fast_path: bool,
}

/// A key for one purpose, which tells nothing of `key`.
fn derive(key: u64, purpose: &str) -> u64 {
    let digest = Sha256::new_with_prefix(key.to_le_bytes()).chain_update(purpose).finalize();
    bytemuck::pod_read_unaligned(&digest[..8])
}

impl EngineConfig {
    /// The most that either capacity may be.
    pub const MAX_CAPACITY: usize = 1 << 26;

    /// One engine with the default sizes. `key` is that of the tables' hash. The steering key and
    /// the seed are derived from it, since outsiders see which worker has a name, and the nonces.
    pub fn new(router: RouterId, key: u64) -> Self {
        Self {
            router,
            hasher: NameHasher::new(key),
            steering: Steering { key: derive(key, "steering"), workers: 1 },
            seed: derive(key, "seed"),
            store_capacity: 65536,
            store_max_capacity: 0,
            store_bytes: None,
            store_by_prefix: true,
            caching: Caching::default(),
            peers: Vec::new(),
            max_digests: 4096,
            max_digest_bytes: 256 << 20,
            pending_capacity: 65536,
            detour_timeout: Duration::from_millis(100),
            regions: Vec::new(),
            sketch: None,
            object_rules: Vec::new(),
            pins_are_checked: false,
            reports_uses: false,
            samples: None,
            fast_path: true,
        }
    }

    pub(crate) fn largest_store(&self) -> usize {
        self.store_capacity.max(self.store_max_capacity)
    }

    /// Names spread evenly, so twice an even part is room enough for one engine.
    pub(crate) fn store_slots(&self) -> usize {
        self.largest_store().min(2 * self.largest_store() / self.steering.workers as usize + 1024)
    }
}
