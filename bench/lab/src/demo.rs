//! Three ways of caching on one small network of real routers.

use std::path::Path;

use anyhow::{Context, Result};
use cairn_embed::Survey;
use cairn_model::Scenario;
use cairn_plan::Algorithm;
use cairn_sim::{Figure, Policy};
use cairn_tables::link::IoMode;
use serde::Serialize;

use crate::experiment::{self, Experiment, LabStrategy, Planning};
use crate::lab::Lab;

const FILES: [(&str, &str); 2] = [
    ("scenario.toml", include_str!("../../../examples/access-tree/scenario.toml")),
    ("links.csv", include_str!("../../../examples/access-tree/links.csv")),
];
const PLANNER: Algorithm = Algorithm::Apc;

/// The outcome of one strategy. The figures leave out the warm-up and the filling of a plan.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Run {
    /// A caching strategy, or the algorithm of a plan.
    pub strategy: String,
    /// The slowest mode on any link.
    pub io: IoMode,
    /// Measured requests, of one chunk each.
    pub requests: u64,
    /// Those never answered, the warm-up's included.
    pub failed: u64,
    /// Those answered with other bytes, the warm-up's included.
    pub wrong: u64,
    /// The fraction of the requested bytes that did not come from an origin.
    pub byte_hit_rate: f64,
    /// The fraction of the bytes times hops without caches that was saved.
    pub footprint_reduction: f64,
    /// The links that an Interest crossed.
    pub mean_hops: f64,
    /// Their cost.
    pub mean_cost: f64,
    /// Near 1, popular content sits in the core. Near -1, at the edge.
    pub coupling_factor: Option<f64>,
    /// The chunks that origins sent to fill the plan.
    pub fill_chunks: u64,
}

/// One object fetched from the host of its flat name, with no route to it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Greedy {
    /// Its name.
    pub name: String,
    /// The consumer's router.
    pub from: String,
    /// The producer's router.
    pub to: String,
    /// The links between routers that the Interest crossed.
    pub hops: u64,
    /// Whether the right bytes came.
    pub delivered: bool,
}

/// What `cairn demo --json` prints.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The run under the plan.
    #[serde(flatten)]
    pub planned: Run,
    /// Every run, the planned one last.
    pub runs: Vec<Run>,
    /// The hit rate that the planner expected.
    pub predicted_byte_hit_rate: Option<f64>,
    /// The greedy fetch.
    pub greedy: Greedy,
}

/// Runs `binary` as each router, with `requests` measured for each strategy.
pub fn run(binary: &Path, requests: usize, progress: impl Fn(&str)) -> Result<Report> {
    let folder = tempfile::Builder::new().prefix("cairn-").tempdir()?;
    FILES.iter().try_for_each(|(name, text)| std::fs::write(folder.path().join(name), text))?;
    let scenario = Scenario::read(&folder.path().join(FILES[0].0))?;
    drop(folder);
    let scenario = scenario.with_requests(requests as u64 / 4, requests as u64);
    let (scenario, mut experiment) =
        (scenario.context("ask for a request")?, Experiment::default());
    experiment.setup.coordinates = true;
    let run = |name: &str| {
        let strategy = LabStrategy::new(Policy::parse(name, &scenario)?, Planning::Told);
        experiment.run(binary, &scenario, &strategy, &progress)
    };
    let mut runs = Vec::new();
    for strategy in ["all", "cachedbit"] {
        runs.push(Run::new(&run(strategy)?.0));
    }
    let (planned, lab) = run(&PLANNER.to_string())?;
    runs.push(Run::new(&planned));
    Ok(Report {
        planned: Run::new(&planned),
        runs,
        predicted_byte_hit_rate: cairn_plan::plan(&scenario, PLANNER)?.byte_hit_rate(),
        greedy: greedy(&lab)?,
    })
}

impl Run {
    fn new(run: &experiment::Run) -> Self {
        let figure = |figure| run.measured.figures[figure].unwrap_or(0.0);
        Self {
            strategy: run.policy.label().into(),
            io: run.live.io,
            requests: figure(Figure::Requests) as u64,
            failed: figure(Figure::Failed) as u64 + run.live.warmup_failed,
            wrong: run.live.wrong,
            byte_hit_rate: figure(Figure::ByteHitRate),
            footprint_reduction: figure(Figure::FootprintReduction),
            mean_hops: figure(Figure::MeanHops),
            mean_cost: figure(Figure::MeanCost),
            coupling_factor: run.measured.figures[Figure::CouplingFactor],
            fill_chunks: figure(Figure::FillChunks) as u64,
        }
    }
}

fn greedy(lab: &Lab) -> Result<Greedy> {
    let (topology, clients) = (lab.scenario().topology(), lab.scenario().demand().clients());
    let (&from, &to) = clients.first().zip(clients.last()).context("the scenario has no client")?;
    let (mut survey, mut names) = (
        Survey::new(topology, &lab.embedding_config())?,
        (1..10_000).map(|it| format!("/greedy/hello{it}")),
    );
    let mut is_hosted = |name: &String| {
        name.parse().is_ok_and(|it| survey.route(to, &it).is_ok_and(|path| path == [to]))
    };
    let name =
        names.find(|name| is_hosted(name)).context("the last client's router hosts no name")?;
    let before = lab.crossings()?;
    let tally = lab.consumers().fetch([(from, name.parse()?)], None)?;
    Ok(Greedy {
        name,
        from: topology.name(from).into(),
        to: topology.name(to).into(),
        hops: lab.crossings()?.since(&before).between_routers().interests,
        delivered: tally.failed + tally.wrong == 0,
    })
}
