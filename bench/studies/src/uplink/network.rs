//! A scenario's routers, parted into boxes and hub.

use cairn_model::{RouterId, Scenario};
use cairn_plan::Algorithm;

#[derive(Clone, Debug)]
pub(super) struct Network {
    pub scenario: Scenario,
    is_box: Vec<bool>,
}

impl Network {
    pub fn new(scenario: &Scenario) -> Self {
        let mut is_box = vec![false; scenario.topology().routers().len()];
        Algorithm::set_top_boxes(scenario).iter().for_each(|it| is_box[it.index()] = true);
        Self { scenario: scenario.clone(), is_box }
    }

    /// The same roles, for a scenario with the same map and clients.
    pub fn with(&self, scenario: Scenario) -> Self {
        Self { scenario, is_box: self.is_box.clone() }
    }

    pub fn is_box(&self, router: RouterId) -> bool {
        self.is_box[router.index()]
    }

    /// Whether a chunk from `holder`'s cache to `client` counts against an uplink. What a box only
    /// forwards does not.
    pub fn is_upload(&self, holder: RouterId, client: RouterId) -> bool {
        holder != client && self.is_box(holder)
    }

    pub fn boxes(&self) -> impl Iterator<Item = RouterId> {
        self.scenario.topology().routers().filter(|&it| self.is_box(it))
    }

    pub fn hub(&self) -> impl Iterator<Item = RouterId> {
        self.scenario.topology().routers().filter(|&it| !self.is_box(it))
    }

    /// The chunks that the hub can hold, and those that the boxes can.
    pub fn storage(&self) -> [u64; 2] {
        let cache = |router| u64::from(self.scenario.cache(router));
        [self.hub().map(cache).sum(), self.boxes().map(cache).sum()]
    }
}
