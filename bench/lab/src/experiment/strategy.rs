//! What decides the stores' content in a lab, and who works it out.

use std::time::Duration;

use anyhow::Result;
use cairn_admin::Coefficients;
use cairn_input::InputError;
use cairn_model::Scenario;
use cairn_plan::{Algorithm, Plan};
use cairn_sim::{Knowledge, Policy, Source};

use crate::Refusal;
use crate::lab::{Control, Lab, Setup};

/// Who runs a policy's algorithm, and on what demand.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Planning {
    /// A controller, on the demand that the routers have counted.
    #[default]
    Learned,
    /// The lab, on the scenario's true demand, or on the warm-up of its trace.
    Told,
    /// The routers among themselves, on the demand that they have counted.
    Talks,
}

/// A policy of the simulator's, and how live routers come by its plan.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LabStrategy {
    /// What the stores hold.
    pub policy: Policy,
    /// It matters only to a policy that has an algorithm.
    pub planning: Planning,
    /// How often the plan is made anew.
    pub period: Option<Duration>,
}

impl LabStrategy {
    /// Its plan, if it has an algorithm, is made once.
    pub fn new(policy: Policy, planning: Planning) -> Self {
        Self { policy, planning, period: None }
    }

    /// The algorithm that runs on counted demand.
    pub fn live_algorithm(&self) -> Option<Algorithm> {
        let Source::Algorithm(algorithm) = *self.policy.source()? else { return None };
        (self.planning != Planning::Told && !self.policy.has_foresight()).then_some(algorithm)
    }

    /// `base`, with what this strategy needs.
    pub fn setup(&self, scenario: &Scenario, mut base: Setup) -> Result<Setup, Refusal> {
        base.caching = self.policy.caching();
        let Some(algorithm) = self.live_algorithm() else { return Ok(base) };
        if base.routes.is_some() || scenario.simulation().lab.routes.is_some() {
            let fix = "leave out the file of routes, or add --true-demand";
            return Err(Refusal(format!(
                "under `{algorithm}` routers find their own routes; {fix}"
            )));
        }
        base.period = self.period;
        base.control = match (self.planning, algorithm) {
            (Planning::Talks, Algorithm::Dicc | Algorithm::Fin) => Control::Talks(algorithm),
            (Planning::Talks, _) => {
                let fix = "only `dicc` and `fin` run without one";
                return Err(Refusal(format!("`{algorithm}` needs a controller; {fix}")));
            }
            _ => Control::Controller,
        };
        Ok(base)
    }

    /// The plan that is known before any request.
    pub fn fixed_plan(&self, scenario: &Scenario) -> Result<Option<Plan>, InputError> {
        if self.live_algorithm().is_some() {
            return Ok(None);
        }
        Ok(self.policy.plan(scenario)?.map(|(plan, _)| plan.into_owned()))
    }

    /// What its plans know of the measured requests.
    pub fn knowledge(&self, scenario: &Scenario) -> Option<Knowledge> {
        self.live_algorithm().map(|_| Knowledge::Counted).or(self.policy.knowledge(scenario))
    }

    /// What `cairn controller` is told, apart from when to plan.
    fn controller_arguments(&self, lab: &Lab) -> Vec<String> {
        let algorithm = self.live_algorithm();
        let has_radius = matches!(algorithm, Some(Algorithm::Fin | Algorithm::Optimal));
        let radius = lab.scenario().radius().filter(|_| has_radius);
        let is_random = self.policy.is_coded() && lab.setup().coefficients == Coefficients::Random;
        let arguments = [
            Some(algorithm.map_or("--routes-only".into(), |it| format!("--algorithm={it}"))),
            radius.map(|it| format!("--radius={it}")),
            is_random.then(|| "--coefficients=random".into()),
        ];
        arguments.into_iter().flatten().collect()
    }

    /// Starts a controller that plans every period.
    pub fn start_controller(&self, lab: &mut Lab) -> Result<()> {
        let mut arguments = self.controller_arguments(lab);
        arguments.extend(self.period.map(|it| format!("--period={}", it.as_secs_f64())));
        lab.start_controller(&arguments)
    }

    /// Has a controller put one plan in place, and returns what it says of that.
    pub fn plan_once(&self, lab: &mut Lab) -> Result<serde_json::Value> {
        lab.run_controller(&self.controller_arguments(lab), None)
    }
}
