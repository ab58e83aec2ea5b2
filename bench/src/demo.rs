//! Three ways of caching on one small network of real routers.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use cairn_model::{RouterId, Scenario};
use cairn_plan::{Algorithm, Directory, Plan};
use cairn_tables::link::IoMode;
use cairn_wire::NameBuf;
use serde::Serialize;

use crate::lab::{Hosts, Medium, Network};

const FILES: [(&str, &str); 2] = [
    ("scenario.toml", include_str!("../../examples/access-tree/scenario.toml")),
    ("links.csv", include_str!("../../examples/access-tree/links.csv")),
];
const FILL_PATIENCE: Duration = Duration::from_secs(10);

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
    /// The share of the requested bytes that did not come from an origin.
    pub byte_hit_rate: f64,
    /// The share of the bytes times hops without caches that was saved.
    pub footprint_reduction: f64,
    /// The links that an Interest crossed.
    pub mean_hops: f64,
    /// Their cost.
    pub mean_cost: f64,
    /// See [`Directory::coupling_factor`]. Only a plan says what each store holds.
    pub coupling_factor: Option<f64>,
    /// The chunks that origins sent to fill the plan.
    pub fill_chunks: u64,
}

/// One object fetched by its producer's coordinate, with no route to it.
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
    let mut network = build(&scenario, &progress)?;
    let mut runs = Vec::new();
    for strategy in ["all", "cachedbit"] {
        progress(&format!("caching with `{strategy}`"));
        network.start(binary, strategy)?;
        runs.push(measure(&network, strategy, requests)?);
    }
    progress("planning with `apc`, and filling the stores");
    let plan = cairn_plan::plan(&scenario, Algorithm::Apc)?;
    network.start(binary, "none")?;
    let fill_chunks = install(&network, &plan)?;
    let coupling_factor = Directory::new(&scenario, &plan)?.coupling_factor();
    let planned = Run { fill_chunks, coupling_factor, ..measure(&network, "apc", requests)? };
    runs.push(planned.clone());
    Ok(Report {
        planned,
        runs,
        predicted_byte_hit_rate: plan.byte_hit_rate(),
        greedy: greedy(&network)?,
    })
}

fn build<'a>(scenario: &'a Scenario, progress: &impl Fn(&str)) -> Result<Network<'a>> {
    let routers = scenario.topology().routers().len();
    match Medium::veth(routers)
        .map_err(Into::into)
        .and_then(|medium| Network::new(scenario, medium))
    {
        Ok(network) => {
            progress(&format!("{routers} routers in network namespaces, joined by veth"));
            Ok(network)
        }
        Err(error) => {
            let why = match rustix::process::geteuid().is_root() {
                true => format!("cannot make namespaces and veth links ({error})"),
                false => "not root".into(),
            };
            progress(&format!("{why}, so the {routers} routers use loopback UDP instead of XDP"));
            let (medium, _held) = Medium::loopback(routers)?;
            Network::new(scenario, medium)
        }
    }
}

/// Returns how many chunks the origins sent.
fn install(network: &Network<'_>, plan: &Plan) -> Result<u64> {
    let topology = network.scenario.topology();
    for router in topology.routers() {
        let name = topology.name(router);
        network.router(router).client().install(name, plan.share(name)?)?;
    }
    let (mut hosts, deadline) = (Hosts::new(network), Instant::now() + FILL_PATIENCE);
    loop {
        (0..20).try_for_each(|_| hosts.serve())?;
        let mut plans = network.statuses()?.into_iter().map(|status| status.plan);
        if plans.all(|plan| plan.is_some_and(|plan| plan.fetched == plan.chunks)) {
            return Ok(hosts.tally.produced);
        }
        ensure!(Instant::now() < deadline, "the routers did not fetch their shares");
    }
}

fn measure(network: &Network<'_>, strategy: &str, requests: usize) -> Result<Run> {
    let scenario = network.scenario;
    let (topology, catalogue) = (scenario.topology(), scenario.catalogue());
    let names = catalogue.objects().map(|object| catalogue.name(object).parse());
    let names: Vec<NameBuf> = names.collect::<Result<_, _>>()?;
    let drawn: Vec<_> =
        scenario.demand().sampler(scenario.seed()).take(requests / 4 + requests).collect();
    let (warmup, measured) = drawn.split_at(requests / 4);
    let named = |&(client, object): &(RouterId, cairn_model::ObjectId)| {
        (client, names[object.index()].clone().with_segment(0))
    };
    let mut hosts = Hosts::new(network);
    hosts.fetch(warmup.iter().map(named))?;
    let (produced, before) = (hosts.tally.produced, network.crossings()?);
    hosts.fetch(measured.iter().map(named))?;
    let (after, count) = (network.crossings()?, measured.len() as f64);
    let uncached = measured.iter().map(|&(client, object)| {
        1.0 + catalogue.origin(object).map_or(0.0, |origin| topology.hops(client, origin).into())
    });
    let modes = network.statuses()?.into_iter().flat_map(|status| status.faces).map(|face| face.io);
    Ok(Run {
        strategy: strategy.into(),
        io: modes.max().unwrap_or(IoMode::Socket),
        requests: measured.len() as u64,
        failed: hosts.tally.failed,
        wrong: hosts.tally.wrong,
        byte_hit_rate: 1.0 - (hosts.tally.produced - produced) as f64 / count,
        footprint_reduction: 1.0 - (after.data - before.data) as f64 / uncached.sum::<f64>(),
        mean_hops: (after.interests - before.interests) as f64 / count,
        mean_cost: (after.interest_cost - before.interest_cost) / count,
        coupling_factor: None,
        fill_chunks: 0,
    })
}

fn greedy(network: &Network<'_>) -> Result<Greedy> {
    let (topology, clients) = (network.scenario.topology(), network.scenario.demand().clients());
    let (&from, &to) = clients.first().zip(clients.last()).context("the scenario has no client")?;
    let name = format!("/greedy/{}/hello", network.coordinates[to.index()]);
    let (mut hosts, before) = (Hosts::new(network), network.crossings()?);
    hosts.fetch([(from, name.parse()?)].into_iter())?;
    Ok(Greedy {
        name,
        from: topology.name(from).into(),
        to: topology.name(to).into(),
        hops: network.crossings()?.interests - before.interests,
        delivered: hosts.tally.failed + hosts.tally.wrong == 0,
    })
}
