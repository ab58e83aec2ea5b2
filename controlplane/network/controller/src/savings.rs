//! What the network's stores save, and what LRU in all of them would.
//!
//! Routers report by turns. Their counts and their samples of requests are put back into the order of
//! time, a little behind the present. Each sampled request then walks the shortest path to its origin,
//! through a small model of each router's store (Waldspurger et al., *Cache Modeling and Optimization
//! using Miniature Simulations*).

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use cairn_exchange::inspection::{Measurements, Request};
use cairn_exchange::{Load, Savings, ShadowLru, Tallies, Tally};
use cairn_model::Topology;
use cairn_tables::Samples;

/// All models together have no more names than this, and so many events may wait.
const MAX_NAMES: usize = 1 << 20;
const MAX_EVENTS: usize = 1 << 20;
/// The sample grows again once it could have for this long.
const CALM: Duration = Duration::from_secs(60);
const MAX_LEVEL: u8 = 40;
/// Of one report.
const MAX_TURNS: usize = 256;

enum Event {
    /// For the network. Its `lru_lookups` are that router's too.
    Counts(Tally),
    Request(Request, Arc<str>),
}

struct Router {
    /// Its last report, without the sample, and when that came.
    last: (Load, Option<Measurements>, Instant),
    tallies: Tallies,
    lru: ShadowLru,
}

pub(crate) struct NetworkSavings {
    began: Instant,
    tallies: Tallies,
    routers: HashMap<Arc<str>, Router>,
    /// Each with its router.
    events: BTreeMap<(Instant, u64), (Arc<str>, Event)>,
    serial: u64,
    level: u8,
    /// When each level was last the lowest that would do.
    needed: BTreeMap<u8, Instant>,
}

impl NetworkSavings {
    pub fn new(now: Instant) -> Self {
        let (routers, events, needed) = Default::default();
        Self {
            began: now,
            tallies: Tallies::new(now),
            routers,
            events,
            serial: 0,
            level: 0,
            needed,
        }
    }

    fn queue(&mut self, at: Instant, router: &Arc<str>, event: Event) {
        self.serial += 1;
        self.events.insert((at, self.serial), (router.clone(), event));
    }

    /// A router of an earlier release sends no `measurements`.
    pub fn on_report(
        &mut self,
        name: &str,
        load: &Load,
        mut measurements: Option<Measurements>,
        now: Instant,
    ) {
        let sample =
            measurements.as_mut().map(|it| std::mem::take(&mut it.sample)).unwrap_or_default();
        let (name, capacity) =
            (Arc::<str>::from(name), measurements.as_ref().map_or(0, |it| it.capacity));
        let last = (Load { links: Vec::new(), ..load.clone() }, measurements.clone(), now);
        let Some(router) = self.routers.get_mut(&name) else {
            let mut lru = ShadowLru::new(load.stored > 0);
            lru.resize(capacity, self.level);
            self.routers.insert(name, Router { last, tallies: Tallies::new(now), lru });
            return;
        };
        let (old_load, old, since) = std::mem::replace(&mut router.last, last);
        let (old, new) = (old.unwrap_or_default(), measurements.unwrap_or_default());
        // A new data plane counts from zero.
        let grown = |old_count: u64, count: u64| match old.life == new.life {
            true => count.saturating_sub(old_count) as f64,
            false => count as f64,
        };
        let both = |pick: fn(&Measurements) -> [u64; 2]| {
            [0, 1].map(|at| grown(pick(&old)[at], pick(&new)[at]))
        };
        let ([clients, peers], [from_origins, from_peers]) =
            (both(|it| it.served), both(|it| it.fetched));
        let ([own_fills, origins_fills], hits) =
            (both(|it| it.filled), grown(old_load.hits, load.hits));
        router.tallies.add(Tally {
            hits,
            lookups: hits + grown(old_load.misses, load.misses),
            served: clients + peers,
            fetched: from_origins + from_peers,
            fills: own_fills,
            ..Tally::default()
        });
        router.lru.resize(capacity, self.level);
        let is_sampled = self.events.len() + sample.len() < MAX_EVENTS && new.level <= MAX_LEVEL;
        let requests = if is_sampled { new.requests as f64 } else { 0.0 };
        // The counts are right even after a lost report. The timeline only says when they grew.
        let timeline = new.timeline.iter().copied().take(MAX_TURNS).chain([(0, [0; 3])]);
        let sums = [0, 1, 2].map(|at| timeline.clone().map(|it| it.1[at] as f64).sum::<f64>());
        for (turn, (ago_ms, grown)) in timeline.enumerate() {
            let share = |at: usize| {
                if sums[at] > 0.0 { grown[at] as f64 / sums[at] } else { f64::from(turn == 0) }
            };
            let (served, fetched, fills) =
                (clients * share(0), from_origins * share(1), origins_fills * share(2));
            let (hits, lookups, lru_lookups) = (served - fetched, served, requests * share(0));
            let (lru_hits, lru_variance) = (lru_lookups, 0.0);
            let part = Tally {
                hits,
                lookups,
                served,
                fetched,
                fills,
                lru_lookups,
                lru_hits,
                lru_variance,
            };
            if part != Tally::default() {
                let at = now - Duration::from_millis(ago_ms.into()).min(now - since);
                self.queue(at, &name, Event::Counts(part));
            }
        }
        if requests > 0.0 {
            self.needed.insert(new.level, now);
            let origins = Vec::from_iter(new.origins.iter().map(|it| Arc::<str>::from(&**it)));
            for request in sample {
                let at = now - Duration::from_millis(request.ago_ms.into()).min(now - since);
                let origin = origins.get(request.origin as usize).unwrap_or(&name).clone();
                self.queue(at, &name, Event::Request(request, origin));
            }
        }
    }

    pub fn retain(&mut self, keep: impl Fn(&str) -> bool) {
        self.routers.retain(|name, _| keep(name));
    }

    /// Takes in what has happened up to `lag` ago, by when all routers should have reported it.
    pub fn catch_up(&mut self, topology: &Topology, lag: Duration, now: Instant) {
        self.choose_level(now);
        let ids = HashMap::<_, _>::from_iter(topology.routers().map(|it| (topology.name(it), it)));
        while let Some(first) = self.events.first_entry().filter(|it| it.key().0 + lag <= now) {
            let ((at, _), (name, event)) = first.remove_entry();
            match event {
                Event::Counts(tally) => {
                    self.tallies.add(tally);
                    let Tally { lru_lookups, lru_hits, .. } = tally;
                    let own = Tally { lru_lookups, lru_hits, ..Tally::default() };
                    self.routers.get_mut(&name).into_iter().for_each(|it| it.tallies.add(own));
                }
                Event::Request(request, origin) => {
                    let (from, to) = (ids.get(&*name).copied(), ids.get(&*origin).copied());
                    let path = std::iter::successors(from, |&it| topology.next_hop(it, to?));
                    let at_ms = (at - self.began).as_millis() as u32;
                    self.walk(request, at_ms, path.map(|it| topology.name(it)));
                }
            }
        }
        self.tallies.tick(now);
        self.routers.values_mut().for_each(|it| it.tallies.tick(now));
    }

    fn choose_level(&mut self, now: Instant) {
        match self.routers.values().map(|it| it.lru.entries()).sum::<usize>() {
            MAX_NAMES.. => _ = self.needed.insert(MAX_LEVEL.min(self.level + 1), now),
            names if names > MAX_NAMES / 4 => _ = self.needed.insert(self.level, now),
            _ => {}
        }
        self.needed.retain(|_, at| now < *at + CALM);
        let level = self.needed.last_key_value().map_or(self.level, |it| *it.0);
        if std::mem::replace(&mut self.level, level) != level {
            for it in self.routers.values_mut() {
                it.lru.resize(it.last.1.as_ref().map_or(0, |it| it.capacity), level);
            }
        }
    }

    fn walk<'a>(&mut self, request: Request, at_ms: u32, path: impl Iterator<Item = &'a str>) {
        let (hash, weight) = (request.hash << 16, f64::from(self.level).exp2());
        if hash > Samples::limit(self.level) {
            return;
        }
        let times = [at_ms, request.max_age_ms.unwrap_or(u32::MAX)];
        for (hops, name) in path.enumerate() {
            let Some(Router { lru, tallies, .. }) = self.routers.get_mut(name) else { continue };
            // At its first router it has been counted already, in the sample or not.
            let arrivals = if hops == 0 { 0.0 } else { weight };
            tallies.add(Tally { lru_lookups: arrivals, lru_hits: arrivals, ..Tally::default() });
            if lru.request(hash, times, hops == 0 && request.was_hit) {
                return;
            }
            tallies.total.add_lru_miss(weight);
        }
        self.tallies.total.add_lru_miss(weight);
    }

    /// In the last minute, and since the start.
    pub fn of_network(&self, now: Instant) -> [Savings; 2] {
        [self.tallies.recent(now), self.tallies.all(now)]
    }

    pub fn of_router(&self, name: &str, now: Instant) -> Option<Savings> {
        Some(self.routers.get(name)?.tallies.recent(now))
    }

    /// Whether a router counts what it fetches from origins.
    pub fn is_measured(&self, name: &str) -> bool {
        self.routers.get(name).is_some_and(|it| it.last.1.is_some())
    }
}
