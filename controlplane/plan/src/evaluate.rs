//! The exact expected cost and hit rate of a placement.

use std::collections::HashMap;

use cairn_model::{ObjectId, RouterId, Scenario};

use crate::placement::Placement;
use crate::routing::Holders;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Figures {
    pub mean_cost: f64,
    pub byte_hit_rate: f64,
}

/// Sums over chunks, each weighted by its rate.
#[derive(Default)]
struct Totals {
    cost: f64,
    hits: f64,
    misses: f64,
}

pub(crate) fn evaluate(scenario: &Scenario, placement: &Placement<'_>) -> Figures {
    let (catalogue, demand) = (scenario.catalogue(), scenario.demand());
    let placed = placement.by_object();
    let mut totals = Totals::default();
    let mut miss_costs: HashMap<Option<RouterId>, f64> = HashMap::new();
    let nobody = Holders::new(Vec::new());
    for &object in demand.ranking() {
        match placed.get(&object) {
            Some(holders) => totals.add(scenario, object, holders),
            // With clients alike, the long tail of unplaced objects needs no loop over clients.
            None if demand.is_uniform() => {
                let origin = catalogue.origin(object);
                let cost = miss_costs.entry(origin).or_insert_with(|| {
                    let clients = demand.clients().iter();
                    let sum: f64 =
                        clients.map(|&client| scenario.cost_to_origin(client, origin)).sum();
                    sum / demand.clients().len() as f64
                });
                let weight = demand.popularity(object) * f64::from(catalogue.chunks(object));
                totals.cost += weight * *cost;
                totals.misses += weight;
            }
            None => totals.add(scenario, object, &nobody),
        }
    }
    let requested = totals.hits + totals.misses;
    Figures { mean_cost: totals.cost / requested, byte_hit_rate: totals.hits / requested }
}

impl Totals {
    fn add(&mut self, scenario: &Scenario, object: ObjectId, holders: &Holders) {
        let origin = scenario.catalogue().origin(object);
        let chunks = scenario.catalogue().chunks(object);
        for (client, rate) in scenario.demand().requesters(object) {
            let paths = scenario.topology().paths_from(client);
            let cost_to_origin = scenario.cost_to_origin(client, origin);
            let (mut cost, mut hits) = (0.0, 0);
            holders.nearest(paths, cost_to_origin, |run, holder| {
                cost += f64::from(run.end - run.start) * paths.cost(holder);
                hits += run.end - run.start;
            });
            let misses = f64::from(chunks - hits);
            self.cost += rate * (cost + misses * cost_to_origin);
            self.hits += rate * f64::from(hits);
            self.misses += rate * misses;
        }
    }
}
