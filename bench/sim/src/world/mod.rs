//! One run, from its first request to its last answer: the routers, and the wires and consumers
//! around them.

mod coders;
mod consumers;
mod measure;
mod routers;
mod wires;

use std::collections::VecDeque;

use cairn_model::Request;
use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus;

use self::consumers::Consumers;
pub use self::measure::Measured;
use self::routers::Routers;
use self::wires::{Event, Wires};
use crate::SimError;
use crate::fabric::{CLIENT, NS_PER_MS};
use crate::job::Job;

const NS_PER_SECOND: f64 = 1e9;
/// Requests between two reports of progress.
const STRIDE: u64 = 1 << 12;
const DRAWN_TOGETHER: usize = 64;

struct Run<'a> {
    wires: Wires<'a>,
    routers: Routers<'a>,
    consumers: Consumers<'a>,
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
    for failure in &settings.failures {
        let changes = [
            (Some(failure.at_s), Event::Fail(failure.part)),
            (failure.until_s, Event::Mend(failure.part)),
        ];
        for (at, event) in changes.into_iter().filter_map(|(at, event)| Some((at?, event))) {
            wires.agenda.add((at * NS_PER_SECOND) as u64, event);
        }
    }
    let routers = Routers::new(job, &mut wires)?;
    let consumers = Consumers::new(scenario, job.fabric.timeout_ms);
    let mut run = Run { wires, routers, consumers };
    run.settle();
    let (mut workload, mut gaps, mut clock) = (scenario.workload(job.seed), random(2), 0.0);
    // Drawing many at a time lets their reads of memory overlap.
    let mut drawn = VecDeque::new();
    for number in 0.. {
        if drawn.is_empty() {
            drawn.extend(workload.by_ref().take(DRAWN_TOGETHER));
        }
        let Some(request) = drawn.pop_front() else { break };
        let at = (request.seconds.unwrap_or(clock / settings.rate) * NS_PER_SECOND) as u64;
        clock += if settings.overlap { gaps.sample(Exp1) } else { 1.0 };
        while run.step(job, at)? {}
        run.begin(number, request, at, number == scenario.warmup());
        if number % STRIDE == STRIDE - 1 {
            progress(STRIDE);
        }
    }
    while run.consumers.next_deadline().is_some() && run.step(job, u64::MAX)? {}
    progress((scenario.warmup() + scenario.requests()) % STRIDE);
    Ok(measure::measure(
        job,
        &run.wires,
        &mut run.routers,
        &run.consumers.score,
        &workload.popularity(),
    ))
}

impl Run<'_> {
    #[inline]
    fn begin(&mut self, number: u64, request: Request, at: u64, is_first_measured: bool) {
        self.wires.now = at;
        if is_first_measured {
            self.wires.measuring = true;
            self.routers.begin_measuring();
        }
        self.consumers.begin(number, request, at);
        self.settle();
    }

    /// Does the next thing that is due by `end`. Returns whether there was one.
    #[inline]
    fn step(&mut self, job: &Job<'_>, end: u64) -> Result<bool, SimError> {
        let Self { wires, routers, consumers } = self;
        let (event, timeout) = (wires.agenda.next_time(), consumers.next_deadline());
        let Some(now) = event.into_iter().chain(timeout).min().filter(|&due| due <= end) else {
            return Ok(false);
        };
        wires.now = now;
        match event.filter(|&due| due == now).and_then(|_| wires.agenda.pop()) {
            None => consumers.on_deadline(now),
            Some(Event::Arrival(frame)) => routers.deliver(wires, frame),
            Some(Event::Wake(router)) => routers.wake(wires, router),
            Some(Event::Reroute) => routers.reroute(wires)?,
            Some(event @ (Event::Fail(part) | Event::Mend(part))) => {
                routers.set_failed(wires, part, matches!(event, Event::Fail(_)))?;
                let pause = job.scenario.simulation().reroute_ms * NS_PER_MS;
                wires.agenda.add(now + pause as u64, Event::Reroute);
            }
        }
        self.settle();
        Ok(true)
    }

    /// Does all that follows at this very moment.
    #[inline]
    fn settle(&mut self) {
        let Self { wires, routers, consumers } = self;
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
