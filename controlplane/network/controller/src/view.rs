//! What a controller sees of its network, for another thread to show.

use std::sync::{Arc, Mutex, PoisonError};

use cairn_model::Topology;
use serde::Serialize;

use crate::Round;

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
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct View {
    /// The map, with what has lately dropped off it. It stays the same `Arc` until it changes.
    #[serde(skip)]
    pub topology: Arc<Topology>,
    pub(crate) routers: Vec<RouterView>,
    pub(crate) links: Vec<LinkView>,
    pub(crate) round: Option<Round>,
    pub(crate) warnings: Vec<String>,
    /// The most wanted of those that are placed.
    pub(crate) objects: Vec<ObjectView>,
    /// All that are.
    pub(crate) placed: usize,
}

#[derive(Debug, Default, Serialize)]
pub(crate) struct RouterView {
    pub name: String,
    /// It is on the map now.
    pub up: bool,
    pub controller: bool,
    pub origin: bool,
    /// The chunks that a plan may place there.
    pub cache: u32,
    /// `None` unless it has reported lately.
    pub store: Option<StoreView>,
}

#[derive(Debug, Serialize)]
pub(crate) struct StoreView {
    pub stored: u64,
    pub planned: u64,
    pub missing: u64,
    /// Hits and misses a second.
    pub rates: Option<[f64; 2]>,
}

#[derive(Debug, Serialize)]
pub(crate) struct LinkView {
    pub ends: [usize; 2],
    pub up: bool,
    pub cost: f64,
    /// What each end has sent to the other since its data plane started.
    pub bytes: [Option<u64>; 2],
    pub bits_per_s: [Option<f64>; 2],
}

#[derive(Debug, Serialize)]
pub(crate) struct ObjectView {
    pub name: String,
    /// Aged, over all routers.
    pub requests: f64,
    /// The routers that hold it, each with its chunks.
    pub copies: Vec<(usize, u32)>,
}
