//! What caches have saved, as measured, and a model of what LRU would have.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use cairn_tables::Samples;
use lru::LruCache;
use serde::{Deserialize, Serialize};

/// The span of the recent figures.
const RECENT: Duration = Duration::from_secs(60);
const STEP: Duration = Duration::from_secs(1);
/// An estimate with a larger standard error is withheld.
const MAX_ERROR: f64 = 0.02;
/// A model that has missed the start trusts the real store for no longer than this.
const WARMING_MS: u32 = 600_000;

/// What the stores of a router or a network have saved. A rate is `None` without requests.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Savings {
    /// How long it was measured for.
    pub seconds: f64,
    /// The Data packets that were sent to those who asked.
    pub served: u64,
    /// Those that had to be fetched for them.
    pub fetched: u64,
    /// Those that were fetched only to fill stores.
    pub fills: u64,
    /// Measured: the fraction of requests that stores answered.
    pub hit_rate: Option<f64>,
    /// Measured: 1 − (`fetched` + `fills`) / `served`. It is negative while fills cost more than
    /// hits save.
    pub offload: Option<f64>,
    /// An estimate of the hit rate that LRU stores of the same size would have had. `None` also if
    /// the sample is too small.
    pub lru_hit_rate_estimate: Option<f64>,
}

/// The counts that [`Savings`] are made from.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tally {
    pub hits: f64,
    pub lookups: f64,
    pub served: f64,
    pub fetched: f64,
    pub fills: f64,
    /// The model's requests, the estimates of its hits and of their variance.
    pub lru_lookups: f64,
    pub lru_hits: f64,
    pub lru_variance: f64,
}

impl Tally {
    fn plus(self, other: Self, sign: f64) -> Self {
        Self {
            hits: self.hits + sign * other.hits,
            lookups: self.lookups + sign * other.lookups,
            served: self.served + sign * other.served,
            fetched: self.fetched + sign * other.fetched,
            fills: self.fills + sign * other.fills,
            lru_lookups: self.lru_lookups + sign * other.lru_lookups,
            lru_hits: self.lru_hits + sign * other.lru_hits,
            lru_variance: self.lru_variance + sign * other.lru_variance,
        }
    }

    /// Counts a sampled miss that stands for `weight`. All requests count as hits until then, so a
    /// popular name does no harm by being in the sample or out of it.
    pub fn add_lru_miss(&mut self, weight: f64) {
        self.lru_hits -= weight;
        self.lru_variance += weight * (weight - 1.0);
    }

    fn savings(self, span: Duration) -> Savings {
        let ratio = |part: f64, all: f64| (all >= 0.5).then(|| part / all);
        let error = ratio(self.lru_variance.max(0.0).sqrt(), self.lru_lookups);
        let lru = ratio(self.lru_hits, self.lru_lookups).filter(|_| error <= Some(MAX_ERROR));
        Savings {
            seconds: span.as_secs_f64(),
            served: self.served as u64,
            fetched: self.fetched as u64,
            fills: self.fills as u64,
            hit_rate: ratio(self.hits, self.lookups).map(|it| it.clamp(0.0, 1.0)),
            offload: ratio(self.served - self.fetched - self.fills, self.served),
            lru_hit_rate_estimate: lru.map(|it| it.clamp(0.0, 1.0)),
        }
    }
}

/// A running [`Tally`], and what it was during the last minute.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Tallies {
    pub total: Tally,
    began: Instant,
    earlier: VecDeque<(Instant, Tally)>,
}

impl Tallies {
    pub fn new(now: Instant) -> Self {
        Self { total: Tally::default(), began: now, earlier: [(now, Tally::default())].into() }
    }

    pub fn add(&mut self, more: Tally) {
        self.total = self.total.plus(more, 1.0);
    }

    /// Call it at least every few seconds.
    pub fn tick(&mut self, now: Instant) {
        if self.earlier.back().is_none_or(|it| it.0 + STEP <= now) {
            self.earlier.push_back((now, self.total));
        }
        while self.earlier.get(1).is_some_and(|it| it.0 + RECENT <= now) {
            self.earlier.pop_front();
        }
    }

    pub fn recent(&self, now: Instant) -> Savings {
        let (since, then) = self.earlier[0];
        self.total.plus(then, -1.0).savings(now - since)
    }

    pub fn all(&self, now: Instant) -> Savings {
        self.total.savings(now - self.began)
    }
}

/// An LRU cache of the names in a sample, with as much less room as there are fewer names.
#[doc(hidden)]
#[derive(Debug)]
pub struct ShadowLru {
    /// When each name was fetched.
    names: LruCache<u64, u32>,
    level: u8,
    room: usize,
    /// It has missed some of the past, and has not filled since. The time is that of its first
    /// request after that.
    warming: Option<Option<u32>>,
}

impl ShadowLru {
    /// One that `is_late` starts beside a store that has packets already.
    pub fn new(is_late: bool) -> Self {
        Self { names: LruCache::unbounded(), level: 0, room: 0, warming: is_late.then_some(None) }
    }

    pub fn entries(&self) -> usize {
        self.names.len()
    }

    /// `capacity` is that of the real store.
    pub fn resize(&mut self, capacity: u64, level: u8) {
        if level > self.level {
            let others = self.names.iter().map(|it| *it.0).filter(|&it| it > Samples::limit(level));
            Vec::from_iter(others).iter().for_each(|hash| _ = self.names.pop(hash));
        } else if level < self.level {
            self.warming = Some(None);
        }
        self.room = (capacity as f64 / f64::from(level).exp2()).round() as usize;
        self.level = level;
        self.trim();
    }

    fn trim(&mut self) {
        while self.names.len() > self.room && self.names.pop_lru().is_some() {
            self.warming = None;
        }
    }

    /// Returns whether it is a hit. While the model warms up, it takes the real store's word for a
    /// name that is new to it.
    pub fn request(&mut self, hash: u64, [at_ms, max_age_ms]: [u32; 2], was_hit: bool) -> bool {
        // Requests of several workers or routers may be a little out of order.
        let age = |since: u32| (at_ms.wrapping_sub(since) as i32).max(0) as u32;
        self.warming.take_if(|since| age(*since.get_or_insert(at_ms)) > WARMING_MS);
        if let Some(fetched) = self.names.get_mut(&hash) {
            let is_fresh = age(*fetched) < max_age_ms;
            *fetched = if is_fresh { *fetched } else { at_ms };
            return is_fresh;
        }
        let is_hit = was_hit && self.warming.is_some();
        self.names.put(hash, at_ms);
        self.trim();
        is_hit
    }
}
