//! A network with its content and its demand.

use std::path::Path;

use cairn_input::InputError;

use crate::{Catalogue, Demand, RouterId, Topology, Warning, files};

/// Everything that a scenario file describes.
#[derive(Debug)]
pub struct Scenario {
    pub(crate) seed: u64,
    pub(crate) topology: Topology,
    pub(crate) caches: Vec<u32>,
    pub(crate) catalogue: Catalogue,
    pub(crate) origin_cost: f64,
    pub(crate) demand: Demand,
    pub(crate) warmup: u64,
    pub(crate) requests: u64,
    pub(crate) radius: Option<u32>,
    pub(crate) warnings: Vec<Warning>,
}

impl Scenario {
    /// Reads a scenario file and the files that it names.
    pub fn read(path: &Path) -> Result<Self, InputError> {
        files::scenario::read(path)
    }

    /// The seed of every random choice.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// The map.
    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    /// How many chunks `router` can hold.
    pub fn cache(&self, router: RouterId) -> u32 {
        self.caches[router.index()]
    }

    /// The objects.
    pub fn catalogue(&self) -> &Catalogue {
        &self.catalogue
    }

    /// The cost of the last hop, from an origin's router to the origin.
    pub fn origin_cost(&self) -> f64 {
        self.origin_cost
    }

    /// The whole cost from `router` to an origin, as [`Catalogue::origin`] gives it.
    pub fn cost_to_origin(&self, router: RouterId, origin: Option<RouterId>) -> f64 {
        self.origin_cost + origin.map_or(0.0, |origin| self.topology.cost(origin, router))
    }

    /// Who asks for what.
    pub fn demand(&self) -> &Demand {
        &self.demand
    }

    /// How many requests to make, over the whole network, before measuring.
    pub fn warmup(&self) -> u64 {
        self.warmup
    }

    /// How many requests to measure.
    pub fn requests(&self) -> u64 {
        self.requests
    }

    /// The hops within which routers cooperate, for the algorithms that have such a limit.
    pub fn radius(&self) -> Option<u32> {
        self.radius
    }

    /// What was left out, merged or assumed while reading.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }
}
