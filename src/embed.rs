//! `cairn embed`: how well a map routes by coordinates.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};

use cairn_client::interrupt;
use cairn_embed::{Figures, Survey};
use cairn_model::{EmbeddingConfig, Topology};
use serde::Serialize;

use crate::embedding_config::Choices;
use crate::progress::Progress;
use crate::target::BadArgument;
use crate::{output, scenario};

/// Queries between two reports of progress.
const STRIDE: u64 = 256;

/// Embed a map, and measure the stretch and the load of greedy forwarding
#[derive(clap::Args)]
pub struct Args {
    /// A scenario's TOML file, or a map
    scenario: PathBuf,
    /// In each run. Each is from a random router, for a new name
    #[arg(long, value_name = "COUNT", default_value_t = 10_000, value_parser = clap::value_parser!(u64).range(1..=1_000_000_000))]
    queries: u64,
    /// Runs, each with trees and queries of its own. The figures are their means
    #[arg(long, alias = "runs", value_name = "COUNT", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..=10_000))]
    seeds: u64,
    /// Write each query's routers, as a JSON array on a line
    #[arg(long, value_name = "FILE")]
    paths: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    choices: Choices,
}

#[derive(Serialize)]
struct Run {
    seed: u64,
    #[serde(flatten)]
    figures: Figures,
}

/// A router's fractions of the queries, over all runs.
#[derive(Serialize)]
struct Load<'a> {
    router: &'a str,
    storage_share: f64,
    traffic_share: f64,
}

#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    recipe: EmbeddingConfig,
    routers: usize,
    queries: u64,
    #[serde(flatten)]
    mean: Figures,
    runs: Vec<Run>,
    loads: Vec<Load<'a>>,
}

/// A scenario, or any of the files that it names, must not be replaced.
fn holds_other_things(path: &Path) -> bool {
    let is_path = |line: String| serde_json::from_str::<Vec<String>>(&line).is_ok();
    let file = path.is_file().then(|| File::open(path).ok()).flatten();
    file.is_some_and(|it| !BufReader::new(it).lines().take(9).all(|line| line.is_ok_and(is_path)))
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let scenario = scenario::read_network(&args.scenario)?;
    let (topology, embedding_config) =
        (scenario.topology(), args.choices.applied_to(scenario.embedding_config()));
    interrupt::catch_once()?;
    let report = match &args.paths {
        Some(path) if holds_other_things(path) => {
            let why = format!("{} is not a file of paths; choose another", path.display());
            return Err(BadArgument(why).into());
        }
        Some(path) => {
            output::replace(path, |file| survey(&args, topology, embedding_config, Some(file)))?
        }
        None => survey(&args, topology, embedding_config, None)?,
    };
    if args.json { output::json(&report) } else { output::print(describe(&report)) }
}

fn survey<'a>(
    args: &Args,
    topology: &'a Topology,
    first: EmbeddingConfig,
    paths: Option<&File>,
) -> anyhow::Result<Report<'a>> {
    let (progress, mut paths) =
        (Progress::new("queries", args.seeds * args.queries), paths.map(BufWriter::new));
    let idle = |it| Load { router: topology.name(it), storage_share: 0.0, traffic_share: 0.0 };
    let (mut loads, mut runs, mut embedding_config) =
        (Vec::from_iter(topology.routers().map(idle)), Vec::new(), first);
    for _ in 0..args.seeds {
        let mut survey = Survey::new(topology, &embedding_config)?;
        for number in 1..=args.queries {
            interrupt::check()?;
            let path = survey.query()?;
            if let Some(out) = &mut paths {
                let names = Vec::from_iter(path.iter().map(|&router| topology.name(router)));
                serde_json::to_writer(&mut *out, &names)?;
                writeln!(out)?;
            }
            (number % STRIDE == 0).then(|| progress.add(STRIDE));
        }
        for (load, (_, [storage, traffic])) in loads.iter_mut().zip(survey.loads()) {
            load.storage_share += storage / args.seeds as f64;
            load.traffic_share += traffic / args.seeds as f64;
        }
        runs.push(Run { seed: embedding_config.seed, figures: survey.figures() });
        embedding_config.seed = embedding_config.seed.wrapping_add(1);
    }
    paths.map(|mut out| out.flush()).transpose()?;
    let mean = Figures::mean(&Vec::from_iter(runs.iter().map(|run| run.figures)));
    Ok(Report { recipe: first, routers: loads.len(), queries: args.queries, mean, runs, loads })
}

fn describe(
    Report { recipe: embedding_config, routers, queries, mean, runs, .. }: &Report<'_>,
) -> String {
    let row = |title: &str, figure: fn(&Figures) -> f64, digits: usize| {
        let values = runs.iter().map(|run| figure(&run.figures));
        let [least, most] =
            [f64::min, f64::max].map(|pick| values.clone().reduce(pick).unwrap_or(f64::NAN));
        let range = (runs.len() > 1).then(|| format!("{least:.digits$} to {most:.digits$}"));
        [title.into(), format!("{:.digits$}", figure(mean)), range.unwrap_or_default()]
    };
    let rows = [
        row("stretch", |it| it.stretch, 3),
        row("hops", |it| it.mean_hops, 2),
        row("most stored, % of keys", |it| 100.0 * it.max_storage_share, 2),
        row("most stored, times the mean", |it| it.max_storage_ratio, 2),
        row("most traffic, % of queries", |it| 100.0 * it.max_traffic_share, 1),
        row("bytes of an address", |it| it.address_bytes, 0),
    ];
    let range = if runs.len() > 1 { format!("in {} runs", runs.len()) } else { String::new() };
    let table = output::table(["figure", ">value", &range], rows);
    format!("{embedding_config}: {queries} queries on {routers} routers\n\n{table}")
}
