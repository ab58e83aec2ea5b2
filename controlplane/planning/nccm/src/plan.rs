//! A feasible solution: whole chunks on every arc, for every object.

use std::collections::BTreeMap;
use std::rc::Rc;

use cairn_model::Scenario;

use crate::figures::fetch;
use crate::network::{ArcId, Network};
use crate::problem::Problem;

/// Loads within which each requester of one object can draw all its chunks from the source.
pub(crate) struct Delivery {
    /// In the order of the arcs, without zeros. These are ℓ in the paper, and β on a cache's arc.
    pub loads: Vec<(ArcId, u32)>,
    pub cost: f64,
}

impl Delivery {
    pub fn new(network: &Network, loads: impl IntoIterator<Item = (ArcId, u32)>) -> Self {
        let loads: Vec<_> = loads.into_iter().filter(|&(_, chunks)| chunks > 0).collect();
        let costs = loads.iter().map(|&(arc, chunks)| network.cost(arc) * f64::from(chunks));
        Self { cost: costs.sum(), loads }
    }

    /// The routers that hold chunks, each with how many.
    pub fn holdings(&self, network: &Network) -> impl Iterator<Item = (usize, u32)> {
        let first = self.loads.partition_point(|&(arc, _)| arc < network.cache_arcs().start);
        self.loads[first..].iter().map_while(|&(arc, chunks)| Some((network.holder(arc)?, chunks)))
    }

    /// The load of every arc.
    pub fn spread(&self, network: &Network) -> Vec<u32> {
        let mut loads = vec![0; network.arcs()];
        self.loads.iter().for_each(|&(arc, chunks)| loads[arc] = chunks);
        loads
    }
}

/// Deliveries that together fit in the caches.
pub(crate) struct Plan {
    /// One for each of [`Problem::objects`].
    pub deliveries: Vec<Rc<Delivery>>,
}

impl Plan {
    pub fn cost(&self) -> f64 {
        self.deliveries.iter().map(|delivery| delivery.cost).sum()
    }

    /// What each cache has left.
    pub fn room(&self, network: &Network) -> Vec<u32> {
        let mut room = network.caches.clone();
        for (router, chunks) in self.deliveries.iter().flat_map(|it| it.holdings(network)) {
            room[router] -= chunks;
        }
        room
    }

    /// Objects of one group and size can trade deliveries without changing the objective, so the
    /// most popular get those with the nearest copies.
    pub fn favour_popular(&mut self, scenario: &Scenario, problem: &Problem) {
        let mut alike: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (index, object) in problem.objects.iter().enumerate() {
            alike.entry((object.group, object.chunks)).or_default().push(index);
        }
        for members in alike.values().filter(|members| members.len() > 1) {
            let object = &problem.objects[members[0]];
            let same =
                |a: &usize, b: &usize| Rc::ptr_eq(&self.deliveries[*a], &self.deliveries[*b]);
            let mut ranked = Vec::with_capacity(members.len());
            for run in members.chunk_by(same) {
                let delivery = &self.deliveries[run[0]];
                let held: Vec<_> = delivery.holdings(&problem.network).collect();
                let rates = scenario.demand().requesters(object.id);
                let costs = fetch(scenario, object, &held).into_iter().zip(rates);
                let cost: f64 = costs.map(|(fetch, (_, rate))| fetch.cost * rate).sum();
                ranked.extend(run.iter().map(|_| (cost, Rc::clone(delivery))));
            }
            ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
            for (&index, (_, delivery)) in members.iter().zip(ranked) {
                self.deliveries[index] = delivery;
            }
        }
    }
}
