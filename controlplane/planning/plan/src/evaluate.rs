//! The exact expected cost, hit rate and footprint of a placement.

use std::collections::BTreeMap;

use cairn_model::{RouterId, Scenario};
use rayon::prelude::*;

use crate::placement::Placement;
use crate::reach::Reaches;
use crate::routing::Holders;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Figures {
    pub mean_cost: f64,
    pub byte_hit_rate: f64,
    pub footprint_reduction: Option<f64>,
}

/// Sums over chunks, each weighted by its rate.
#[derive(Clone, Copy, Default)]
struct Totals {
    cost: f64,
    hits: f64,
    misses: f64,
    hops: f64,
    hops_without_caches: f64,
}

/// With a radius, a client uses only the copies within its [`Reaches`].
pub(crate) fn evaluate(
    scenario: &Scenario,
    placement: &Placement<'_>,
    radius: Option<u32>,
) -> Figures {
    let (catalogue, demand) = (scenario.catalogue(), scenario.demand());
    let placed = placement.by_object();
    let nobody = Holders::new(Vec::new());
    let holders = |object| placed.get(&object).unwrap_or(&nobody);
    // With one taste, objects that have the same origin, size and holders count as one.
    let mut alike = BTreeMap::<_, f64>::new();
    for &object in demand.ranking().iter().filter(|_| demand.is_shared()) {
        let (chunks, rate) = (catalogue.chunks(object), demand.popularity(object));
        let (chunks, rate) = if placed.contains_key(&object) {
            (chunks, rate)
        } else {
            (1, rate * f64::from(chunks))
        };
        *alike.entry((catalogue.origin(object), chunks, holders(object))).or_default() += rate;
    }
    let clients = demand.clients().par_iter().map(|&router| {
        let (mut client, fraction) =
            (Client::new(scenario, router, radius), demand.fraction(router));
        for (&(origin, chunks, holders), rate) in &alike {
            client.add(origin, chunks, holders, fraction * rate);
        }
        for (object, rate) in demand.at(router).take_while(|_| !demand.is_shared()) {
            client.add(catalogue.origin(object), catalogue.chunks(object), holders(object), rate);
        }
        client.totals
    });
    let totals: Vec<Totals> = clients.collect();
    let sum = |of: fn(&Totals) -> f64| totals.iter().map(of).sum::<f64>();
    let requested = sum(|it| it.hits + it.misses);
    Figures {
        mean_cost: sum(|it| it.cost) / requested,
        byte_hit_rate: sum(|it| it.hits) / requested,
        footprint_reduction: Some(1.0 - sum(|it| it.hops) / sum(|it| it.hops_without_caches)),
    }
}

struct Client<'a> {
    scenario: &'a Scenario,
    router: RouterId,
    reaches: Reaches<'a>,
    totals: Totals,
}

impl<'a> Client<'a> {
    fn new(scenario: &'a Scenario, router: RouterId, radius: Option<u32>) -> Self {
        let reaches = Reaches::new(scenario.topology(), radius, router);
        Self { scenario, router, reaches, totals: Totals::default() }
    }

    fn add(&mut self, origin: Option<RouterId>, chunks: u32, holders: &Holders, rate: f64) {
        let Self { scenario, router, .. } = *self;
        let paths = scenario.topology().paths_from(router);
        let cost_to_origin = scenario.cost_to_origin(router, origin);
        let hops_to_origin = f64::from(1 + origin.map_or(0, |origin| paths.hops(origin)));
        let (mut cost, mut hops, mut hits) = (0.0, 0.0, 0);
        holders.nearest(paths, self.reaches.to(origin), cost_to_origin, |run, holder| {
            cost += f64::from(run.end - run.start) * paths.cost(holder);
            hops += f64::from(run.end - run.start) * f64::from(paths.hops(holder));
            hits += run.end - run.start;
        });
        let (totals, misses) = (&mut self.totals, f64::from(chunks - hits));
        totals.cost += rate * (cost + misses * cost_to_origin);
        totals.hits += rate * f64::from(hits);
        totals.misses += rate * misses;
        totals.hops += rate * (hops + misses * hops_to_origin);
        totals.hops_without_caches += rate * f64::from(chunks) * hops_to_origin;
    }
}
