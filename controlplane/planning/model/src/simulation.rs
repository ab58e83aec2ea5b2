//! How a scenario's network behaves in time. `docs/study/scenarios.md` describes each key.

use std::path::PathBuf;

use crate::RouterId;

/// The `[sim]` table and the failures. What is `None` is worked out from the map.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[expect(missing_docs, reason = "they are the file's keys")]
pub struct Simulation {
    pub overlap: bool,
    pub rate: f64,
    pub window: u32,
    pub chunk_bytes: u32,
    pub delay_ms: Option<f64>,
    pub origin_delay_ms: Option<f64>,
    pub bandwidth_mbps: Option<f64>,
    pub queue_ms: f64,
    pub loss: f64,
    pub timeout_ms: Option<u32>,
    pub retries: u32,
    /// Whether the file gives `retries`.
    pub has_retries: bool,
    pub max_pending: u32,
    pub detour_timeout_ms: Option<u32>,
    pub reroute_ms: f64,
    pub failures: Vec<Failure>,
    pub lab: Emulation,
}

/// The `[lab]` table, which only live routers heed.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Emulation {
    /// A link without a delay of its own takes its cost, in milliseconds, as in the simulator.
    pub cost_is_delay: bool,
    /// Queues drop early and at random, and not only when they are full.
    pub red: bool,
    /// A table of routes, in place of those of least cost.
    pub routes: Option<PathBuf>,
}

impl Default for Simulation {
    fn default() -> Self {
        Self {
            overlap: false,
            rate: 100_000.0,
            window: 8,
            chunk_bytes: 1024,
            delay_ms: None,
            origin_delay_ms: None,
            bandwidth_mbps: None,
            queue_ms: 100.0,
            loss: 0.0,
            timeout_ms: None,
            retries: 3,
            has_retries: false,
            max_pending: 1 << 16,
            detour_timeout_ms: None,
            reroute_ms: 0.0,
            failures: Vec::new(),
            lab: Emulation::default(),
        }
    }
}

/// What can fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    /// A router, which comes back with an empty store.
    Router(RouterId),
    /// The link with this index, in both directions.
    Link(usize),
}

/// One `[[failure]]`. Times count from the first request of the warm-up.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Failure {
    /// What fails.
    pub part: Part,
    /// When.
    pub at_s: f64,
    /// When it works again.
    pub until_s: Option<f64>,
}
