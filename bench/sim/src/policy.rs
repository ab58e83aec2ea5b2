//! What decides the caches' content in one run.

use std::path::Path;

use cairn_coding::Coefficients;
use cairn_config::{caching_from_keys, caching_from_spec};
use cairn_engine::{Caching, Search};
use cairn_input::{InputError, unknown};
use cairn_model::Scenario;
use cairn_plan::{Algorithm, Directory, Plan};

use crate::SimError;
use crate::coders::Coding;

/// Where a plan comes from.
#[derive(Clone, Debug)]
pub enum Source {
    /// It has yet to be made.
    Algorithm(Algorithm),
    /// It has been read from this file.
    File(Box<Path>, Box<Plan>),
}

/// A caching strategy, a plan, or a plan with a strategy for the room that it leaves.
#[derive(Clone, Debug)]
pub struct Policy {
    label: String,
    pub(crate) caching: Caching,
    plan: Option<Source>,
}

/// The `[store]` table. Options after the colons of its `strategy` are for that strategy alone.
fn of_scenario(scenario: &Scenario, with_strategy: bool) -> Result<Caching, InputError> {
    caching_from_keys(scenario.store_keys().filter(|key| with_strategy || key.0 != "strategy"))
        .map_err(|(line, why)| InputError::new(scenario.path(), line, why))
}

impl Policy {
    /// What the scenario's `[store]` table says.
    pub fn of(scenario: &Scenario) -> Result<Self, InputError> {
        let caching = of_scenario(scenario, true)?;
        Ok(Self { label: caching.name().into(), caching, plan: None })
    }

    /// Reads a strategy such as `nbsc:radius=2`, an algorithm such as `apc`, both as in `apc+lcd`,
    /// or the path of a `.json` plan. Other options come from the scenario's `[store]` table.
    pub fn parse(spec: &str, scenario: &Scenario) -> Result<Self, SimError> {
        let spec = spec.trim();
        if spec.to_lowercase().ends_with(".json") {
            return Ok(Self::from_plan(Path::new(spec), scenario)?);
        }
        let (first, rest) = spec.split_once('+').unwrap_or((spec, "none"));
        let plan = first.trim().to_lowercase().parse().ok().map(Source::Algorithm);
        let name = spec.split(':').next().unwrap_or_default().trim();
        if name != spec && name.to_lowercase().parse::<Algorithm>().is_ok() {
            let advice =
                "a plan evicts nothing; give the options to a strategy for the room that it leaves";
            return Err(SimError::Argument(format!(
                "`{spec}`: {advice}, as in {name}+all:eviction=fifo"
            )));
        }
        let base = of_scenario(scenario, false)?;
        let caching =
            caching_from_spec(if plan.is_some() { rest } else { spec }, base).map_err(|why| {
                let names = Caching::names().chain(Algorithm::names());
                let is_a_name = !spec.contains([':', '+']);
                SimError::Argument(if is_a_name { unknown("strategy", spec, names) } else { why })
            })?;
        Ok(Self { label: spec.into(), caching, plan })
    }

    /// The plan in a file. What it does not place is not cached.
    pub fn from_plan(path: &Path, scenario: &Scenario) -> Result<Self, InputError> {
        let caching = of_scenario(scenario, false)?.with_strategy("none").unwrap_or_default();
        let plan = Some(Source::File(path.into(), Plan::read(path)?.into()));
        Ok(Self { label: path.display().to_string(), caching, plan })
    }

    /// What reports call it.
    pub fn label(&self) -> &str {
        &self.label
    }

    /// What routers do with the room that no plan takes.
    pub fn caching(&self) -> Caching {
        self.caching
    }

    /// Its plan, if it has one.
    pub fn source(&self) -> Option<&Source> {
        self.plan.as_ref()
    }

    /// Whether its plan counts coded chunks.
    pub fn is_coded(&self) -> bool {
        match &self.plan {
            Some(Source::File(_, plan)) => plan.is_coded(),
            Some(Source::Algorithm(algorithm)) => *algorithm == Algorithm::Nccm,
            None => false,
        }
    }

    /// How often each router sends its digest for time alone, if it has one.
    pub fn refreshes(&self, scenario: &Scenario) -> Option<f64> {
        (self.caching.search() == Search::Neighbours)
            .then(|| scenario.seconds() / self.caching.refresh.as_secs_f64())
    }

    pub(crate) fn lay_out(
        &self,
        scenario: &Scenario,
        coefficients: Coefficients,
    ) -> Result<(Option<Directory>, Option<Coding>), InputError> {
        let blame = |path: &Path, why: String| InputError::new(path, None, why);
        let made;
        let (path, plan) = match &self.plan {
            None => return Ok((None, None)),
            Some(Source::File(path, plan)) => (&**path, &**plan),
            Some(Source::Algorithm(algorithm)) => {
                made = cairn_plan::plan(scenario, *algorithm)
                    .map_err(|why| blame(scenario.path(), why.to_string()))?;
                (scenario.path(), &made)
            }
        };
        let directory =
            Directory::new(scenario, plan).map_err(|why| blame(path, why.to_string()))?;
        Ok((Some(directory), Coding::new(scenario, plan, coefficients)))
    }
}
