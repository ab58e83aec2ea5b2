//! A scenario's requests and failures, in their order.

use std::time::{Duration, Instant};

use anyhow::Result;
use cairn_model::{Part, Requests, Scenario};

use super::Experiment;
use crate::lab::{Consumers, Lab, Tally};

/// Requests between two reports of progress.
const STRIDE: u64 = 256;

/// A lag says nothing over a shorter time than this.
const SHORTEST: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
enum Event {
    Fail(Part),
    Mend(Part),
    Reroute,
}

/// Events happen by the scenario's clock, so each falls between the same two requests as in the
/// simulator, however fast the routers are.
pub(super) struct Player<'a> {
    pub workload: Requests<'a>,
    scenario: &'a Scenario,
    consumers: Consumers,
    played: u64,
    /// The latest first.
    events: Vec<(f64, Event)>,
    /// The scenario's seconds in a real one, unless requests come as fast as answers.
    speed: Option<f64>,
    /// How far the last request was behind that clock, as a fraction of the time that it should
    /// have taken.
    pub lag: f64,
}

impl<'a> Player<'a> {
    pub fn new(
        lab: &Lab,
        scenario: &'a Scenario,
        experiment: &Experiment,
        period: Option<Duration>,
    ) -> Self {
        let (settings, mut events) = (scenario.simulation(), Vec::new());
        for it in &settings.failures {
            let mend = it.until_s.map(|at| (at, Event::Mend(it.part)));
            for (at, event) in [(it.at_s, Event::Fail(it.part))].into_iter().chain(mend) {
                events.extend([(at, event), (at + settings.reroute_ms / 1e3, Event::Reroute)]);
            }
        }
        events.sort_by(|a, b| a.0.total_cmp(&b.0));
        events.reverse();
        let own_rate = (scenario.warmup() + scenario.requests()) as f64 / scenario.seconds();
        let keeps_time =
            settings.overlap || period.is_some() || scenario.catalogue().versions().is_some();
        let speed = experiment.rate.map(|rate| rate / own_rate).or(keeps_time.then_some(1.0));
        let mut consumers = lab.consumers();
        consumers.habits.interval = period.unwrap_or(consumers.habits.interval);
        consumers.habits.window = experiment.window.unwrap_or(consumers.habits.window);
        let workload = scenario.workload(experiment.seed(scenario));
        Self {
            workload,
            scenario,
            consumers,
            played: 0,
            lag: 0.0,
            events,
            speed: speed.filter(|&it| it > 0.0),
        }
    }

    /// Makes the next `count` requests, and waits for their answers.
    pub fn play(&mut self, lab: &mut Lab, count: u64, progress: &dyn Fn(u64)) -> Result<Tally> {
        // A moment, and what the scenario's clock showed then.
        let mut anchor = None;
        for done in 1..=count {
            let Some(request) = self.workload.next() else { break };
            let at =
                request.seconds.unwrap_or(self.played as f64 / self.scenario.simulation().rate);
            while let Some((_, event)) = self.events.pop_if(|it| it.0 <= at) {
                self.carry_out(lab, event)?;
                anchor = None;
            }
            if let Some(speed) = self.speed {
                let (then, shown) = *anchor.get_or_insert((Instant::now(), at));
                let wait = Duration::try_from_secs_f64(((at - shown) / speed).min(1e9))?;
                self.consumers.serve_until(then + wait)?;
                self.lag = then.elapsed().saturating_sub(wait).div_duration_f64(wait.max(SHORTEST));
            }
            self.consumers.begin(request)?;
            self.played += 1;
            if done % STRIDE == 0 {
                progress(STRIDE);
            }
        }
        progress(count % STRIDE);
        self.consumers.finish()
    }

    fn carry_out(&mut self, lab: &mut Lab, event: Event) -> Result<()> {
        if !self.consumers.habits.overlap {
            self.consumers.drain()?;
        }
        match event {
            Event::Fail(part) => lab.set_failed(part, true),
            Event::Mend(part) => lab.set_failed(part, false),
            Event::Reroute => lab.reroute(),
        }
    }
}
