//! What decides the caches' content in one run.

use std::borrow::Cow;
use std::path::Path;

use cairn_coding::Coefficients;
use cairn_config::{caching_from_keys, caching_from_spec};
use cairn_engine::{Caching, Search};
use cairn_input::{InputError, unknown};
use cairn_model::Scenario;
use cairn_plan::{Algorithm, Directory, Plan};
use serde::Serialize;

use crate::SimError;
use crate::baseline::Baseline;
use crate::job::Coding;

/// Where a plan comes from.
#[derive(Clone, Debug)]
pub enum Source {
    /// It has yet to be made.
    Algorithm(Algorithm),
    /// It has been read from this file.
    File(Box<Path>, Box<Plan>),
}

/// After an algorithm's name, it lets the plan see all of a trace.
pub(crate) const FORESIGHT: &str = ":foresight";

/// What a plan knew of the requests that it is measured on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Knowledge {
    /// The demand by which they are drawn.
    True,
    /// Earlier requests.
    Counted,
    /// Those very requests.
    Foresight,
}

impl Knowledge {
    /// What JSON and CSV call it.
    pub fn name(self) -> &'static str {
        ["true", "counted", "foresight"][self as usize]
    }
}

/// A caching strategy, a plan, or a plan with a strategy for the room that it leaves.
#[derive(Clone, Debug)]
pub struct Policy {
    label: String,
    pub(crate) caching: Caching,
    plan: Option<Source>,
    has_foresight: bool,
    /// It runs in place of the routers.
    pub(crate) baseline: Option<Baseline>,
}

/// The `[store]` table. Options after the colons of its `strategy` are for that strategy alone.
fn of_scenario(scenario: &Scenario, with_strategy: bool) -> Result<Caching, InputError> {
    let keys = scenario.store_keys().filter(|key| with_strategy || key.0 != "strategy");
    caching_from_keys(keys.filter(|key| !is_belady(key.0, key.1.as_str().unwrap_or_default())))
        .map_err(|(line, why)| InputError::new(scenario.path(), line, why))
}

fn is_belady(key: &str, value: &str) -> bool {
    key.trim().eq_ignore_ascii_case("eviction") && value.trim().eq_ignore_ascii_case("belady")
}

/// The baseline that `spec` asks for, or else `[store]` does, and the strategy that is left of it.
fn baseline_of(spec: &str, scenario: &Scenario) -> Option<(Baseline, String)> {
    let name = spec.trim().to_lowercase().replace(['-', '_'], "");
    if let Some(baseline) = Baseline::ALL.into_iter().find(|it| it.name() == name) {
        return Some((baseline, "all".into()));
    }
    let is_it =
        |part: &&str| part.split_once('=').is_some_and(|(key, value)| is_belady(key, value));
    let is_usual =
        scenario.store_keys().any(|key| is_belady(key.0, key.1.as_str().unwrap_or_default()));
    let rest = Vec::from_iter(spec.split(':').filter(|it| !is_it(it))).join(":");
    (rest != spec || (is_usual && !name.contains("eviction"))).then_some((Baseline::Belady, rest))
}

impl Policy {
    /// What the scenario's `[store]` table says.
    pub fn of(scenario: &Scenario) -> Result<Self, InputError> {
        let own = scenario.store_keys().find(|key| key.0 == "strategy");
        let (spec, line) =
            own.map_or(("all", None), |key| (key.1.as_str().unwrap_or_default(), key.2));
        if baseline_of(spec, scenario).is_some() {
            return Self::parse(spec, scenario).map_err(|error| match error {
                SimError::Input(error) => error,
                error => InputError::new(scenario.path(), line, error.to_string()),
            });
        }
        let caching = of_scenario(scenario, true)?;
        Ok(Self {
            label: caching.name().into(),
            caching,
            plan: None,
            has_foresight: false,
            baseline: None,
        })
    }

    /// Reads a strategy such as `nbsc:radius=2`, an algorithm such as `apc`, both as in `apc+lcd`,
    /// a baseline such as `belady`, or the path of a `.json` plan. Other options come from the scenario's `[store]` table.
    /// An algorithm sees only the warm-up of a trace, unless it is named as in `apc:foresight`, or
    /// there is no warm-up.
    pub fn parse(spec: &str, scenario: &Scenario) -> Result<Self, SimError> {
        let spec = spec.trim();
        if spec.to_lowercase().ends_with(".json") {
            return Ok(Self::from_plan(Path::new(spec), scenario)?);
        }
        let Some((baseline, rest)) = baseline_of(spec, scenario) else {
            return Self::for_routers(spec, scenario);
        };
        match Self::for_routers(&rest, scenario)? {
            plan if plan.plan.is_some() && !rest.contains('+') && rest == spec => Ok(plan),
            Self { plan: Some(_), .. } => Err(SimError::Argument(format!(
                "`{spec}`: `belady` cannot go with a plan; run it by itself"
            ))),
            it => Ok(Self { label: spec.into(), baseline: Some(baseline), ..it }),
        }
    }

    fn for_routers(spec: &str, scenario: &Scenario) -> Result<Self, SimError> {
        let (first, rest) = spec.split_once('+').unwrap_or((spec, "none"));
        let first = first.trim().to_lowercase();
        let algorithm = first.strip_suffix(FORESIGHT);
        let plan = algorithm.unwrap_or(&first).parse().ok().map(Source::Algorithm);
        let has_foresight = algorithm.is_some() && plan.is_some();
        if has_foresight && !scenario.has_trace() {
            let why =
                "only a trace has requests to foresee; without one, a plan has the true demand";
            return Err(SimError::Argument(format!("`{spec}`: {why}")));
        }
        let name = spec.split(':').next().unwrap_or_default().trim();
        if !has_foresight && name != spec && name.to_lowercase().parse::<Algorithm>().is_ok() {
            let advice =
                "a plan evicts nothing; give the options to a strategy for the room that it leaves";
            return Err(SimError::Argument(format!(
                "`{spec}`: {advice}, as in {name}+all:eviction=fifo"
            )));
        }
        let base = of_scenario(scenario, false)?;
        let caching =
            caching_from_spec(if plan.is_some() { rest } else { spec }, base).map_err(|why| {
                let names = Caching::names()
                    .chain(Algorithm::names())
                    .chain(Baseline::ALL.map(Baseline::name));
                let is_a_name = !spec.contains([':', '+']);
                SimError::Argument(if is_a_name { unknown("strategy", spec, names) } else { why })
            })?;
        Ok(Self { label: spec.into(), caching, plan, has_foresight, baseline: None })
    }

    /// The plan in a file. What it does not place is not cached.
    pub fn from_plan(path: &Path, scenario: &Scenario) -> Result<Self, InputError> {
        let caching = of_scenario(scenario, false)?.with_strategy("none").unwrap_or_default();
        let plan = Plan::read(path)?;
        let has_foresight = plan.has_foreseen(scenario);
        let plan = Some(Source::File(path.into(), plan.into()));
        Ok(Self { label: path.display().to_string(), caching, plan, has_foresight, baseline: None })
    }

    /// What reports call it.
    pub fn label(&self) -> &str {
        &self.label
    }

    /// The name of the model that stands in for the routers, if one does. No live router can run it.
    pub fn baseline(&self) -> Option<&'static str> {
        self.baseline.map(Baseline::name)
    }

    /// What routers do with the room that no plan takes.
    pub fn caching(&self) -> Caching {
        self.caching
    }

    /// Its plan, if it has one.
    pub fn source(&self) -> Option<&Source> {
        self.plan.as_ref()
    }

    /// What [`Self::plan`] knows. `None` without a plan, or for a file that does not say.
    pub fn knowledge(&self, scenario: &Scenario) -> Option<Knowledge> {
        match self.plan.as_ref()? {
            _ if self.has_foresight => Some(Knowledge::Foresight),
            Source::Algorithm(_) if scenario.has_trace() && scenario.warmup() == 0 => {
                Some(Knowledge::Foresight)
            }
            Source::Algorithm(_) if scenario.counted_requests().is_some() => {
                Some(Knowledge::Counted)
            }
            Source::Algorithm(_) => Some(Knowledge::True),
            Source::File(_, plan) => [Knowledge::True, Knowledge::Counted]
                .into_iter()
                .find(|it| plan.details().demand.as_deref() == Some(it.name())),
        }
    }

    /// Whether its plan may see the requests that it is measured on.
    pub fn has_foresight(&self) -> bool {
        self.has_foresight
    }

    /// Its plan, which is made now unless it is from a file, and where that puts each object.
    pub fn plan(
        &self,
        scenario: &Scenario,
    ) -> Result<Option<(Cow<'_, Plan>, Directory)>, InputError> {
        let blame = |path: &Path, why: String| InputError::new(path, None, why);
        let (path, plan) = match &self.plan {
            None => return Ok(None),
            Some(Source::File(path, plan)) => (&**path, Cow::Borrowed(&**plan)),
            Some(Source::Algorithm(algorithm)) => {
                let known = (!self.has_foresight).then(|| scenario.before_measuring());
                let known = known.flatten().unwrap_or_else(|| scenario.clone());
                let made = cairn_plan::plan(&known, *algorithm);
                (
                    scenario.path(),
                    Cow::Owned(made.map_err(|why| blame(scenario.path(), why.to_string()))?),
                )
            }
        };
        let directory =
            Directory::new(scenario, &plan).map_err(|why| blame(path, why.to_string()))?;
        Ok(Some((plan, directory)))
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
        let Some((plan, directory)) = self.plan(scenario)? else { return Ok((None, None)) };
        Ok((Some(directory), Coding::new(scenario, &plan, coefficients)))
    }
}
