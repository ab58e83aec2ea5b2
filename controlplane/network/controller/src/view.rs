//! What a controller sees of its network, for another thread to show.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use cairn_admin::{Fault, Savings, State};
use cairn_model::Topology;
use serde::{Serialize, Serializer};

use crate::Round;
use crate::placement::Placement;

/// Where a controller puts each new [`View`]. Its clones show the same.
#[derive(Clone, Debug, Default)]
pub struct Window(Arc<Mutex<Option<Arc<View>>>>);

impl Window {
    /// `None` while the controller has no router, or that router no map.
    pub fn view(&self) -> Option<Arc<View>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(crate) fn show(&self, view: Option<View>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = view.map(Arc::new);
    }
}

/// The network at one moment. Routers are referred to by their place in `routers`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct View {
    /// The map, with what has dropped off it. It stays the same `Arc` until it changes.
    #[serde(skip)]
    pub topology: Arc<Topology>,
    pub(crate) routers: Vec<RouterView>,
    pub(crate) links: Vec<LinkView>,
    pub(crate) round: Option<Round>,
    pub(crate) round_age_s: Option<f64>,
    /// How often each router is asked.
    pub(crate) report_period_s: f64,
    pub(crate) warnings: Vec<String>,
    /// In the last minute.
    pub(crate) savings: Option<Savings>,
    #[serde(skip)]
    pub(crate) total: Savings,
    /// How many objects are placed.
    pub(crate) placed: usize,
    #[serde(rename = "objects", serialize_with = "most_wanted")]
    pub(crate) placement: Arc<Placement>,
    #[serde(skip)]
    pub(crate) made: Instant,
}

fn most_wanted<S: Serializer>(placement: &Placement, out: S) -> Result<S::Ok, S::Error> {
    placement.most_wanted.serialize(out)
}

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct RouterView {
    pub name: String,
    /// It is on the map now.
    pub up: bool,
    pub state: State,
    pub controller: bool,
    pub origin: bool,
    /// The chunks that a plan may place there.
    pub cache: u32,
    /// `None` unless it has reported lately.
    pub store: Option<StoreView>,
    /// Since its last report.
    pub age_s: Option<f64>,
    /// In the last minute. The estimate is for a network that has LRU everywhere.
    pub savings: Option<Savings>,
    pub faults: Vec<Fault>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct StoreView {
    pub stored: u64,
    pub planned: u64,
    pub missing: u64,
    /// Hits and misses a second.
    pub rates: Option<[f64; 2]>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct LinkView {
    pub ends: [usize; 2],
    pub up: bool,
    pub state: State,
    /// That of a lost link is its last, or 1 if this controller has never seen it up.
    pub cost: f64,
    /// What each end has sent to the other since its data plane started.
    pub bytes: [Option<u64>; 2],
    pub bits_per_s: [Option<f64>; 2],
}
