//! Set-top boxes that serve each other over limited uplinks: sections IV, V and VII of Pham et al.,
//! *Optimization of Content Caching in Content-Centric Networks*.
//!
//! The paper's demand scenarios are called *periods* here, since a scenario is a file. In one
//! period a box uploads at most so many chunks from its cache.

mod clbr;
mod exact;
mod figures;
mod network;
mod periods;
mod routing;
mod storage;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use cairn_input::InputError;
use cairn_model::Scenario;
use cairn_plan::{Algorithm, Directory, Plan};
use serde::Serialize;

use self::exact::Instance;
pub use self::figures::{Figures, Optimum};
use self::network::Network;
use self::periods::Periods;
use crate::cover::Limit;
use crate::error::{check, refuse};
use crate::{StudyError, Watch};

const MAX_ROWS: usize = 10_000;

/// What to compare. Every combination of the lists is worked out. The default is the paper's.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Study {
    /// Planners whose placements are routed by CLBR.
    pub algorithms: Vec<Algorithm>,
    /// Plan files, likewise.
    pub plans: Vec<PathBuf>,
    /// The chunks that a box may upload in one period: c₀.
    pub uplinks: Vec<u32>,
    /// Zipf's exponents. With none, the scenario's demand.
    pub exponents: Vec<f64>,
    /// Chunks of further storage, each tried once at the hub and once in the boxes.
    pub added_storage: Vec<u32>,
    /// How many periods to draw.
    pub periods: u32,
    /// The requests that the mean client makes in one.
    pub load: f64,
    /// For drawing them. With none, the scenario's.
    pub seed: Option<u64>,
    /// The seconds for each search for the best placement, if there is to be one.
    pub exact: Option<f64>,
    /// Once this is true, searches end with their best so far.
    pub is_stopped: fn() -> bool,
}

impl Default for Study {
    fn default() -> Self {
        Self {
            algorithms: vec![Algorithm::Lpc, Algorithm::Apc],
            plans: Vec::new(),
            uplinks: vec![2],
            exponents: Vec::new(),
            added_storage: Vec::new(),
            periods: 100,
            load: 1.0,
            seed: None,
            exact: None,
            is_stopped: || false,
        }
    }
}

/// One placement under one combination of settings.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Row {
    /// The algorithm, the plan's file, or `exact`.
    pub algorithm: String,
    /// `None` unless popularity follows Zipf's law.
    pub zipf: Option<f64>,
    /// The chunks that the hub's caches hold together.
    pub hub_storage: u64,
    /// Those of the boxes.
    pub box_storage: u64,
    /// The limit on each box.
    pub uplink: u32,
    /// What came of it.
    #[serde(flatten)]
    pub figures: Figures,
    /// For `exact` alone.
    #[serde(flatten)]
    pub optimum: Option<Optimum>,
}

/// The results of a study.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// How many routers are boxes. The others are the hub.
    pub boxes: usize,
    /// How many periods were drawn.
    pub periods: u32,
    /// With what seed.
    pub seed: u64,
    /// By exponent, storage, uplink and placement.
    pub results: Vec<Row>,
}

impl Study {
    /// All placements under one exponent get the same periods.
    pub fn run(&self, scenario: &Scenario, watch: Watch<'_>) -> Result<Outcome, StudyError> {
        self.check()?;
        let (seed, network) = (self.seed.unwrap_or(scenario.seed()), Network::new(scenario));
        let plans = self.plans.iter().map(|path| Ok((path.as_path(), Plan::read(path)?)));
        let plans = plans.collect::<Result<Vec<_>, InputError>>()?;
        let (most, mut results) = (self.exponents.len().max(1), Vec::new());
        for exponent in (0..most).map(|at| self.exponents.get(at)) {
            let Some(scenario) =
                exponent.map_or(Some(scenario.clone()), |&it| scenario.with_zipf(it))
            else {
                return refuse("--zipf cannot replace a demand file or a trace; leave it out");
            };
            let periods = Periods::draw(&scenario, self.periods, self.load, seed, watch)?;
            for variant in storage::variants(&network, &scenario, &self.added_storage)? {
                results.extend(self.compare(&variant, &plans, &periods, watch)?);
            }
        }
        Ok(Outcome { boxes: network.boxes().count(), periods: self.periods, seed, results })
    }

    fn check(&self) -> Result<(), StudyError> {
        self.exponents.iter().try_for_each(|&it| check("--zipf", it, 0.0..=1000.0))?;
        self.exact.map_or(Ok(()), Limit::check)?;
        let placements = self.algorithms.len() + self.plans.len() + 1;
        let lengths =
            [placements, self.uplinks.len(), self.exponents.len(), 2 * self.added_storage.len()];
        if lengths.into_iter().fold(1, |rows, it| it.max(1).saturating_mul(rows)) > MAX_ROWS {
            return refuse(format!("that is over {MAX_ROWS} combinations; ask for fewer"));
        }
        Ok(())
    }

    fn compare(
        &self,
        network: &Network,
        plans: &[(&Path, Plan)],
        periods: &Periods,
        watch: Watch<'_>,
    ) -> Result<Vec<Row>, StudyError> {
        let scenario = &network.scenario;
        let instance = self.exact.map(|_| Instance::new(network, periods)).transpose()?;
        let blame = |path: &Path, why: String| InputError::new(path, None, why);
        let lay = |path, plan: &_| {
            Directory::new(scenario, plan).map_err(|it| blame(path, it.to_string()))
        };
        let (mut names, mut directories) = (Vec::new(), Vec::new());
        for &algorithm in &self.algorithms {
            let (options, is_stopped) = (cairn_plan::Options::default(), self.is_stopped);
            let plan = cairn_plan::plan_with(scenario, algorithm, &options, &|_| !is_stopped());
            let plan = plan.map_err(|why| blame(scenario.path(), why.to_string()))?;
            names.push(algorithm.to_string());
            directories.push(lay(scenario.path(), &plan)?);
        }
        for (path, plan) in plans {
            names.push(path.display().to_string());
            directories.push(lay(path, plan)?);
        }
        let ([hub_storage, box_storage], mut rows) = (network.storage(), Vec::new());
        for &uplink in &self.uplinks {
            let row = |algorithm: &str, figures, optimum| {
                let (algorithm, zipf) = (algorithm.into(), scenario.zipf());
                Row { algorithm, zipf, hub_storage, box_storage, uplink, figures, optimum }
            };
            for (name, directory) in names.iter().zip(&directories) {
                rows.push(row(name, clbr::route(network, directory, periods, uplink, watch), None));
            }
            if let Some((instance, seconds)) = instance.as_ref().zip(self.exact) {
                let search = |limit| instance.solve(&directories, uplink, limit);
                let (figures, optimum) = Limit::run(seconds, self.is_stopped, watch, search)?;
                rows.push(row("exact", figures, Some(optimum)));
            }
        }
        Ok(rows)
    }
}
