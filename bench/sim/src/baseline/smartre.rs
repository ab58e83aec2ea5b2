//! Redundancy elimination: Anand, Sekar and Akella, *SmartRE: An Architecture for Coordinated
//! Network-wide Redundancy Elimination*.
//!
//! A flow is all that one origin's router sends to one client's. Each router on its path has a
//! bucket for a range of the flow's hashes. The origin's router knows what those hold, and sends a
//! reference in place of such a chunk, which that router decodes. The origin is spared nothing.
//!
//! The buckets are sized from a profile of the warm-up, with the sampling period that promises most.
//! References take no bytes, and the encoder's own memory is not counted.

use std::collections::VecDeque;

use cairn_model::RouterId;
use cairn_tables::greedy::mix;
use hashbrown::{HashMap, HashSet};

use super::{Ask, Served, asks, path};
use crate::SimError;
use crate::job::Job;
use crate::packets::Chunk;

/// The profile is of the warm-up's first 2^`PERIODS` chunks. Periods are powers of two.
const PERIODS: usize = 22;
const ROUNDS: u32 = 60;

/// One flow in one sampling period.
#[derive(Debug)]
struct Demand {
    /// Its distinct chunks, and the repeats of each.
    chunks: u32,
    repeats: f64,
    /// The routers that could decode it, each with the links that this spares.
    routers: Vec<(usize, f64)>,
}

/// The paper's linear program is a transportation problem here. Prices on the routers' memory are
/// moved along the subgradient, and the best greedy allocation under any of them is kept. Returns
/// the links saved, and the chunks of each flow at each of its routers.
fn allocate(flows: &[Demand], room: &[u32]) -> (f64, Vec<Vec<u32>>) {
    let (mut prices, mut best) = (vec![0.0; room.len()], (-1.0, Vec::new()));
    for round in 0..ROUNDS {
        let (mut bids, mut wanted) = (Vec::new(), vec![0.0; room.len()]);
        let mut worth = vec![0.0_f64; room.len()];
        for (flow, it) in flows.iter().enumerate().filter(|it| it.1.repeats > 0.0) {
            let gains =
                it.routers.iter().map(|&(router, links)| it.repeats * links - prices[router]);
            let most = gains.clone().fold(0.0, f64::max);
            for (at, (gain, &(router, links))) in gains.zip(&it.routers).enumerate() {
                wanted[router] += if gain == most { f64::from(it.chunks) } else { 0.0 };
                worth[router] = worth[router].max(it.repeats * links);
                bids.push((gain, flow, at));
            }
        }
        bids.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        let (mut free, mut left) =
            (room.to_vec(), Vec::from_iter(flows.iter().map(|it| it.chunks)));
        let (mut saved, mut sizes) =
            (0.0, Vec::from_iter(flows.iter().map(|it| vec![0; it.routers.len()])));
        for (_, flow, at) in bids {
            let (router, links) = flows[flow].routers[at];
            sizes[flow][at] = left[flow].min(free[router]);
            (left[flow], free[router]) =
                (left[flow] - sizes[flow][at], free[router] - sizes[flow][at]);
            saved += f64::from(sizes[flow][at]) * flows[flow].repeats * links;
        }
        if saved > best.0 {
            best = (saved, sizes);
        }
        for (router, price) in prices.iter_mut().enumerate() {
            let excess = (wanted[router] / f64::from(room[router].max(1)) - 1.0).min(1.0);
            *price = (*price + excess * worth[router] * 0.2 * 0.93_f64.powi(round as i32)).max(0.0);
        }
    }
    best
}

struct Bucket {
    router: RouterId,
    /// Its range of hashes ends here, as a fraction of all.
    end: f64,
    size: usize,
    /// The oldest first.
    chunks: VecDeque<Chunk>,
}

type Flow = (RouterId, RouterId);

/// For each flow: its chunks, and of those the repeats within each period but no shorter one.
fn profile(job: &Job<'_>) -> (Vec<(Flow, u32, [u32; PERIODS + 1])>, u32) {
    let (mut flows, mut last, mut all) =
        (HashMap::<_, (u32, [u32; PERIODS + 1])>::new(), HashMap::new(), 0_u32);
    for ask in asks(job).take_while(|it| it.number < job.scenario.warmup()).take(1 << PERIODS) {
        let flow = (job.scenario.catalogue().origin(ask.object).unwrap_or(ask.client), ask.client);
        let counts = flows.entry(flow).or_default();
        counts.0 += 1;
        if let Some(before) = last.insert((flow, ask.chunk), all) {
            counts.1[(before ^ all).ilog2() as usize + 1] += 1;
        }
        all += 1;
    }
    let mut flows = Vec::from_iter(flows.into_iter().map(|(flow, it)| (flow, it.0, it.1)));
    flows.sort_unstable();
    (flows, all)
}

pub(super) fn model(job: &Job<'_>) -> Result<impl FnMut(Ask) -> Served, SimError> {
    let (scenario, topology, (flows, all)) = (job.scenario, job.scenario.topology(), profile(job));
    let room = Vec::from_iter(topology.routers().map(|it| scenario.cache(it)));
    let decoders = |(origin, client): Flow| {
        path(scenario, client, Some(origin))
            .filter(move |&it| it != origin && scenario.cache(it) > 0)
    };
    let plans = (1..=PERIODS).filter(|period| 1 << (period - 1) < all).map(|period| {
        let periods = (f64::from(all) / f64::from(1 << period)).max(1.0);
        let demands = Vec::from_iter(flows.iter().map(|&(flow, count, repeats)| {
            let repeats = f64::from(repeats[..=period].iter().sum::<u32>());
            let chunks = ((f64::from(count) - repeats) / periods).ceil();
            let routers =
                decoders(flow).map(|it| (it.index(), topology.hops(flow.0, it).into())).collect();
            Demand { chunks: chunks as u32, repeats: repeats / chunks, routers }
        }));
        (allocate(&demands, &room), demands)
    });
    let Some(((_, sizes), demands)) = plans.max_by(|a, b| a.0.0.total_cmp(&b.0.0)) else {
        return Err(SimError::Argument(
            "`smartre` plans from the warm-up; raise `warmup` under [demand]".into(),
        ));
    };
    let buckets = flows.iter().zip(sizes).zip(demands).map(|((&(flow, ..), sizes), demand)| {
        let mut end = 0.0;
        let buckets = decoders(flow).zip(sizes).filter(|it| it.1 > 0).map(|(router, size)| {
            end += f64::from(size) / f64::from(demand.chunks);
            Bucket { router, end, size: size as usize, chunks: VecDeque::new() }
        });
        (flow, Vec::from_iter(buckets))
    });
    let (mut buckets, mut held) = (HashMap::<_, _>::from_iter(buckets), HashSet::new());
    Ok(move |Ask { client, object, chunk, .. }: Ask| {
        let flow = (scenario.catalogue().origin(object).unwrap_or(client), client);
        let hash = mix(mix(u64::from(chunk.object) << 32 | u64::from(chunk.index)) ^ job.seed);
        let is_own = |it: &&mut Bucket| (hash as f64) < it.end * u64::MAX as f64;
        let Some(bucket) = buckets.get_mut(&flow).and_then(|it| it.iter_mut().find(is_own)) else {
            return Served::Origin;
        };
        if !held.insert((client, chunk)) {
            return Served::Decoded(bucket.router);
        }
        bucket.chunks.push_back(chunk);
        if bucket.chunks.len() > bucket.size {
            bucket.chunks.pop_front().map(|oldest| held.remove(&(client, oldest)));
        }
        Served::Origin
    })
}

#[cfg(test)]
mod tests {
    use microlp::{ComparisonOp, OptimizationDirection, Problem};
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn the_allocation_is_close_to_the_optimum_of_the_linear_program() {
        for seed in 0..20 {
            let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
            let room = Vec::from_iter((0..15).map(|_| random.random_range(10..100)));
            // Paths lead up a binary tree.
            let flows = Vec::from_iter((0..40).map(|_| {
                let up = std::iter::successors(Some(random.random_range(1..15_usize)), |it| {
                    Some((it - 1) / 2).filter(|&it| it > 0)
                });
                let routers = up.map(|it| (it, (it + 1).ilog2().into())).collect();
                Demand { chunks: random.random_range(1..60), repeats: random.random(), routers }
            }));
            let (mut problem, mut uses) =
                (Problem::new(OptimizationDirection::Maximize), vec![Vec::new(); 15]);
            for flow in &flows {
                let sizes = Vec::from_iter(flow.routers.iter().map(|&(router, links)| {
                    let size = (problem.add_var(flow.repeats * links, (0.0, f64::INFINITY)), 1.0);
                    uses[router].push(size);
                    size
                }));
                problem.add_constraint(sizes, ComparisonOp::Le, flow.chunks.into());
            }
            for (sizes, &room) in uses.into_iter().zip(&room).filter(|it| !it.0.is_empty()) {
                problem.add_constraint(sizes, ComparisonOp::Le, f64::from(room));
            }
            let ratio = allocate(&flows, &room).0
                / problem.solve().unwrap().solution().unwrap().objective();
            assert!((0.98..1.000_001).contains(&ratio), "{ratio} with seed {seed}");
        }
    }
}
