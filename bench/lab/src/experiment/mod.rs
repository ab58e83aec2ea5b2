//! One whole experiment on live routers: start, warm up, plan, measure.

mod figures;
mod player;
mod report;
mod strategy;

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use cairn_client::interrupt;
use cairn_model::Scenario;
use serde_json::Value;

use self::figures::{Evidence, Stores};
use self::player::Player;
pub use self::report::{Live, Placed, Report, Run, Seconds};
pub use self::strategy::{LabStrategy, Planning};
pub use crate::compat::*;
use crate::lab::{Control, Lab, Setup};

/// Steady demand is best known from all its requests, so it is not aged within a run.
const AGELESS: Duration = Duration::from_secs(86_400);
/// How often routers without a controller look at their demand, unless they are told.
const NEGOTIATION_PERIOD: Duration = Duration::from_secs(1);
const NOTABLE_LAG: f64 = 0.2;
const NEGOTIATION_PATIENCE: Duration = Duration::from_secs(300);

/// Who is told how an experiment is getting on.
pub trait Observer {
    /// One line on what begins now.
    fn note(&self, line: &str);

    /// So many requests begin. What it returns is told of further ones now and then.
    fn requests(&self, _total: u64) -> Box<dyn Fn(u64)> {
        Box::new(drop)
    }
}

impl<F: Fn(&str)> Observer for F {
    fn note(&self, line: &str) {
        self(line);
    }
}

/// What runs have in common, whatever their strategy.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Experiment {
    /// A strategy adds to it.
    pub setup: Setup,
    /// Of the requests, if not the scenario's.
    pub seed: Option<u64>,
    /// The most requests a second. By default, the scenario's if requests overlap, files have
    /// versions or plans have a period, and otherwise there is no limit.
    pub rate: Option<f64>,
    /// In place of the lab's own [`crate::lab::Habits::window`].
    pub window: Option<usize>,
}

fn timed<T>(seconds: &mut f64, work: impl FnOnce() -> T) -> T {
    let (start, result) = (Instant::now(), work());
    *seconds += start.elapsed().as_secs_f64();
    result
}

impl Experiment {
    /// The seed in force.
    pub fn seed(&self, scenario: &Scenario) -> u64 {
        self.seed.unwrap_or(scenario.seed())
    }

    /// Runs `binary` as each router. The lab comes back as the last request has left it.
    pub fn run(
        &self,
        binary: &Path,
        scenario: &Scenario,
        strategy: &LabStrategy,
        observer: &impl Observer,
    ) -> Result<(Run, Lab)> {
        let (mut seconds, setup) = (Seconds::default(), self.setup_for(scenario, strategy)?);
        let plan = timed(&mut seconds.plan, || strategy.fixed_plan(scenario))?;
        let mut lab = timed(&mut seconds.start, || Lab::start(binary, scenario, setup))?;
        observer.note(&lab.describe());
        let period = strategy.live_algorithm().and(strategy.period);
        let mut player = Player::new(&lab, scenario, self, period);
        // Only a controller that runs can route around a failure.
        let is_watched = lab.setup().control == Control::Controller
            && !scenario.simulation().failures.is_empty();
        if is_watched {
            lab.start_controller(&["--routes-only"])?;
        }
        if let Some(plan) = &plan {
            observer.note("filling the stores");
            timed(&mut seconds.plan, || lab.install(plan))?;
        }
        let installed = lab.crossings()?;
        observer.note(&format!("warming up, and caching with `{}`", lab.setup().caching.name()));
        let warmup = timed(&mut seconds.warmup, || {
            player.play(&mut lab, scenario.warmup(), &observer.requests(scenario.warmup()))
        })?;
        let warmed = lab.crossings()?;
        let controller = timed(&mut seconds.plan, || learn(&mut lab, strategy, observer))?;
        if lab.setup().control == Control::Controller && (is_watched || period.is_some()) {
            strategy.start_controller(&mut lab)?;
        }
        let (before, filled, sent) = (lab.crossings()?, lab.fill_chunks(), lab.origin_chunks());
        observer.note("measuring");
        let tally = timed(&mut seconds.measure, || {
            player.play(&mut lab, scenario.requests(), &observer.requests(scenario.requests()))
        })?;
        let (crossings, all_filled) = (lab.crossings()?.since(&before), lab.fill_chunks());
        let origin_chunks = lab.origin_chunks() - sent;
        // A run that starts cold pays for its first fill too.
        let first_fill = if scenario.warmup() == 0 { sent } else { 0 };
        lab.kill_controller();
        if player.lag > NOTABLE_LAG {
            let rate = scenario.requests() as f64 / seconds.measure;
            observer
                .note(&format!("the lab kept up only {rate:.0} requests a second; lower --rate"));
        }
        let evidence = Evidence {
            scenario,
            tally: &tally,
            crossings: &crossings,
            stores: Stores::survey(&lab)?,
            popularity: player.workload.popularity(),
            fill_chunks: [all_filled, all_filled - filled],
            origin_chunks,
            first_fill,
        };
        let measured = evidence.measured();
        let is_plan_alone = lab.setup().caching.name() == "none" && !strategy.policy.is_coded();
        let stores = evidence.stores.as_ref().filter(|_| is_plan_alone);
        let live = Live {
            placed: stores.map(|stores| stores.placed(scenario)),
            io: lab.io()?,
            wrong: warmup.wrong + tally.wrong,
            warmup_failed: warmup.failed,
            link_chunks: crossings.links.iter().map(|it| it.data).collect(),
            fill: installed.between_routers() + before.since(&warmed).between_routers(),
            refill_chunks: all_filled - filled,
            control: crossings.control,
            control_before: before.control,
            timeline: tally.timeline,
            controller,
            seconds,
        };
        let (policy, demand) = (strategy.policy.clone(), strategy.knowledge(scenario));
        Ok((Run { policy, demand, measured, live }, lab))
    }

    /// How a run would set its routers up, or why it cannot.
    pub fn setup_for(&self, scenario: &Scenario, strategy: &LabStrategy) -> Result<Setup> {
        let mut setup = strategy.setup(scenario, self.setup.clone())?;
        let goes_on_planning = strategy.period.is_some() && setup.control == Control::Controller;
        if let (Some(algorithm), 0, false) =
            (strategy.live_algorithm(), scenario.warmup(), goes_on_planning)
        {
            let fix = "ask for one, or add --true-demand";
            let why = format!("without a warm-up, `{algorithm}` has no demand to plan for; {fix}");
            return Err(crate::Refusal(why).into());
        }
        if strategy.period.is_none() {
            setup.half_life = setup.half_life.or((!scenario.drifts()).then_some(AGELESS));
            setup.period = matches!(setup.control, Control::Talks(_)).then_some(NEGOTIATION_PERIOD);
        }
        Ok(setup)
    }
}

/// Waits until a plan for the demand so far is in place. Returns what a controller said of it.
fn learn(lab: &mut Lab, strategy: &LabStrategy, observer: &impl Observer) -> Result<Option<Value>> {
    let algorithm = strategy.live_algorithm().filter(|_| lab.scenario().warmup() > 0);
    let Some(algorithm) = algorithm else { return Ok(None) };
    observer.note(&format!("planning with `{algorithm}` on the demand that routers have counted"));
    if lab.setup().control == Control::Controller {
        return strategy.plan_once(lab).map(Some);
    }
    // Within two periods, every router has seen that the warm-up has ended.
    let taken = Instant::now() + lab.setup().period.unwrap_or(NEGOTIATION_PERIOD).mul_f64(2.1);
    while Instant::now() < taken {
        interrupt::check()?;
        std::thread::sleep(Duration::from_millis(20));
    }
    lab.await_negotiation(NEGOTIATION_PATIENCE).map(|()| None)
}
