//! The consumers: what they wait for, and what came of it.
//!
//! All of a router's consumers share one face. With overlap, they also share one Interest for a
//! chunk that several want.

use std::collections::VecDeque;

use cairn_model::{Request, RouterId, Scenario};
use hashbrown::{HashMap, HashSet};
use hdrhistogram::Histogram;

use super::wires::{Answer, Trip};
use crate::packets::Chunk;

/// An Interest that a client sends now.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ask {
    pub client: RouterId,
    pub chunk: Chunk,
    pub nonce: u32,
    pub trip: Trip,
}

/// A request that has chunks still to ask for.
#[derive(Debug)]
struct Session {
    request: Request,
    next: Chunk,
}

#[derive(Clone, Copy, Debug)]
struct Waiter {
    since: u64,
    measured: bool,
    /// Its request is for no other chunk.
    is_alone: bool,
    /// The number of its request.
    session: u64,
}

#[derive(Debug)]
struct Fetch {
    first: Waiter,
    others: Vec<Waiter>,
    /// Of the latest try.
    nonce: u32,
    retries: u32,
    /// The time spent on earlier tries that the clock has not shown.
    lag_ns: u64,
}

/// A client, a chunk, and [`Trip::turn`].
type Wanted = (RouterId, Chunk, u32);

/// The fetches under way. Without overlap there is mostly one, which is spared the hash table.
#[derive(Debug, Default)]
struct Fetches {
    one: Option<(Wanted, Fetch)>,
    others: HashMap<Wanted, Fetch>,
}

impl Fetches {
    #[inline]
    fn is_empty(&self) -> bool {
        self.one.is_none() && self.others.is_empty()
    }

    #[inline(always)]
    fn get_mut(&mut self, wanted: Wanted) -> Option<&mut Fetch> {
        match &mut self.one {
            Some((key, fetch)) if *key == wanted => Some(fetch),
            _ if self.others.is_empty() => None,
            _ => self.others.get_mut(&wanted),
        }
    }

    #[inline(always)]
    fn insert(&mut self, wanted: Wanted, fetch: Fetch) {
        match self.one {
            None => self.one = Some((wanted, fetch)),
            Some(_) => _ = self.others.insert(wanted, fetch),
        }
    }

    #[inline(always)]
    fn remove(&mut self, wanted: Wanted) -> Option<Fetch> {
        match self.one.take_if(|it| it.0 == wanted) {
            Some((_, fetch)) => Some(fetch),
            None => self.others.remove(&wanted),
        }
    }
}

/// Over the measured chunks.
#[derive(Debug)]
pub(crate) struct Score {
    pub asked: u64,
    pub hits: u64,
    pub failed: u64,
    /// The requests with a chunk that no cache sent.
    pub missed_requests: u64,
    pub retransmissions: u64,
    /// The links that the answered ones would have crossed with no cache.
    pub uncached_hops: u64,
    pub latency_us: Histogram<u64>,
    pub total_latency_ns: f64,
}

#[derive(Debug)]
pub(crate) struct Consumers<'a> {
    scenario: &'a Scenario,
    timeout_ns: u64,
    sessions: HashMap<u64, Session>,
    fetches: Fetches,
    /// Every try with its deadline, the earliest first. Some have been answered.
    tries: VecDeque<(u64, Ask)>,
    /// The requests for several chunks that have missed, and at how many the ended ones are dropped.
    missed: (HashSet<u64>, usize),
    nonce: u32,
    pub asks: VecDeque<Ask>,
    pub score: Score,
}

impl<'a> Consumers<'a> {
    pub fn new(scenario: &'a Scenario, timeout_ms: u32) -> Self {
        let latency_us = Histogram::new(3).expect("three digits are allowed");
        let score = Score {
            asked: 0,
            hits: 0,
            failed: 0,
            missed_requests: 0,
            retransmissions: 0,
            uncached_hops: 0,
            latency_us,
            total_latency_ns: 0.0,
        };
        let (sessions, fetches, tries, asks) = Default::default();
        Self {
            scenario,
            timeout_ns: u64::from(timeout_ms) * 1_000_000,
            sessions,
            fetches,
            tries,
            missed: Default::default(),
            nonce: 0,
            asks,
            score,
        }
    }

    /// `elapsed` is `now` with the idle time that the clock has left out.
    #[inline]
    pub fn begin(&mut self, number: u64, mut request: Request, now: u64, elapsed: u64) {
        let (catalogue, settings) = (self.scenario.catalogue(), self.scenario.simulation());
        let mut waiter = Waiter {
            since: now,
            is_alone: true,
            measured: number >= self.scenario.warmup(),
            session: number,
        };
        let mut window = if settings.overlap { settings.window } else { 1 };
        let first = Chunk::latest(catalogue, request.object, elapsed);
        while let Some(index) = request.next_chunk(catalogue) {
            let next = Chunk { index, ..first };
            if window == 0 {
                self.sessions.insert(number, Session { request, next });
                return;
            }
            window -= 1;
            waiter.is_alone &= !request.may_go_on();
            self.want(request.client, next, waiter);
        }
    }

    #[inline(always)]
    fn want(&mut self, client: RouterId, chunk: Chunk, waiter: Waiter) {
        self.score.asked += u64::from(waiter.measured);
        let turn = if self.scenario.simulation().overlap { 0 } else { waiter.session as u32 };
        let wanted = (client, chunk, turn);
        if let Some(fetch) = self.fetches.get_mut(wanted) {
            return fetch.others.push(waiter);
        }
        self.nonce = self.nonce.wrapping_add(1);
        let fetch =
            Fetch { first: waiter, others: Vec::new(), nonce: self.nonce, retries: 0, lag_ns: 0 };
        self.fetches.insert(wanted, fetch);
        self.send(wanted, waiter.measured, waiter.since);
    }

    #[inline(always)]
    fn send(&mut self, (client, chunk, turn): Wanted, measured: bool, now: u64) {
        let ask = Ask {
            client,
            chunk,
            nonce: self.nonce,
            trip: Trip { measured, turn, ..Trip::default() },
        };
        self.asks.push_back(ask);
        self.tries.push_back((now.saturating_add(self.timeout_ns), ask));
    }

    #[inline]
    pub fn on_answer(&mut self, Answer { client, chunk, trip }: Answer, now: u64) {
        if trip.silent {
            return self.try_again((client, chunk, trip.turn), self.timeout_ns, now);
        }
        let Some(fetch) = self.fetches.remove((client, chunk, trip.turn)) else { return };
        if self.fetches.is_empty() {
            self.tries.clear();
        }
        let lag_ns = trip.lag_ns.saturating_add(fetch.lag_ns);
        self.serve(fetch.first, Answer { client, chunk, trip: Trip { lag_ns, ..trip } }, now);
        for waiter in fetch.others {
            self.serve(waiter, Answer { client, chunk, trip: Trip { lag_ns, ..trip } }, now);
        }
    }

    #[inline(always)]
    fn serve(&mut self, waiter: Waiter, Answer { client, chunk, trip }: Answer, now: u64) {
        if waiter.measured {
            let catalogue = self.scenario.catalogue();
            let origin =
                catalogue.object(chunk.object as usize).and_then(|it| catalogue.origin(it));
            let hops = 1 + origin.map_or(0, |origin| self.scenario.topology().hops(origin, client));
            let latency_ns = (now - waiter.since).saturating_add(trip.lag_ns);
            self.score.hits += u64::from(!trip.from_origin);
            if trip.from_origin {
                self.note_miss(waiter);
            }
            self.score.uncached_hops += u64::from(hops);
            self.score.total_latency_ns += latency_ns as f64;
            _ = self.score.latency_us.record(latency_ns / 1000);
        }
        if !self.sessions.is_empty() {
            self.go_on(waiter, now);
        }
    }

    #[inline]
    fn note_miss(&mut self, waiter: Waiter) {
        self.score.missed_requests +=
            u64::from(waiter.is_alone || self.is_first_miss(waiter.session));
    }

    #[inline(never)]
    fn is_first_miss(&mut self, session: u64) -> bool {
        let (missed, most) = &mut self.missed;
        let is_first = missed.insert(session);
        if missed.len() > *most {
            // The waiters of the fetch that is being served are in no table, so recent ones stay too.
            let fetches =
                self.fetches.others.values().chain(self.fetches.one.iter().map(|it| &it.1));
            let waiters = fetches.flat_map(|it| it.others.iter().chain([&it.first]));
            let oldest = waiters.map(|it| it.session).fold(session, u64::min);
            missed.retain(|&it| it + 1024 >= oldest);
            *most = 4 * (missed.len() + self.fetches.others.len());
        }
        is_first
    }

    /// Asks for the next chunk of a request, if it has one.
    #[inline]
    fn go_on(&mut self, waiter: Waiter, now: u64) {
        let Some(Session { request, next }) = self.sessions.get_mut(&waiter.session) else {
            return;
        };
        let (client, chunk) = (request.client, *next);
        match request.next_chunk(self.scenario.catalogue()) {
            Some(after) => next.index = after,
            None => _ = self.sessions.remove(&waiter.session),
        }
        self.want(client, chunk, Waiter { since: now, ..waiter });
    }

    /// When the oldest try runs out. `None` if nobody waits.
    #[inline]
    pub fn next_deadline(&self) -> Option<u64> {
        Some(self.tries.front()?.0).filter(|_| !self.fetches.is_empty())
    }

    pub fn on_deadline(&mut self, now: u64) {
        let Some((_, Ask { client, chunk, nonce, trip })) = self.tries.pop_front() else { return };
        let wanted = (client, chunk, trip.turn);
        if self.fetches.get_mut(wanted).is_some_and(|fetch| fetch.nonce == nonce) {
            self.try_again(wanted, 0, now);
        }
    }

    /// Gives up once the retries are spent.
    fn try_again(&mut self, wanted: Wanted, lag_ns: u64, now: u64) {
        let Some(fetch) = self.fetches.get_mut(wanted) else { return };
        if fetch.retries < self.scenario.simulation().retries {
            self.nonce = self.nonce.wrapping_add(1);
            fetch.nonce = self.nonce;
            fetch.retries += 1;
            fetch.lag_ns += lag_ns;
            let measured = fetch.first.measured;
            self.score.retransmissions += u64::from(measured);
            return self.send(wanted, measured, now);
        }
        let Some(Fetch { first, others, .. }) = self.fetches.remove(wanted) else { return };
        for waiter in [first].into_iter().chain(others) {
            if waiter.measured {
                self.score.failed += 1;
                self.note_miss(waiter);
            }
            self.go_on(waiter, now);
        }
    }
}
