//! The arguments of `up` and `run` that say how the routers are set up.

use std::path::PathBuf;
use std::time::Duration;

use cairn_admin::Coefficients;
use cairn_lab::experiment::{LabStrategy, Planning};
use cairn_lab::lab::{Route, Setup};
use cairn_model::Scenario;
use cairn_sim::{Policy, Source};

use crate::target::BadArgument;
use crate::units;
use crate::{scenario, sim};

#[derive(clap::Args)]
pub struct Routers {
    /// The scenario's TOML file
    scenario: PathBuf,
    /// A strategy, a planning algorithm or a plan's file, as for `cairn sim`. `lab run` takes
    /// several, separated by commas [default: the scenario's, or all]
    #[arg(long, short, alias = "strategies", value_delimiter = ',')]
    strategy: Vec<String>,
    /// Run a plan that `cairn plan --json` printed
    #[arg(long, value_name = "FILE")]
    plan: Vec<PathBuf>,
    /// Plan on the scenario's own demand, and not on what the routers count
    #[arg(long, conflicts_with_all = ["no_controller", "period"])]
    true_demand: bool,
    /// Have the routers run dicc or fin among themselves
    #[arg(long)]
    no_controller: bool,
    /// Plan anew this often
    #[arg(long, value_name = "DURATION", value_parser = units::duration(0.05..=1e6))]
    period: Option<Duration>,
    /// For nccm: `chosen` coefficients are sure to decode, and `random` ones nearly always do
    #[arg(long, value_name = "chosen|random")]
    coefficients: Option<Coefficients>,
    /// Chunks per router [default: the scenario's]
    #[arg(long, value_name = "CHUNKS")]
    cache: Option<u32>,
    /// A table with the columns router, prefix and next_hop [default: the scenario's, or routes
    /// of least cost]
    #[arg(long, value_name = "FILE")]
    routes: Option<PathBuf>,
    /// Keys to add to every router's config
    #[arg(long, value_name = "FILE.toml")]
    router_config: Option<PathBuf>,
}

impl Routers {
    pub fn scenario(&self) -> anyhow::Result<Scenario> {
        let own = scenario::read(&self.scenario)?;
        let Some(cache) = self.cache else {
            scenario::warn_if_cacheless(&own);
            return Ok(own);
        };
        Ok(own.with_cache(cache))
    }

    /// There is at least one.
    pub fn strategies(&self, scenario: &Scenario) -> anyhow::Result<Vec<LabStrategy>> {
        let specs = self.strategy.iter().filter(|spec| !spec.trim().is_empty());
        let named = specs.map(|spec| Policy::parse(spec, scenario).map_err(sim::blame));
        let plans = self.plan.iter().map(|path| Ok(Policy::from_plan(path, scenario)?));
        let mut policies = named.chain(plans).collect::<anyhow::Result<Vec<_>>>()?;
        if policies.is_empty() {
            policies.push(Policy::of(scenario)?);
        }
        if let Some(name) = policies.iter().find_map(Policy::baseline) {
            return Err(BadArgument(format!(
                "no router can run `{name}`; use it with `cairn sim`"
            ))
            .into());
        }
        if scenario.topology().links().iter().any(|it| it.medium.jitter_ms > Some(0.0)) {
            scenario::warn(scenario, "a lab's links have no jitter");
        }
        let plans_live =
            policies.iter().any(|it| matches!(it.source(), Some(Source::Algorithm(_))));
        if !plans_live && (self.true_demand || self.no_controller || self.period.is_some()) {
            let message = "--true-demand, --no-controller and --period are about planning; \
                           give --strategy an algorithm, such as dicc";
            return Err(BadArgument(message.into()).into());
        }
        let planning = match (self.true_demand, self.no_controller) {
            (true, _) => Planning::Told,
            (_, true) => Planning::Talks,
            _ => Planning::Learned,
        };
        let strategy = |policy| {
            let mut strategy = LabStrategy::new(policy, planning);
            strategy.period = self.period;
            strategy
        };
        Ok(policies.into_iter().map(strategy).collect())
    }

    pub fn setup(&self, scenario: &Scenario) -> anyhow::Result<Setup> {
        let mut setup = Setup::default();
        setup.coefficients = self.coefficients.unwrap_or_default();
        setup.routes =
            self.routes.as_ref().map(|it| Route::read(it, scenario.topology())).transpose()?;
        if let Some(path) = &self.router_config {
            setup.read_config(path)?;
        }
        Ok(setup)
    }
}
