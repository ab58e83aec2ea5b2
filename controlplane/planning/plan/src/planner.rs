//! From a scenario to a finished plan.

use std::time::Duration;

use cairn_model::Scenario;

use crate::evaluate::evaluate;
use crate::watch::{Observer, Watch};
use crate::{Algorithm, Plan, algorithms, bound, size};

/// Why a scenario cannot be planned.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PlanError {
    /// The problem would take too much memory or time. The text says why, and what would do.
    #[error("{0}")]
    TooLarge(String),
    /// An option is out of range, or means nothing to the algorithm.
    #[error("{0}")]
    Option(String),
}

/// What a plan depends on beside its scenario and its algorithm.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// For `optimal`: the most routers that may hold one object.
    pub copies: Option<u32>,
    /// For `optimal` and `fin`, in place of the scenario's.
    pub radius: Option<u32>,
    /// After which the best plan so far is returned. Only `optimal` has one by default: a minute.
    pub time_limit: Option<Duration>,
    /// For `auto`: the plan in force.
    pub from: Option<Plan>,
    /// The requests over which a move must pay for itself. By default, those of the scenario.
    pub horizon: Option<f64>,
    /// The fraction by which a new copy must also beat the one that it replaces. By default, 0.2.
    pub margin: Option<f64>,
    /// The requests from which the demand was counted, so that a new copy has to stand out from
    /// chance. Infinite means that it is exact. By default, those of a trace or of a table of
    /// counts.
    pub samples: Option<f64>,
    /// A run that is cut short keeps the bound that it has, and takes no more time for a better
    /// one.
    pub is_urgent: bool,
}

impl Options {
    fn check(&self, algorithm: Algorithm) -> Result<(), PlanError> {
        use Algorithm::{Auto, Fin, Optimal};
        let is_from = self.from.is_some();
        let faults = [
            (self.copies == Some(0), "with 0 copies nothing can be cached; allow at least 1"),
            (
                self.copies.is_some() && algorithm != Optimal,
                "only `optimal` limits copies; choose it",
            ),
            (
                self.radius.is_some() && !matches!(algorithm, Fin | Optimal),
                "only `fin` and `optimal` have a radius; choose one of them",
            ),
            (
                is_from && algorithm != Auto,
                "only `auto` counts moves from a plan in force; choose it",
            ),
            (
                !is_from && self.horizon.or(self.margin).or(self.samples).is_some(),
                "a horizon, a margin and samples apply to moves; give the plan in force too",
            ),
            (
                self.horizon.is_some_and(|it| !(1.0..).contains(&it)),
                "the horizon is a number of requests; give at least 1",
            ),
            (
                self.samples.is_some_and(|it| !(1.0..).contains(&it)),
                "the samples are a number of requests; give at least 1, or inf for exact demand",
            ),
            (
                self.margin.is_some_and(|it| !(0.0..=100.0).contains(&it)),
                "the margin is a fraction, such as 0.2; give one from 0 to 100",
            ),
        ];
        let fault = faults.into_iter().find(|fault| fault.0);
        fault.map_or(Ok(()), |(_, reason)| Err(PlanError::Option(reason.into())))
    }
}

/// Places the scenario's content and works out how good the placement is.
pub fn plan(scenario: &Scenario, algorithm: Algorithm) -> Result<Plan, PlanError> {
    plan_with(scenario, algorithm, &Options::default(), &|_| true)
}

/// The same as [`plan`], with options and an observer. Unless the run is stopped, the result
/// depends on nothing but the arguments.
pub fn plan_with(
    scenario: &Scenario,
    algorithm: Algorithm,
    options: &Options,
    observer: Observer<'_>,
) -> Result<Plan, PlanError> {
    options.check(algorithm)?;
    size::check_plan(scenario)?;
    let usual_limit = (algorithm == Algorithm::Optimal).then_some(Duration::from_secs(60));
    let watch = Watch::new(observer, options.time_limit.or(usual_limit));
    let mut outcome = algorithms::place(algorithm, scenario, options, &watch)?;
    if watch.has_interfered() && outcome.objective.is_none() && !options.is_urgent {
        let quick = bound::quick(scenario, &Watch::new(&|_| true, None));
        outcome.bound = outcome.bound.max(quick);
    }
    let ordinary = || evaluate(scenario, &outcome.placement, outcome.details.radius);
    let figures = outcome.figures.unwrap_or_else(ordinary);
    outcome.details.footprint_reduction = figures.footprint_reduction;
    let counted = scenario.counted_requests();
    outcome.details.demand = Some(counted.map_or("true", |_| "counted").into());
    (outcome.details.counted_requests, outcome.details.trace_digest) =
        (counted, scenario.trace_digest());
    outcome.details.stopped = watch.has_interfered().then_some(true);
    Ok(Plan::new(scenario, algorithm, outcome, figures))
}
