//! A shortcut for a trace through a single cache, with the same results as the whole run.
//!
//! There, all misses are alike, and so are all hits. One of each goes through the real engines. The
//! engine's eviction policy then tells how many there are.

use cairn_engine::{Eviction, LoneStore};
use cairn_model::RouterId;
use cairn_tables::NameHasher;
use cairn_tables::greedy::mix;

use super::consumers::Score;
use super::routers::Routers;
use super::wires::{Trip, Wires};
use crate::fabric::CLIENT;
use crate::job::Job;
use crate::packets::{self, Chunk};
use crate::tables;

const BATCH: usize = 1024;

/// The routers of the client and of the cache, if the run is of that kind.
pub(super) fn ends(job: &Job<'_>) -> Option<[RouterId; 2]> {
    let (scenario, settings) = (job.scenario, job.scenario.simulation());
    let (client, origins) = (scenario.only_traced_client()?, scenario.catalogue().origins());
    let caches = Vec::from_iter(scenario.topology().routers().filter(|&it| job.capacity(it) > 0));
    let mut path = std::iter::successors(Some(client), |&at| {
        scenario.topology().next_hop(at, *origins.first()?)
    });
    let is_plain = job.caching.name() == "all"
        && job.caching.evicts() != Eviction::Utility
        && job.plan.is_none()
        && !settings.overlap
        && settings.failures.is_empty()
        && job.fabric.channels.iter().all(|it| it.loss == 0.0 && it.jitter_ns == 0)
        && scenario.catalogue().versions().is_none()
        && scenario
            .catalogue()
            .objects()
            .all(|it| scenario.catalogue().origin(it) == origins.first().copied())
        && job.chunks <= 1 << 30;
    (is_plain && caches.len() == 1 && path.any(|it| it == caches[0])).then(|| [client, caches[0]])
}

/// The measured misses, hits, and requests with a miss.
fn count(job: &Job<'_>, mut store: LoneStore, progress: impl Fn(u64)) -> [u64; 3] {
    let (catalogue, warmup) = (job.scenario.catalogue(), job.scenario.warmup());
    // Only a sketch's errors depend on the very hashes.
    let hasher = (job.caching.evicts() == Eviction::TinyLfu).then(|| NameHasher::new(tables::KEY));
    let firsts = job.first_chunks();
    let (mut asked, mut numbers, mut counts) = (Vec::new(), Vec::new(), [0; 3]);
    let (mut last_missed, mut reported) = (u64::MAX, 0);
    let mut serve = |asked: &mut Vec<_>, numbers: &mut Vec<u64>| {
        numbers
            .last()
            .inspect(|&&last| progress(last + 1 - std::mem::replace(&mut reported, last + 1)));
        let mut numbers = numbers.drain(..);
        store.serve(asked, |is_hit| {
            if let Some(number) = numbers.next().filter(|&it| it >= warmup) {
                counts[usize::from(is_hit)] += 1;
                counts[2] += u64::from(!is_hit & (last_missed != number));
                last_missed = if is_hit { last_missed } else { number };
            }
        });
        asked.clear();
    };
    for (number, mut request) in (0..).zip(job.scenario.workload(job.seed)) {
        let object = request.object.index() as u32;
        while let Some(index) = request.next_chunk(catalogue) {
            let chunk = firsts.get(object as usize).unwrap_or(&object) + index;
            let hash = hasher.map_or_else(
                || mix(chunk.into()),
                |it| {
                    let chunk = Chunk { object, index, version: 0 };
                    let (interest, _) =
                        packets::interest(catalogue.origin(request.object), chunk, 0, 0, false);
                    it.hash_at_once(packets::name_of(&interest))
                },
            );
            asked.push((chunk, hash));
            numbers.push(number);
            if asked.len() == BATCH {
                serve(&mut asked, &mut numbers);
            }
        }
    }
    serve(&mut asked, &mut numbers);
    counts
}

pub(super) fn run(
    job: &Job<'_>,
    [client, cache]: [RouterId; 2],
    (wires, routers, score): (&mut Wires<'_>, &mut Routers<'_>, &mut Score),
    progress: impl Fn(u64),
) {
    let [misses, hits, missed] =
        count(job, LoneStore::new(&routers.config(cache), job.chunks as usize), progress);
    let mut totals = wires.carried.clone();
    for (nonce, times) in [(1, misses), (2, hits)] {
        let trip = Trip { measured: true, ..Trip::default() };
        routers.express(
            wires,
            (client, CLIENT),
            Chunk { object: 0, index: 0, version: 0 },
            nonce,
            trip,
        );
        routers.settle(wires);
        for (total, once) in totals.iter_mut().zip(wires.carried.iter_mut().map(std::mem::take)) {
            total.interests += times * once.interests;
            total.chunks += times * once.chunks;
            total.bytes += times * once.bytes;
        }
        for answer in wires.answers.drain(..).filter(|_| times > 0) {
            score.total_latency_ns += times as f64 * answer.trip.lag_ns as f64;
            _ = score.latency_us.record_n(answer.trip.lag_ns / 1000, times);
        }
    }
    let origin = job.scenario.catalogue().origins().first().copied().unwrap_or(client);
    (wires.carried, score.asked, score.hits, score.missed_requests) =
        (totals, misses + hits, hits, missed);
    score.uncached_hops = score.asked * u64::from(job.scenario.topology().hops(origin, client) + 1);
}
