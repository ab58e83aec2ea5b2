//! `cairn plan`: decides what each router of a scenario caches.

use std::fmt;
use std::path::PathBuf;

use cairn_input::InputError;
use cairn_model::Scenario;
use cairn_plan::{Algorithm, Plan};

use crate::scenario;

/// Decide what each router of a scenario caches
#[derive(clap::Args)]
pub struct Args {
    /// The scenario's TOML file
    scenario: PathBuf,
    /// How to place content: local, lpc or apc
    #[arg(long)]
    algorithm: Algorithm,
    /// Print the whole plan as JSON, which `cairn install` takes
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let scenario = scenario::read(&args.scenario)?;
    scenario::warn_if_cacheless(&scenario);
    if scenario.drifts() {
        scenario::warn(&scenario, "popularity drifts, and the plan is for how it starts");
    }
    if !scenario.catalogue().is_wanted_whole() {
        scenario::warn(&scenario, "the plan and its figures take no account of `within`");
    }
    let plan = cairn_plan::plan(&scenario, args.algorithm)
        .map_err(|error| InputError::new(&args.scenario, None, error.to_string()))?;
    if args.json {
        crate::output::json(&plan)
    } else {
        crate::output::print(Report { scenario: &scenario, plan: &plan })
    }
}

struct Report<'a> {
    scenario: &'a Scenario,
    plan: &'a Plan,
}

impl fmt::Display for Report<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { scenario, plan } = self;
        let topology = scenario.topology();
        let width = plan
            .routers()
            .map(|name| name.chars().count())
            .fold("router".len(), usize::max)
            .min(40);
        writeln!(
            out,
            "{:width$}  {:>8}  {:>8}  {:>8}  most popular",
            "router", "cache", "chunks", "objects"
        )?;
        for router in topology.routers() {
            let (name, cache) = (topology.name(router), scenario.cache(router));
            let chunks: u32 = plan.holdings(name).map(|(_, chunks)| chunks).sum();
            let objects = plan.holdings(name).count();
            let sample = self.most_popular(name);
            writeln!(out, "{name:width$}  {cache:8}  {chunks:8}  {objects:8}  {sample}")?;
        }
        write!(out, "\nalgorithm      {}", plan.algorithm().unwrap_or("-"))?;
        for (label, figure) in [
            ("byte hit rate", plan.byte_hit_rate()),
            ("mean cost", plan.mean_cost()),
            ("lower bound", plan.bound()),
        ] {
            if let Some(figure) = figure {
                write!(out, "\n{label:13}  {figure:.3}")?;
            }
        }
        Ok(())
    }
}

impl Report<'_> {
    fn most_popular(&self, router: &str) -> String {
        const SHOWN: usize = 3;
        let (catalogue, demand) = (self.scenario.catalogue(), self.scenario.demand());
        let mut held: Vec<_> =
            self.plan.holdings(router).filter_map(|(name, _)| catalogue.find(name)).collect();
        held.sort_by(|&a, &b| demand.popularity(b).total_cmp(&demand.popularity(a)));
        let names: Vec<_> = held.iter().take(SHOWN).map(|&object| catalogue.name(object)).collect();
        match held.len() {
            0 => "-".into(),
            1..=SHOWN => names.join(" "),
            _ => names.join(" ") + " ...",
        }
    }
}
