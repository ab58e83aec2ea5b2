//! The limit from letting each client fill every cache to suit itself alone.
//!
//! A client's cost is the integral, over distance t, of its demand that is served from beyond t.
//! That demand is at least what has its origin beyond t, less the most popular chunks that fit in
//! the caches within t. No placement does better at any t, so none does better in the integral.

use std::collections::BTreeMap;

use cairn_model::{RouterId, Scenario};

/// A lower limit on the sum over requested chunks of rate times cost.
pub(super) fn total_cost(scenario: &Scenario) -> f64 {
    let demand = scenario.demand();
    let shared = demand.is_uniform().then(|| Profile::of(scenario, demand.clients()[0]));
    let cost = |&client: &RouterId| match &shared {
        Some(profile) => profile.least_cost(scenario, client),
        None => Profile::of(scenario, client).least_cost(scenario, client),
    };
    demand.clients().iter().map(cost).sum()
}

/// One client's demand, in chunks times rate.
struct Profile {
    /// Running totals of chunks and of demand, from zero and down the client's ranking.
    top: Vec<(u64, f64)>,
    by_origin: BTreeMap<Option<RouterId>, f64>,
}

enum Reached {
    Cache(u32),
    Origin(f64),
}

impl Profile {
    fn of(scenario: &Scenario, client: RouterId) -> Self {
        let mut total = (0, 0.0);
        let mut profile = Self { top: vec![total], by_origin: BTreeMap::new() };
        for (object, rate) in scenario.demand().at(client) {
            let chunks = scenario.catalogue().chunks(object);
            let demand = rate * f64::from(chunks);
            total = (total.0 + u64::from(chunks), total.1 + demand);
            profile.top.push(total);
            *profile.by_origin.entry(scenario.catalogue().origin(object)).or_default() += demand;
        }
        profile
    }

    /// The most demand that `room` chunks can meet.
    fn met_by(&self, room: u64) -> f64 {
        let next = self.top.partition_point(|&(chunks, _)| chunks <= room);
        let (chunks, demand) = self.top[next - 1];
        demand
            + self.top.get(next).map_or(0.0, |&(more_chunks, more_demand)| {
                (more_demand - demand) * (room - chunks) as f64 / (more_chunks - chunks) as f64
            })
    }

    fn least_cost(&self, scenario: &Scenario, client: RouterId) -> f64 {
        let topology = scenario.topology();
        let caches = topology
            .routers()
            .map(|router| (topology.cost(client, router), Reached::Cache(scenario.cache(router))));
        let origins = self.by_origin.iter().map(|(&origin, &demand)| {
            (scenario.cost_to_origin(client, origin), Reached::Origin(demand))
        });
        let mut outward: Vec<(f64, Reached)> = caches.chain(origins).collect();
        outward.sort_by(|a, b| a.0.total_cmp(&b.0));

        let mut origin_beyond: f64 = self.by_origin.values().sum();
        let mut origins_left = self.by_origin.len();
        let (mut room, mut covered, mut cost) = (0, 0.0, 0.0);
        for (distance, reached) in outward {
            // Past the last origin only rounding is left, which a far cache would magnify.
            if origins_left == 0 {
                break;
            }
            cost += (distance - covered) * (origin_beyond - self.met_by(room)).max(0.0);
            covered = distance;
            match reached {
                Reached::Cache(chunks) => room += u64::from(chunks),
                Reached::Origin(demand) => {
                    origin_beyond -= demand;
                    origins_left -= 1;
                }
            }
        }
        cost
    }
}
