//! The limit from relaxing the rule that each request has exactly one source.
//!
//! Give each client and object a price between zero and the cost to the origin. A request then
//! costs at least its price, less the amount by which each copy is nearer than that price. Summed
//! over requests, each cache's part depends on that cache alone and is greatest for a greedy
//! filling. So any prices give a limit, and subgradient steps only look for better ones.

use std::ops::Range;

use cairn_model::{RouterId, Scenario};

/// Pairs of a request and a cache that may be looked at in all: a few tenths of a second.
const WORK: usize = 150_000_000;
/// With fewer rounds the prices are still far off, and the attempt is skipped.
const FEWEST_ROUNDS: usize = 60;
const MOST_ROUNDS: usize = 500;

/// A lower limit on the sum over requested chunks of rate times cost. `uncached` is that sum
/// without caches.
pub(super) fn total_cost(scenario: &Scenario, uncached: f64) -> f64 {
    let demand = scenario.demand();
    let routers = scenario.topology().routers();
    let caches: Vec<RouterId> = routers.filter(|&router| scenario.cache(router) > 0).collect();
    let affordable = WORK / caches.len().max(COST_OF_A_REQUEST);
    let requests = demand.ranking().iter().flat_map(|&object| demand.requesters(object));
    let rounds = affordable / requests.take(affordable / FEWEST_ROUNDS + 1).count().max(1);
    if caches.is_empty() || rounds < FEWEST_ROUNDS {
        return 0.0;
    }
    let rounds = rounds.min(MOST_ROUNDS);
    let mut problem = Relaxation::new(scenario, &caches);
    let (mut best, mut boldness, mut stalled) = (0.0, 1.0, 0);
    for _ in 0..rounds {
        let limit = problem.solve();
        if limit > best {
            (best, stalled) = (limit, 0);
        } else if stalled >= rounds / 50 {
            (boldness, stalled) = (boldness / 2.0, 0);
        } else {
            stalled += 1;
        }
        if !problem.step(boldness * (uncached - limit)) {
            break;
        }
    }
    best
}

/// The bookkeeping for a request, in looks at a cache. It dominates where caches are few.
const COST_OF_A_REQUEST: usize = 16;

struct Request {
    client: usize,
    rate: f64,
    cost_to_origin: f64,
    price: f64,
    /// One less the copies that are nearer than the price.
    slope: f64,
}

struct Object {
    chunks: f64,
    requests: Range<usize>,
}

struct Relaxation {
    capacities: Vec<f64>,
    /// From each router to each cache.
    costs: Vec<Vec<f64>>,
    objects: Vec<Object>,
    requests: Vec<Request>,
    /// For each object and cache: what holding a chunk earns, and then the fraction held.
    cells: Vec<f64>,
}

impl Relaxation {
    fn new(scenario: &Scenario, caches: &[RouterId]) -> Self {
        let (topology, catalogue, demand) =
            (scenario.topology(), scenario.catalogue(), scenario.demand());
        let mut costs = vec![Vec::new(); topology.routers().len()];
        for &client in demand.clients() {
            costs[client.index()] =
                caches.iter().map(|&cache| topology.cost(client, cache)).collect();
        }
        let (mut objects, mut requests) = (Vec::new(), Vec::new());
        for &object in demand.ranking() {
            let first = requests.len();
            requests.extend(demand.requesters(object).map(|(client, rate)| Request {
                client: client.index(),
                rate,
                cost_to_origin: scenario.cost_to_origin(client, catalogue.origin(object)),
                price: 0.0,
                slope: 0.0,
            }));
            objects.push(Object {
                chunks: catalogue.chunks(object).into(),
                requests: first..requests.len(),
            });
        }
        Self {
            capacities: caches.iter().map(|&cache| scenario.cache(cache).into()).collect(),
            cells: vec![0.0; objects.len() * caches.len()],
            costs,
            objects,
            requests,
        }
    }

    /// Fills the caches at the present prices, and returns the limit that those prove.
    fn solve(&mut self) -> f64 {
        let caches = self.capacities.len();
        let mut limit = 0.0;
        self.cells.fill(0.0);
        for (object, earnings) in self.objects.iter().zip(self.cells.chunks_mut(caches)) {
            for request in &self.requests[object.requests.clone()] {
                limit += object.chunks * request.rate * request.price;
                for (earning, cost) in earnings.iter_mut().zip(&self.costs[request.client]) {
                    *earning += request.rate * (request.price - cost).max(0.0);
                }
            }
        }
        limit - (0..caches).map(|cache| self.fill(cache)).sum::<f64>()
    }

    /// Turns one cache's earnings into fractions held, and returns what it earns in all.
    fn fill(&mut self, cache: usize) -> f64 {
        let caches = self.capacities.len();
        let column = self.cells[cache..].iter_mut().step_by(caches).map(std::mem::take);
        let mut offers: Vec<(usize, f64)> =
            column.enumerate().filter(|&(_, earning)| earning > 0.0).collect();
        let mut room = self.capacities[cache];
        let best_first =
            |a: &(usize, f64), b: &(usize, f64)| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0));
        // Every object has at least one chunk, so no more than this many can fit.
        if (room as usize) < offers.len() {
            offers.select_nth_unstable_by(room as usize, best_first);
            offers.truncate(room as usize);
        }
        offers.sort_unstable_by(best_first);
        let mut earned = 0.0;
        for (object, earning) in offers {
            let taken = self.objects[object].chunks.min(room);
            self.cells[object * caches + cache] = taken / self.objects[object].chunks;
            earned += taken * earning;
            room -= taken;
        }
        earned
    }

    /// Moves the prices as far as would raise the limit by `rise` if it were linear (Polyak's
    /// step). Returns false if they cannot be bettered.
    fn step(&mut self, rise: f64) -> bool {
        let mut steepness = 0.0;
        for (object, held) in self.objects.iter().zip(self.cells.chunks(self.capacities.len())) {
            for request in &mut self.requests[object.requests.clone()] {
                let copies = held.iter().zip(&self.costs[request.client]);
                let nearer: f64 = copies
                    .map(|(&held, &cost)| if cost < request.price { held } else { 0.0 })
                    .sum();
                let capped = request.price >= request.cost_to_origin && nearer < 1.0;
                request.slope = if capped { 0.0 } else { 1.0 - nearer };
                steepness += object.chunks * request.rate * request.slope.powi(2);
            }
        }
        let stride = rise / steepness;
        if !stride.is_finite() || stride <= 0.0 {
            return false;
        }
        for request in &mut self.requests {
            request.price =
                (request.price + stride * request.slope).clamp(0.0, request.cost_to_origin);
        }
        true
    }
}
