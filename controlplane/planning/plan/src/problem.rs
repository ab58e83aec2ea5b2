//! A scenario as the optimisers see it: askers, holders and the costs between them.
//!
//! An asker is a router with demand and a holder one with a cache. Both are numbered from 0, and
//! objects by their place in the network's ranking. Searches work in `f32`, on costs and rates
//! scaled to at most 1. Figures and proofs come from the exact values.

use std::collections::BTreeMap;

use cairn_model::{ObjectId, RouterId, Scenario};
use rayon::prelude::*;

use crate::placement::Placement;
use crate::reach::{Reach, hops_from};

/// The scaled cost of a copy that is of no use. It is dearer than any origin.
pub(crate) const FAR: f32 = 2.0;
/// Scaled values below this count as zero, so that their products stay normal numbers.
const SMALLEST: f64 = 1e-14;

/// For each object, its holders, each with its number of chunks.
pub(crate) type Copies = Vec<Vec<(u32, u32)>>;

/// What a plan must keep to, beside the sizes of the caches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Limits {
    /// K: the most routers that hold any part of one object.
    pub copies: Option<u32>,
    /// r: see [`Reach`].
    pub radius: Option<u32>,
}

pub(crate) struct Problem<'a> {
    pub scenario: &'a Scenario,
    pub objects: &'a [ObjectId],
    pub askers: &'a [RouterId],
    pub holders: Vec<RouterId>,
    pub rooms: Vec<u32>,
    /// What a scaled cost of 1 stands for.
    pub cost_unit: f64,
    /// What a scaled rate of 1 stands for.
    pub rate_unit: f64,
    /// K, where it is below the number of holders.
    pub most_copies: Option<usize>,
    /// One, unless a radius makes what an asker can reach depend on the origin.
    pub views: Vec<View>,
    view_of: BTreeMap<Option<RouterId>, usize>,
    asker_of: Vec<u32>,
    largest_room: u32,
    /// Costs are utility lost, and every miss costs 1.
    is_utility: bool,
}

/// The cost from each asker to each holder.
pub(crate) struct View {
    /// Infinite where the holder is out of reach.
    pub exact: Vec<Vec<f64>>,
    pub by_asker: Vec<Vec<f32>>,
    pub by_holder: Vec<Vec<f32>>,
}

/// One asker's demand for one object, scaled.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Want {
    pub asker: u32,
    pub rate: f32,
    /// The cost to the origin.
    pub miss: f32,
}

pub(crate) fn scaled(value: f64, unit: f64) -> f32 {
    let value = value / unit;
    if value < SMALLEST { 0.0 } else { (value as f32).min(FAR) }
}

/// What a copy so many hops away is worth less than a router's own.
pub(crate) fn utility_lost(hops: u32, radius: u32) -> f64 {
    if hops <= radius { 1.0 - 1.0 / f64::from(hops + 1) } else { f64::INFINITY }
}

/// The routers that have a cache.
pub(crate) fn holders(scenario: &Scenario) -> Vec<RouterId> {
    scenario.topology().routers().filter(|&router| scenario.cache(router) > 0).collect()
}

/// The origins of the objects that are asked for.
pub(crate) fn origins(scenario: &Scenario) -> Vec<Option<RouterId>> {
    let wanted = scenario.demand().ranking().iter();
    let origins = wanted.map(|&object| scenario.catalogue().origin(object));
    std::collections::BTreeSet::from_iter(origins).into_iter().collect()
}

/// The chunks that a request wants, on average.
pub(crate) fn requested(scenario: &Scenario) -> f64 {
    let (catalogue, demand) = (scenario.catalogue(), scenario.demand());
    let chunks = |&it: &ObjectId| demand.popularity(it) * f64::from(catalogue.chunks(it));
    demand.ranking().iter().map(chunks).sum()
}

impl<'a> Problem<'a> {
    /// The least mean cost.
    pub fn of_cost(scenario: &'a Scenario, limits: Limits) -> Self {
        let (topology, origins) = (scenario.topology(), origins(scenario));
        let clients = scenario.demand().clients().iter();
        let misses = clients
            .flat_map(|&client| origins.iter().map(move |&it| scenario.cost_to_origin(client, it)));
        let mut problem = Self::new(scenario, misses.fold(0.0, f64::max), false);
        let distinct = if limits.radius.is_some() { &origins[..] } else { &origins[..1] };
        for &origin in distinct {
            problem.view_of.insert(origin, problem.views.len());
            problem.add_view(|asker| {
                let reach = Reach::new(topology, limits.radius, asker, origin);
                move |to| if reach.has(to) { topology.cost(asker, to) } else { f64::INFINITY }
            });
        }
        let copies = limits.copies.map(|copies| copies as usize);
        problem.most_copies = copies.filter(|&copies| copies < problem.holders.len());
        problem
    }

    /// The least loss of utility, which is 1 / (hops + 1) within the radius and 0 beyond it.
    pub fn of_utility(scenario: &'a Scenario, radius: u32) -> Self {
        let mut problem = Self::new(scenario, 1.0, true);
        problem.add_view(|asker| {
            let hops = hops_from(scenario.topology(), [asker]);
            move |to: RouterId| utility_lost(hops[to.index()], radius)
        });
        problem
    }

    fn new(scenario: &'a Scenario, dearest: f64, is_utility: bool) -> Self {
        let (demand, holders) = (scenario.demand(), holders(scenario));
        let rooms = Vec::from_iter(holders.iter().map(|&router| scenario.cache(router)));
        let mut asker_of = vec![u32::MAX; scenario.topology().routers().len()];
        (0..).zip(demand.clients()).for_each(|(at, client)| asker_of[client.index()] = at);
        Self {
            scenario,
            objects: demand.ranking(),
            askers: demand.clients(),
            holders,
            largest_room: rooms.iter().copied().max().unwrap_or(0),
            rooms,
            cost_unit: if dearest > 0.0 { dearest } else { 1.0 },
            rate_unit: demand.popularity(demand.ranking()[0]),
            most_copies: None,
            views: Vec::new(),
            view_of: BTreeMap::new(),
            asker_of,
            is_utility,
        }
    }

    fn add_view<F: Fn(RouterId) -> f64>(&mut self, costs_from: impl Fn(RouterId) -> F + Sync) {
        let row = |&asker| self.holders.iter().copied().map(costs_from(asker)).collect();
        let exact: Vec<Vec<f64>> = self.askers.par_iter().map(row).collect();
        let scale = |row: &Vec<f64>| row.iter().map(|&it| scaled(it, self.cost_unit)).collect();
        let by_asker: Vec<Vec<f32>> = exact.iter().map(scale).collect();
        let column = |holder| by_asker.iter().map(|row| row[holder]).collect();
        let by_holder = (0..self.holders.len()).map(column).collect();
        self.views.push(View { exact, by_asker, by_holder });
    }

    /// The pairs of an asker and a holder.
    pub fn pairs(&self) -> usize {
        self.askers.len() * self.holders.len()
    }

    /// Those of them that are two routers within reach of each other.
    pub fn neighbourly_pairs(&self) -> u64 {
        let rows = self.askers.iter().zip(&self.views[0].by_asker);
        let pairs = rows.flat_map(|(asker, costs)| {
            self.holders
                .iter()
                .zip(costs)
                .filter(move |&(holder, &cost)| holder != asker && cost < FAR)
        });
        pairs.count() as u64
    }

    pub fn origin(&self, object: usize) -> Option<RouterId> {
        self.scenario.catalogue().origin(self.objects[object]).filter(|_| !self.is_utility)
    }

    pub fn view_index(&self, object: usize) -> usize {
        self.view_of.get(&self.origin(object)).copied().unwrap_or(0)
    }

    pub fn view(&self, object: usize) -> &View {
        &self.views[self.view_index(object)]
    }

    /// The chunks of an object that can be cached at all, since every copy starts at chunk 0.
    pub fn size(&self, object: usize) -> u32 {
        self.scenario.catalogue().chunks(self.objects[object]).min(self.largest_room)
    }

    pub fn popularity(&self, object: usize) -> f64 {
        self.scenario.demand().popularity(self.objects[object])
    }

    /// The exact cost of a chunk that no cache serves.
    pub fn miss(&self, asker: usize, origin: Option<RouterId>) -> f64 {
        if self.is_utility { 1.0 } else { self.scenario.cost_to_origin(self.askers[asker], origin) }
    }

    /// The askers for an object, with their exact rates.
    pub fn rates(&self, object: usize) -> impl Iterator<Item = (usize, f64)> {
        let requesters = self.scenario.demand().requesters(self.objects[object]);
        requesters.map(|(router, rate)| (self.asker_of[router.index()] as usize, rate))
    }

    /// The demand for an object, with rates in units of `rate_unit`.
    pub fn wants(&self, object: usize, rate_unit: f64) -> impl Iterator<Item = Want> {
        let origin = self.origin(object);
        self.rates(object).map(move |(asker, rate)| Want {
            asker: asker as u32,
            rate: scaled(rate, rate_unit),
            miss: scaled(self.miss(asker, origin), self.cost_unit),
        })
    }

    pub fn requested(&self) -> f64 {
        requested(self.scenario)
    }

    pub fn placement(&self, copies: &Copies) -> Placement<'a> {
        let mut placement = Placement::empty(self.scenario);
        for (&object, copies) in self.objects.iter().zip(copies) {
            for &(holder, chunks) in copies {
                placement.store_up_to(self.holders[holder as usize], object, chunks);
            }
        }
        placement
    }

    /// What `held_at` gives for each router, less the objects that nobody asks for.
    pub fn copies<I>(&self, held_at: impl Fn(RouterId) -> I) -> Copies
    where
        I: IntoIterator<Item = (ObjectId, u32)>,
    {
        let mut ranks = vec![usize::MAX; self.scenario.catalogue().objects().len()];
        self.objects.iter().enumerate().for_each(|(rank, object)| ranks[object.index()] = rank);
        let mut copies = vec![Vec::new(); self.objects.len()];
        for (holder, &router) in (0..).zip(&self.holders) {
            for (object, chunks) in held_at(router) {
                let rank = ranks[object.index()];
                if let Some(copies) = copies.get_mut(rank) {
                    copies.push((holder, chunks.min(self.size(rank))));
                }
            }
        }
        copies
    }
}
