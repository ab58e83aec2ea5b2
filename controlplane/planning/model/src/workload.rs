//! The requests of one run, in order.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::laws::Popularity;
use crate::sampler::{Dice, dice};
use crate::trace::{Rows, Trace};
use crate::{Catalogue, Demand, ObjectId, RouterId, Sampler, Scenario};

#[derive(Clone, Debug)]
pub(crate) struct Workload {
    /// That of a trace is counted on first use, since only planners need it.
    pub demand: Arc<OnceLock<Demand>>,
    /// What `demand` follows, unless it is from a file.
    pub law: Option<Popularity>,
    pub trace: Option<Arc<Trace>>,
    /// The requests from which `demand` was counted, unless it is the true one. Those of a trace
    /// are its first.
    pub counted: Option<u64>,
    /// The requests in which half of all objects trade their popularity with another.
    pub drift: Option<f64>,
    pub warmup: u64,
    pub requests: u64,
}

/// A client's wish for an object, or for some of it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Request {
    /// Where it starts.
    pub client: RouterId,
    /// What it is for.
    pub object: ObjectId,
    /// When it starts, if a trace says so.
    pub seconds: Option<f64>,
    chunks: Range<u32>,
    /// It passes over the chunks that no more than this fraction of requests wants.
    patience: f64,
}

impl Request {
    /// Whether [`Self::next_chunk`] may have another.
    #[inline]
    pub fn may_go_on(&self) -> bool {
        !self.chunks.is_empty()
    }

    /// Takes the next chunk that it asks for.
    #[inline]
    pub fn next_chunk(&mut self, catalogue: &Catalogue) -> Option<u32> {
        let Some(within) = &catalogue.within else { return self.chunks.next() };
        let chunks = catalogue.chunks(self.object);
        loop {
            let chunk = self.chunks.next()?;
            if within.fraction(self.object, chunk, chunks) > self.patience {
                return Some(chunk);
            }
            self.chunks.start = within.next_rise(chunk, chunks);
        }
    }
}

#[derive(Debug)]
enum Source<'a> {
    Law(Sampler<'a>),
    /// With the routers that a request without a client is drawn for.
    Trace(&'a Trace, Rows<'a>, Vec<RouterId>, Option<Dice>),
}

/// The warm-up's requests, and then the measured ones.
#[derive(Debug)]
pub struct Requests<'a> {
    scenario: &'a Scenario,
    numbers: Range<u64>,
    source: Source<'a>,
    random: Xoshiro256PlusPlus,
    /// Under drift, the object that now has each object's first popularity.
    heirs: Vec<ObjectId>,
    swaps_due: f64,
}

impl Scenario {
    /// The requests of a run. The same seed gives the same ones.
    pub fn workload(&self, seed: u64) -> Requests<'_> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        random.jump();
        Requests {
            scenario: self,
            numbers: 0..self.warmup() + self.requests(),
            source: self.workload.trace.as_deref().map_or_else(
                || Source::Law(self.demand().sampler(seed)),
                |trace| {
                    let dice =
                        (trace.clients.len() > 1).then(|| dice(trace.clients.values().copied()));
                    Source::Trace(
                        trace,
                        trace.requests.rows(0),
                        trace.clients.keys().copied().collect(),
                        dice,
                    )
                },
            ),
            heirs: self.workload.drift.iter().flat_map(|_| self.catalogue().objects()).collect(),
            swaps_due: 0.0,
            random,
        }
    }
}

impl Requests<'_> {
    /// Each object's fraction of the requests at this point of the run.
    pub fn popularity(&self) -> Vec<f64> {
        if let Source::Trace(trace, ..) = self.source {
            let counted = self.scenario.counted_requests().unwrap_or(trace.requests.len);
            let counts = trace.frequencies(counted, self.scenario.catalogue());
            let total: f64 = counts.iter().sum();
            return counts.into_iter().map(|it| it / total).collect();
        }
        let (demand, objects) = (self.scenario.demand(), self.scenario.catalogue().objects());
        let mut fractions = vec![0.0; objects.len()];
        objects.for_each(|it| fractions[self.heir(it).index()] = demand.popularity(it));
        fractions
    }

    #[inline]
    fn heir(&self, object: ObjectId) -> ObjectId {
        self.heirs.get(object.index()).copied().unwrap_or(object)
    }

    fn drift(&mut self, half_life: f64) {
        // A swap moves two objects.
        self.swaps_due += self.heirs.len() as f64 * 2_f64.ln() / (2.0 * half_life);
        while self.swaps_due >= 1.0 {
            let [one, other] = [(); 2].map(|()| self.random.random_range(0..self.heirs.len()));
            self.heirs.swap(one, other);
            self.swaps_due -= 1.0;
        }
    }
}

impl Iterator for Requests<'_> {
    type Item = Request;

    #[inline]
    fn next(&mut self) -> Option<Request> {
        let (_, Scenario { workload, catalogue, .. }) = (self.numbers.next()?, self.scenario);
        workload.drift.inspect(|&half_life| self.drift(half_life));
        let (client, object, seconds, part) = match &mut self.source {
            Source::Law(sampler) => {
                let (client, drawn) = sampler.next()?;
                (client, self.heir(drawn), None, None)
            }
            Source::Trace(trace, rows, clients, dice) => {
                let row = rows.next()?;
                let drawn = || clients[dice.as_ref().map_or(0, |it| self.random.sample(it))];
                (
                    trace.client(&row).unwrap_or_else(drawn),
                    ObjectId(row.object),
                    trace.seconds(&row),
                    row.chunks,
                )
            }
        };
        let (chunks, patience) = match part {
            Some((first, 1)) => (first..first + 1, -1.0),
            part => {
                let chunks = 0..part.map_or_else(|| catalogue.chunks(object), |it| it.1);
                (chunks, if catalogue.is_wanted_whole() { 0.0 } else { self.random.random() })
            }
        };
        Some(Request { client, object, seconds, chunks, patience })
    }
}
