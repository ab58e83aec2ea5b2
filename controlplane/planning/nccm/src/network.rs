//! The map as a directed graph, with one more node that has every object (v₀ in the paper).
//!
//! That source has two arcs to each router. The load on the first is what the router's cache
//! holds, and the load on the second comes from the origin.

use std::ops::Range;

use cairn_model::Scenario;

/// Links come first, each beside its reverse, then the caches' arcs, then the origins'.
pub(crate) type ArcId = usize;

pub(crate) struct Network {
    /// Each router's capacity in chunks (c_k).
    pub caches: Vec<u32>,
    ends: Vec<(u32, u32)>,
    costs: Vec<f64>,
    incoming: Vec<Vec<ArcId>>,
    outgoing: Vec<Vec<ArcId>>,
    first_cache: ArcId,
}

impl Network {
    pub fn new(scenario: &Scenario) -> Self {
        let topology = scenario.topology();
        let source = topology.routers().len();
        let mut arcs = Vec::new();
        for link in topology.links() {
            let (one, other) = (link.source.index(), link.target.index());
            arcs.extend([(one, other, link.cost), (other, one, link.cost)]);
        }
        let first_cache = arcs.len();
        for cost in [0.0, scenario.origin_cost()] {
            arcs.extend((0..source).map(|router| (source, router, cost)));
        }
        let mut incoming = vec![Vec::new(); source + 1];
        let mut outgoing = incoming.clone();
        for (arc, &(from, to, _)) in arcs.iter().enumerate() {
            outgoing[from].push(arc);
            incoming[to].push(arc);
        }
        Self {
            caches: topology.routers().map(|router| scenario.cache(router)).collect(),
            ends: arcs.iter().map(|&(from, to, _)| (from as u32, to as u32)).collect(),
            costs: arcs.iter().map(|&(.., cost)| cost).collect(),
            incoming,
            outgoing,
            first_cache,
        }
    }

    pub fn routers(&self) -> usize {
        self.caches.len()
    }

    /// The node after the last router.
    pub fn source(&self) -> usize {
        self.routers()
    }

    pub fn nodes(&self) -> usize {
        self.routers() + 1
    }

    pub fn arcs(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    pub fn from(&self, arc: ArcId) -> usize {
        self.ends[arc].0 as usize
    }

    #[inline]
    pub fn to(&self, arc: ArcId) -> usize {
        self.ends[arc].1 as usize
    }

    /// What a chunk on `arc` adds to the objective.
    #[inline]
    pub fn cost(&self, arc: ArcId) -> f64 {
        self.costs[arc]
    }

    #[inline]
    pub fn incoming(&self, node: usize) -> &[ArcId] {
        &self.incoming[node]
    }

    #[inline]
    pub fn outgoing(&self, node: usize) -> &[ArcId] {
        &self.outgoing[node]
    }

    /// In the order of their routers.
    pub fn cache_arcs(&self) -> Range<ArcId> {
        self.first_cache..self.first_cache + self.routers()
    }

    pub fn cache_arc(&self, router: usize) -> ArcId {
        self.first_cache + router
    }

    /// The router whose cache `arc` stands for, if any.
    #[inline]
    pub fn holder(&self, arc: ArcId) -> Option<usize> {
        arc.checked_sub(self.first_cache).filter(|&router| router < self.routers())
    }

    /// Each arc's cost to an object with this origin, when a chunk of cache has a `price`.
    /// An arc that cannot be used costs infinitely much.
    pub fn priced(&self, origin: Option<usize>, price: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut costs = self.costs.clone();
        let (caches, origins) = costs[self.first_cache..].split_at_mut(self.routers());
        for (router, (cache, uplink)) in caches.iter_mut().zip(origins).enumerate() {
            *cache = if self.caches[router] > 0 { price(router) } else { f64::INFINITY };
            if origin.is_some_and(|origin| origin != router) {
                *uplink = f64::INFINITY;
            }
        }
        costs
    }

    /// What all the caches are worth at these prices.
    pub fn worth(&self, prices: &[f64]) -> f64 {
        self.caches.iter().zip(prices).map(|(&cache, price)| f64::from(cache) * price).sum()
    }
}
