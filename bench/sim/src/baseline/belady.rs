//! The hits of one cache with the room of all, which evicts what is needed last: Belady, *A Study of
//! Replacement Algorithms for a Virtual-Storage Computer*.
//!
//! It needs no look at the future, and so no memory for the requests. A request is a hit if some slot
//! has been free since the last request for its chunk. Taking the slot that was freed last is the
//! greedy schedule of intervals by their ends, which has the most hits at every point.

use std::collections::BTreeSet;

use super::{Ask, Served};
use crate::SimError;
use crate::job::Job;

/// Each takes eight bytes.
const MAX_CHUNKS: u64 = 1 << 30;

pub(super) fn model(job: &Job<'_>) -> Result<impl FnMut(Ask) -> Served, SimError> {
    let (scenario, catalogue) = (job.scenario, job.scenario.catalogue());
    let all: u64 = catalogue.objects().map(|it| u64::from(catalogue.chunks(it))).sum();
    if all > MAX_CHUNKS {
        let fix = "use fewer and larger chunks";
        return Err(SimError::Argument(format!(
            "`belady` takes {MAX_CHUNKS} chunks, and there are {all}; {fix}"
        )));
    }
    let caches = Vec::from_iter(
        scenario.topology().routers().map(|it| u64::from(scenario.cache(it))).filter(|&it| it > 0),
    );
    // A lone cache under `all` stores every miss, which takes one slot. Others may decline a packet.
    let stores_all = caches.len() == 1 && job.caching.name() == "all";
    let mut unused = caches.iter().sum::<u64>() - u64::from(stores_all);
    // Times count chunks, from 1. Each object has its version, and since when.
    let (mut last, mut free_since, mut now) = (vec![0_u64; all as usize], BTreeSet::new(), 0);
    let mut versions = vec![(0, 0); catalogue.versions().map_or(0, |_| catalogue.objects().len())];
    let firsts = job.first_chunks();
    Ok(move |Ask { object, chunk, .. }: Ask| {
        now += 1;
        let before = std::mem::replace(
            &mut last[(firsts.get(object.index()).unwrap_or(&chunk.object) + chunk.index) as usize],
            now,
        );
        let since = versions.get_mut(object.index()).map_or(1, |it| {
            *it = if it.0 == chunk.version { *it } else { (chunk.version, now) };
            it.1
        });
        let from = before + u64::from(stores_all);
        if before < since {
            return Served::Origin;
        } else if from == now {
            return Served::Anywhere;
        }
        match free_since.range(..=from).next_back() {
            Some(&freed) => _ = free_since.remove(&freed),
            None if unused > 0 => unused -= 1,
            None => return Served::Origin,
        }
        free_since.insert(now);
        Served::Anywhere
    })
}
