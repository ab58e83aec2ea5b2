//! One run, from its first request to its last answer: the routers, and the wires and consumers
//! around them.

mod coders;
mod consumers;
mod lone;
mod measure;
mod routers;
mod upcoming;
mod wires;

use std::collections::VecDeque;

use cairn_engine::Search;
use cairn_model::{Part, Request};
use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus;

use self::consumers::Consumers;
pub use self::measure::Measured;
use self::routers::Routers;
use self::upcoming::Upcoming;
use self::wires::{Event, Wires};
use crate::SimError;
use crate::fabric::{CLIENT, NS_PER_MS};
use crate::job::Job;

const NS_PER_SECOND: f64 = 1e9;
/// Requests between two reports of progress.
const STRIDE: u64 = 1 << 12;
/// A store of more chunks does not fit the processor's nearest caches.
const LARGE_STORE: usize = 8192;

struct Run<'a> {
    wires: Wires<'a>,
    routers: Routers<'a>,
    consumers: Consumers<'a>,
    /// When each part fails or is mended, in order. These times include what the clock leaves out.
    changes: VecDeque<(u64, Part, bool)>,
}

/// `progress` is told of further requests now and then.
pub(crate) fn run(job: &Job<'_>, progress: impl Fn(u64)) -> Result<Measured, SimError> {
    let (scenario, settings) = (job.scenario, job.scenario.simulation());
    if job.coding.is_some() && scenario.catalogue().versions().is_some() {
        let fix = "remove `freshness_s` and `update_s` under [content]";
        return Err(SimError::Argument(format!("a coded plan knows no versions; {fix}")));
    }
    let random = |purpose: u64| Xoshiro256PlusPlus::seed_from_u64(job.seed ^ purpose << 56);
    let mut wires = Wires::new(job, random(1));
    let changes = settings
        .failures
        .iter()
        .flat_map(|it| [(Some(it.at_s), it.part, true), (it.until_s, it.part, false)]);
    let mut changes = Vec::from_iter(
        changes.filter_map(|(at, part, fails)| Some(((at? * NS_PER_SECOND) as u64, part, fails))),
    );
    changes.sort_by_key(|it| it.0);
    let routers = Routers::new(job, &mut wires)?;
    let consumers = Consumers::new(scenario, job.fabric.timeout_ms);
    let mut run = Run { wires, routers, consumers, changes: changes.into() };
    run.settle();
    if let Some(ends) = lone::ends(job) {
        let Run { wires, routers, consumers, .. } = &mut run;
        lone::run(job, ends, (wires, routers, &mut consumers.score), progress);
        return Ok(measure::measure(job, wires, routers, &consumers.score, &Vec::new));
    }
    let (mut upcoming, mut gaps, mut clock) =
        (Upcoming::new(scenario.workload(job.seed)), random(2), 0.0);
    let prefetches = scenario.topology().routers().any(|it| job.capacity(it) > LARGE_STORE);
    for number in 0.. {
        let Some(request) = upcoming.next() else { break };
        if prefetches {
            upcoming.prefetch(&run.routers);
        }
        let at = (request.seconds.unwrap_or(clock / settings.rate) * NS_PER_SECOND) as u64;
        clock += if settings.overlap { gaps.sample(Exp1) } else { 1.0 };
        if job.caching.search() == Search::Neighbours {
            run.skip_idle_time(job, at)?;
        }
        run.run_until(job, at)?;
        run.begin(number, request, at, number == scenario.warmup());
        if number % STRIDE == STRIDE - 1 {
            progress(STRIDE);
        }
    }
    while run.consumers.next_deadline().is_some() && run.step(job, u64::MAX)? {}
    progress((scenario.warmup() + scenario.requests()) % STRIDE);
    Ok(measure::measure(job, &run.wires, &mut run.routers, &run.consumers.score, &|| {
        upcoming.workload.popularity()
    }))
}

impl Run<'_> {
    #[inline]
    fn begin(&mut self, number: u64, request: Request, at: u64, is_first_measured: bool) {
        self.wires.now = at - self.wires.skipped;
        if is_first_measured {
            self.wires.measuring = true;
            self.routers.begin_measuring();
        }
        self.consumers.begin(number, request, self.wires.now, at);
        self.settle();
    }

    #[inline]
    fn run_until(&mut self, job: &Job<'_>, at: u64) -> Result<(), SimError> {
        while self.step(job, at - self.wires.skipped)? {}
        Ok(())
    }

    /// Routers send digests by the clock, and in an idle network each period is like the last. So one
    /// period is run, and the others until `at` are only counted.
    fn skip_idle_time(&mut self, job: &Job<'_>, at: u64) -> Result<(), SimError> {
        let period = job.caching.refresh.as_nanos() as u64;
        let expiry = job.caching.expiry.map_or(3 * period, |it| it.as_nanos() as u64);
        let reroute = (job.scenario.simulation().reroute_ms * NS_PER_MS) as u64;
        // The last change has to reach the neighbours, and the digest of a failed router to expire.
        let calm = period
            + if job.scenario.simulation().failures.is_empty() { 0 } else { expiry + reroute };
        let mut from = self.wires.now + self.wires.skipped;
        while period > 0 && from + calm + 2 * period <= at {
            let end = self.changes.front().map_or(at, |it| it.0.min(at));
            if let Some(deadline) = self.consumers.next_deadline() {
                from = (deadline + self.wires.skipped).min(at);
            } else if end < from + calm + 2 * period {
                from = end.max(from);
            } else {
                self.run_until(job, from + calm)?;
                let before = Vec::from_iter(self.wires.idle_counts().map(|it| *it));
                self.run_until(job, from + calm + period)?;
                let periods = (end - from - calm) / period - 1;
                for (count, before) in self.wires.idle_counts().zip(before) {
                    *count = count.saturating_add((*count - before).saturating_mul(periods));
                }
                (self.wires.skipped, from) = (self.wires.skipped + periods * period, end);
            }
            self.run_until(job, from)?;
        }
        Ok(())
    }

    /// Does the next thing that is due by `end`. Returns whether there was one.
    #[inline]
    fn step(&mut self, job: &Job<'_>, end: u64) -> Result<bool, SimError> {
        let Self { wires, routers, consumers, changes } = self;
        let (event, timeout) = (wires.agenda.next_time(), consumers.next_deadline());
        let change = changes.front().map(|it| it.0 - wires.skipped);
        let now = [change, event, timeout]
            .map(|it| it.unwrap_or(u64::MAX))
            .into_iter()
            .fold(u64::MAX, u64::min);
        if now > end || change.or(event).or(timeout).is_none() {
            return Ok(false);
        }
        wires.now = now;
        if let Some((_, part, fails)) = changes.pop_front_if(|_| change == Some(now)) {
            routers.set_failed(wires, part, fails)?;
            let pause = job.scenario.simulation().reroute_ms * NS_PER_MS;
            wires.agenda.add(now + pause as u64, Event::Reroute);
        } else {
            match event.filter(|&due| due == now).and_then(|_| wires.agenda.pop()) {
                None => consumers.on_deadline(now),
                Some(Event::Arrival(frame)) => routers.deliver(wires, frame),
                Some(Event::Wake(router)) => routers.wake(wires, router),
                Some(Event::Reroute) => routers.reroute(wires)?,
            }
        }
        self.settle();
        Ok(true)
    }

    /// Does all that follows at this very moment.
    #[inline]
    fn settle(&mut self) {
        let Self { wires, routers, consumers, .. } = self;
        loop {
            routers.settle(wires);
            if let Some((router, chunk)) = wires.uses.pop_front() {
                routers.keep_up(wires, router, chunk);
            } else if let Some(answer) = wires.answers.pop_front() {
                consumers.on_answer(answer, wires.now);
            } else if let Some(ask) = consumers.asks.pop_front() {
                routers.express(wires, (ask.client, CLIENT), ask.chunk, ask.nonce, ask.trip);
            } else {
                return routers.set_alarms(wires);
            }
        }
    }
}
