//! The sample of clients' requests that the controller gets with each report, for its model of a
//! network of LRU stores.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use cairn_exchange::inspection::{Measurements, Request};
use cairn_tables::{SampledRequest, Samples};

use crate::state::uptime_ms;

/// Nothing is kept for a controller that has not asked for this long.
const PATIENCE: Duration = Duration::from_secs(60);
/// A report has so many requests. It has up to four times as many where a smaller sample would leave
/// the model less room than `FEWEST_NAMES`.
const USUAL: usize = 4096;
const FEWEST_NAMES: u64 = 512;
/// All routers together report no more than this in one round.
const FOR_ALL: usize = 200_000;

#[derive(Default)]
pub(super) struct Requests {
    /// Each with its origin's place in `origins`.
    kept: Vec<(SampledRequest, u32)>,
    origins: HashMap<String, u32>,
    level: u8,
    /// When the last report was made, and how many requests there had been.
    last: Option<(Instant, u64)>,
    routers: usize,
    capacity: u64,
}

impl Requests {
    fn room(&self) -> usize {
        let is_small = self.capacity >> (self.level + 1) < FEWEST_NAMES;
        (if is_small { 4 * USUAL } else { USUAL }).min(FOR_ALL / self.routers.max(1)).max(64)
    }

    /// The workers' sample is of this level or a lower one.
    pub fn follow(&mut self, level: u8, now: Instant) {
        if self.last.take_if(|it| it.0 + PATIENCE < now).is_some() {
            *self = Self::default();
        }
        if level > self.level {
            self.level = level;
            self.kept.retain(|it| it.0.hash <= Samples::limit(level));
        }
    }

    pub fn add<'a>(&mut self, it: SampledRequest, origin: impl FnOnce() -> &'a str, now: Instant) {
        if self.last.is_none() || !it.is_client || it.hash > Samples::limit(self.level) {
            return;
        }
        let (origin, next) = (origin(), self.origins.len() as u32);
        let known = self.origins.get(origin).copied();
        self.kept.push((
            it,
            known.unwrap_or_else(|| *self.origins.entry(origin.into()).or_insert(next)),
        ));
        if self.kept.len() > self.room() && self.level < 40 {
            self.follow(self.level + 1, now);
        }
    }

    /// Moves the sample into a report that has its counts and its capacity.
    pub fn report(&mut self, into: &mut Measurements, served: u64, routers: usize, now: Instant) {
        let (now_ms, mut origins) = (uptime_ms() as u32, Vec::from_iter(self.origins.drain()));
        origins.sort_by_key(|it| it.1);
        into.origins = origins.into_iter().map(|it| it.0).collect();
        into.requests = self.last.replace((now, served)).map_or(0, |last| served - last.1);
        into.level = self.level;
        let is_light = self.kept.len() < self.room() / 4;
        let request = |(it, origin): (SampledRequest, u32)| Request {
            hash: it.hash >> 16,
            ago_ms: (now_ms.wrapping_sub(it.at_ms) as i32).max(0) as u32,
            max_age_ms: Some(it.max_age_ms).filter(|&ms| ms < u32::MAX),
            origin,
            was_hit: it.is_hit,
        };
        into.sample = self.kept.drain(..).map(request).collect();
        self.level = self.level.saturating_sub(is_light.into());
        (self.routers, self.capacity) = (routers, into.capacity);
    }
}
