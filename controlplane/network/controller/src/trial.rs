//! Trying ways of planning on requests that they have not seen, beside an ordinary cache.
//!
//! A model stands for the stores on one client's way to the origin: two LRU caches in a row, whose
//! room a plan's pins take. Each model pins another fraction of the room, for the most wanted
//! objects by one of the controller's memories. It chooses them when the real plan is made, and
//! then gets the new requests of each survey in a random order. The next plan is made as the best
//! model's was.
//!
//! The models know only the stores on the way to the origin, and cannot see bursts shorter than a
//! survey.

use std::collections::{BTreeMap, HashMap};

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use xxhash_rust::xxh3::xxh3_64;

use crate::history::{History, Memory, Pooled};

/// The first wins while nothing speaks against it, and the last pins nothing.
const METHODS: [Method; 7] = [
    Method { memory: Memory::Short, fraction: 1.0 },
    Method { memory: Memory::Long, fraction: 1.0 },
    Method { memory: Memory::Short, fraction: 0.7 },
    Method { memory: Memory::Long, fraction: 0.7 },
    Method { memory: Memory::Short, fraction: 0.35 },
    Method { memory: Memory::Long, fraction: 0.35 },
    Method { memory: Memory::Short, fraction: 0.0 },
];
const UNPLANNED: usize = METHODS.len() - 1;
/// The hit rate that pinning all the room is credited with. A real plan also uses stores off the
/// way.
const CREDIT: f64 = 0.01;
/// The same while popularity keeps shifting. A real plan takes time to make, and fills each copy
/// apart.
const CREDIT_IN_FLUX: f64 = -0.06;
/// Results halve in weight with each period, but no faster than with so many requests.
const HALF_LIFE_REQUESTS: f64 = 200.0;
/// A model has lost to the ordinary cache when it is behind by so many standard errors. A false
/// alarm costs little, since only a plan that gains little can raise one.
const ERRORS: f64 = 1.2;
/// More requests of one survey are thinned out to this.
const MAX_REQUESTS: f64 = 100_000.0;

/// A way of making a plan.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Method {
    pub memory: Memory,
    /// Of the room that routers offer.
    pub fraction: f64,
}

/// Chunks, in the store of a client's own router and in all those behind it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Room {
    /// What plans may pin.
    pub offered: [f64; 2],
    /// What the caching strategy has while nothing is pinned.
    pub ordinary: [f64; 2],
}

/// Of whole objects, which are known by a hash of their names.
#[derive(Debug, Default)]
struct Lru {
    by_age: BTreeMap<u64, u64>,
    /// Each with its place in `by_age`, and its chunks.
    objects: HashMap<u64, (u64, u32)>,
    chunks: u64,
    clock: u64,
}

impl Lru {
    fn remove(&mut self, object: u64) -> bool {
        let Some((age, chunks)) = self.objects.remove(&object) else { return false };
        self.by_age.remove(&age);
        self.chunks -= u64::from(chunks);
        true
    }

    /// Returns whether it is a hit.
    fn request(&mut self, object: u64, chunks: u32, room: f64) -> bool {
        let is_hit = self.remove(object);
        (self.clock, self.chunks) = (self.clock + 1, self.chunks + u64::from(chunks));
        self.by_age.insert(self.clock, object);
        self.objects.insert(object, (self.clock, chunks));
        self.fit(room);
        is_hit
    }

    fn fit(&mut self, room: f64) {
        while self.chunks as f64 > room
            && let Some((_, &oldest)) = self.by_age.first_key_value()
        {
            self.remove(oldest);
        }
    }
}

#[derive(Debug, Default)]
struct Model {
    /// Each with its planned chunks, and whether a request has filled them.
    planned: HashMap<u64, (u32, bool)>,
    pinned: f64,
    caches: [Lru; 2],
    /// The fraction of the remembered chunks that were requests for what is planned.
    promised: f64,
    /// Aged chunks: its hits, those that were for planned objects, and those that were promised to
    /// be.
    hits: f64,
    covered: f64,
    expected: f64,
}

impl Model {
    fn plan(&mut self, ranked: &[(u64, u32, f64)], room: f64) {
        let (before, mut left) = (std::mem::take(&mut self.planned), room as u64);
        let (mut covered, all) = (0.0, ranked.iter().map(|it| f64::from(it.1) * it.2).sum::<f64>());
        self.pinned = 0.0;
        for &(object, size, requests) in ranked {
            let chunks = left.min(size.into()) as u32;
            if chunks == 0 {
                break;
            }
            let is_filled = before.get(&object).is_some_and(|it| it.1);
            self.planned.insert(object, (chunks, is_filled));
            self.pinned += if is_filled { chunks.into() } else { 0.0 };
            (left, covered) = (left - u64::from(chunks), covered + f64::from(chunks) * requests);
        }
        self.promised = if all > 0.0 { covered / all } else { 0.0 };
    }

    /// Returns the chunks that are hits.
    fn request(&mut self, object: u64, size: u32, room: &Room) -> f64 {
        let (mut hits, mut rest) = (0, size);
        if let Some((chunks, is_filled)) = self.planned.get_mut(&object) {
            let planned = size.min(*chunks);
            if std::mem::replace(is_filled, true) {
                hits = planned;
            } else {
                self.pinned += f64::from(*chunks);
                let [near, far] = self.caches.each_mut().map(|it| it.remove(object));
                hits = if near || far { planned } else { 0 };
            }
            (rest, self.covered) = (size - planned, self.covered + f64::from(planned));
        }
        let filled = self.pinned / (room.offered[0] + room.offered[1]).max(1.0);
        let mut is_hit = rest == 0;
        for (at, cache) in self.caches.iter_mut().enumerate() {
            let room = room.ordinary[at] - filled * room.offered[at];
            cache.fit(room);
            is_hit = is_hit || cache.request(object, rest, room);
        }
        f64::from(hits + if is_hit { rest } else { 0 })
    }
}

#[derive(Debug)]
pub(crate) struct Trial {
    models: [Model; METHODS.len()],
    /// That of the plan in force.
    chosen: usize,
    /// The chunks of all requests, aged.
    chunks: f64,
    /// How far the chosen model has fallen behind the ordinary cache from its best moment, and the
    /// variance of that. This is Page's cumulative sum.
    deficit: (f64, f64),
    random: Xoshiro256PlusPlus,
}

impl Default for Trial {
    fn default() -> Self {
        let (models, random) = (Default::default(), Xoshiro256PlusPlus::seed_from_u64(1));
        Self { models, chosen: 0, chunks: 0.0, deficit: (0.0, 0.0), random }
    }
}

impl Trial {
    /// Plays the requests of the last so many `periods`. Returns the fraction of their chunks that
    /// was for the objects that were most wanted at the last plan.
    pub fn play(&mut self, new: &Pooled<'_>, room: &Room, periods: f64) -> f64 {
        let thinning = (MAX_REQUESTS / new.values().map(|it| it.1).sum::<f64>()).min(1.0);
        let mut requests = Vec::new();
        for (object, &(chunks, count)) in new {
            let count = (count * thinning + self.random.random::<f64>()) as usize;
            requests.extend(std::iter::repeat_n((xxh3_64(object.as_bytes()), chunks), count));
        }
        requests.shuffle(&mut self.random);
        let left = (-periods.min(requests.len() as f64 / HALF_LIFE_REQUESTS)).exp2();
        let chunks: f64 = requests.iter().map(|it| f64::from(it.1)).sum();
        self.chunks = self.chunks * left + chunks;
        for it in &mut self.models {
            (it.hits, it.covered) = (it.hits * left, it.covered * left);
            it.expected = it.expected * left + it.promised * chunks;
        }
        let covered = self.models[0].covered;
        for (object, size) in requests {
            let hits = self.models.each_mut().map(|it| it.request(object, size, room));
            self.models.iter_mut().zip(hits).for_each(|(model, hits)| model.hits += hits);
            let lost = hits[UNPLANNED] - hits[self.chosen];
            self.deficit = (self.deficit.0 + lost, self.deficit.1 + lost * lost);
        }
        if self.deficit.0 <= 0.0 {
            self.deficit = (0.0, 0.0);
        }
        (self.models[0].covered - covered) / chunks.max(1.0)
    }

    /// Whether the plan in force has done worse than an ordinary cache, by enough to act on.
    pub fn is_losing(&self) -> bool {
        self.deficit.0 > ERRORS * self.deficit.1.sqrt()
    }

    /// Has every model plan anew, and returns how the real plan is to be made.
    pub fn choose(&mut self, history: &History, room: &Room, is_in_flux: bool) -> Method {
        let credit = if is_in_flux { CREDIT_IN_FLUX } else { CREDIT };
        let merit = |at: usize| self.models[at].hits + credit * METHODS[at].fraction * self.chunks;
        let best = (0..METHODS.len()).rev().max_by(|&a, &b| merit(a).total_cmp(&merit(b)));
        (self.chosen, self.deficit) = (best.unwrap_or(0), (0.0, 0.0));
        for memory in [Memory::Short, Memory::Long] {
            let wanted = history.pooled(memory).into_iter().filter(|it| it.1.1 > 0.0);
            let mut ranked =
                Vec::from_iter(wanted.map(|(name, it)| (xxh3_64(name.as_bytes()), it.0, it.1)));
            ranked.sort_by(|a, b| b.2.total_cmp(&a.2));
            for (model, method) in self.models.iter_mut().zip(METHODS) {
                if method.memory == memory {
                    model.plan(&ranked, method.fraction * (room.offered[0] + room.offered[1]));
                }
            }
        }
        METHODS[self.chosen]
    }

    /// The fraction of its own estimate that a plan made in the chosen way has kept on new
    /// requests.
    pub fn reliability(&self) -> Option<f64> {
        let Model { covered, expected, .. } = self.models[self.chosen];
        (expected > 0.0).then(|| (covered / expected).min(1.0))
    }
}
