//! Flexible segmentation, after Devi et al., *On the Partial Caching of Streaming Video*.
//!
//! It is rebuilt from the account in Wang, *Content, Topology and Cooperation in In-network Caching*,
//! 8.6, which gives no formulas: each router keeps one segment of an object, whose size follows the
//! frequency and the recency of requests, and new objects get little room.
//!
//! Here the segment is the object's start. An object's score is its count of requests, halved
//! whenever the router has seen as many requests as it has room for chunks. A request lengthens the
//! segment by at most the score. Room comes from the end of the segment with the lowest score.

use std::collections::BTreeSet;

use hashbrown::HashMap;

use super::{Ask, Served, path};
use crate::job::Job;

/// An object and its version.
type Key = (u32, u16);

#[derive(Clone, Copy, Default)]
struct Segment {
    chunks: u32,
    /// The score's logarithm plus the half-lives so far, so that it never has to be aged.
    level: f64,
    /// The last request, and the chunks that this may still add.
    request: Option<u64>,
    allowance: u32,
}

#[derive(Default)]
struct Cache {
    capacity: u32,
    used: u32,
    requests: u64,
    last_request: Option<u64>,
    segments: HashMap<Key, Segment>,
    /// By level. Positive floats are in the order of their bits.
    order: BTreeSet<(u64, Key)>,
}

impl Cache {
    /// Returns whether it is a hit. A miss may be stored.
    fn ask(&mut self, ask: Ask) -> bool {
        let key = (ask.chunk.object, ask.chunk.version);
        self.requests += u64::from(self.last_request.replace(ask.number) != Some(ask.number));
        let known = self.segments.get(&key).copied();
        let mut it = known.unwrap_or_default();
        if it.request != Some(ask.number) {
            let age = self.requests as f64 / f64::from(self.capacity);
            let score = 1.0 + known.map_or(0.0, |it| (it.level - age).exp2());
            self.order.remove(&(it.level.to_bits(), key));
            (it.level, it.request, it.allowance) =
                (score.log2() + age, Some(ask.number), score as u32);
        }
        let is_hit = ask.chunk.index < it.chunks;
        if ask.chunk.index == it.chunks && it.allowance > 0 && self.make_room(it.level) {
            (it.chunks, it.allowance, self.used) = (it.chunks + 1, it.allowance - 1, self.used + 1);
        }
        if it.chunks > 0 {
            self.order.insert((it.level.to_bits(), key));
            self.segments.insert(key, it);
        }
        is_hit
    }

    /// Only a segment of a lower level gives way.
    fn make_room(&mut self, level: f64) -> bool {
        if self.used < self.capacity {
            return true;
        }
        let Some(&(_, key)) = self.order.first().filter(|it| it.0 < level.to_bits()) else {
            return false;
        };
        self.used -= 1;
        if self.segments.entry(key).and_modify(|it| it.chunks -= 1).or_default().chunks == 0 {
            self.segments.remove(&key);
            self.order.pop_first();
        }
        true
    }
}

pub(super) fn model(job: &Job<'_>) -> impl FnMut(Ask) -> Served {
    let scenario = job.scenario;
    let cache = |router| Cache { capacity: scenario.cache(router), ..Cache::default() };
    let mut caches = Vec::from_iter(scenario.topology().routers().map(cache));
    move |ask| {
        let mut routers = path(scenario, ask.client, scenario.catalogue().origin(ask.object));
        let found =
            routers.find(|it| caches[it.index()].capacity > 0 && caches[it.index()].ask(ask));
        found.map_or(Served::Origin, Served::Cache)
    }
}
