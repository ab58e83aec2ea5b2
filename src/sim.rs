//! `cairn sim`: compares caching strategies on a scenario, in virtual time.

use std::collections::BTreeSet;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Instant;

use cairn_admin::Coefficients;
use cairn_model::Scenario;
use cairn_sim::{Figure, Knowledge, Outcome, Point, Policy, SimError, Sweep};

use crate::progress::Progress;
use crate::target::BadArgument;
use crate::{output, scenario};

fn strategy_help() -> String {
    format!(
        "{}, a planning algorithm, or the baseline belady, flexseg or smartre. Options follow colons, as in nbsc:radius=2 or \
         all:eviction=sieve. An algorithm sees only a trace's warm-up, or all of it as \
         auto:foresight. Separate several with commas [default: the scenario's, or all]",
        Vec::from_iter(cairn_engine::Caching::names()).join(", ")
    )
}

/// Compare caching strategies on a scenario, with one real engine for each router
#[derive(clap::Args)]
pub struct Args {
    /// The scenario's TOML file
    scenario: PathBuf,
    #[arg(long, short, alias = "strategies", value_delimiter = ',', help = strategy_help())]
    strategy: Vec<String>,
    /// Also run a plan that `cairn plan --json` printed
    #[arg(long, value_name = "FILE")]
    plan: Vec<PathBuf>,
    /// Chunks per router, such as 64,256,1024 [default: the scenario's]
    #[arg(long, alias = "caches", value_name = "CHUNKS", value_delimiter = ',')]
    cache: Vec<u32>,
    /// Exponents of popularity, such as 0.7,0.9 [default: the scenario's]
    #[arg(long, value_name = "EXPONENT", value_delimiter = ',')]
    zipf: Vec<f64>,
    /// Runs for each result. Two or more give 95% confidence intervals
    #[arg(long, value_name = "COUNT", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=10_000))]
    seeds: u32,
    /// The seed of the first run's requests [default: the scenario's]
    #[arg(long)]
    seed: Option<u64>,
    /// For a coded plan: `chosen` coefficients are sure to decode, and `random` ones nearly always do
    #[arg(long, value_name = "chosen|random", default_value = "chosen")]
    coefficients: Coefficients,
    /// Runs at once [default: one for each core]
    #[arg(long, short)]
    jobs: Option<NonZeroUsize>,
    /// Print one JSON object with every figure
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    files: Files,
}

/// Where the results of runs go.
#[derive(clap::Args)]
pub struct Files {
    /// Write every figure as CSV
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Write one self-contained page with charts and the map
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

impl Files {
    pub fn check(&self) -> anyhow::Result<()> {
        Ok(output::check(self.csv.iter().chain(&self.report))?)
    }

    pub fn save(&self, outcome: &Outcome) -> anyhow::Result<()> {
        if let Some(path) = &self.csv {
            output::save(path, &outcome.to_csv()?)?;
        }
        if let Some(path) = &self.report {
            output::save(path, cairn_report::simulation(outcome).as_bytes())?;
        }
        Ok(())
    }
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let scenario = scenario::read(&args.scenario)?;
    let sweep = sweep(&args, &scenario).map_err(blame)?;
    args.files.check()?;
    let (requests, start) = (sweep.requests(&scenario), Instant::now());
    let progress = Progress::new("requests", requests);
    let outcome = sweep.run(&scenario, |done| progress.add(done)).map_err(blame)?;
    drop(progress);
    output::note(format_args!(
        "simulated {requests} requests in {:.2} s",
        start.elapsed().as_secs_f64()
    ));
    output::warn(outcome.caveats());
    if args.json { output::json(&outcome) } else { output::print(describe(&outcome)) }?;
    args.files.save(&outcome)
}

pub fn blame(error: SimError) -> anyhow::Error {
    match error {
        SimError::Input(error) => error.into(),
        SimError::Argument(message) => BadArgument(message).into(),
        error => error.into(),
    }
}

fn sweep(args: &Args, scenario: &Scenario) -> Result<Sweep, SimError> {
    let mut sweep = Sweep::default();
    let strategies = args
        .strategy
        .iter()
        .filter(|spec| !spec.trim().is_empty())
        .map(|spec| Policy::parse(spec, scenario));
    let plans = args.plan.iter().map(|path: &PathBuf| Ok(Policy::from_plan(path, scenario)?));
    sweep.policies = strategies.chain(plans).collect::<Result<_, _>>()?;
    sweep.coefficients = args.coefficients;
    let first = args.seed.unwrap_or(scenario.seed());
    sweep.seeds = (0..args.seeds.into()).map(|run| first.wrapping_add(run)).collect();
    (sweep.caches, sweep.exponents, sweep.jobs) =
        (args.cache.clone(), args.zipf.clone(), args.jobs);
    if args.cache.is_empty() {
        scenario::warn_if_cacheless(scenario);
    }
    scenario::warn_of_late_failure(scenario);
    Ok(sweep)
}

pub fn describe(outcome: &Outcome) -> String {
    let cell = |point: &Point, figure, scale: f64, digits: usize, unit: &str| {
        let Some(mean) = point.mean[figure] else { return "-".into() };
        let margin = point.confidence[figure].filter(|_| {
            matches!(figure, Figure::ByteHitRate | Figure::FootprintReduction | Figure::MeanCost)
        });
        let margin = margin.map(|it| format!(" ±{:.digits$}", scale * it)).unwrap_or_default();
        format!("{:.digits$}{unit}{margin}", scale * mean)
    };
    let rows = outcome.points.iter().map(|point| {
        let (fraction, plain) =
            (|it| cell(point, it, 100.0, 1, "%"), |it, digits| cell(point, it, 1.0, digits, ""));
        [
            point.strategy.clone(),
            point.cache.to_string(),
            point.zipf.map_or("-".into(), |it| it.to_string()),
            fraction(Figure::ByteHitRate),
            fraction(Figure::OriginOffload),
            fraction(Figure::FootprintReduction),
            plain(Figure::MeanHops, 2),
            plain(Figure::MeanCost, 2),
            plain(Figure::LatencyMedian, 1),
            plain(Figure::Latency99, 1),
            plain(Figure::CouplingFactor, 2),
            fraction(Figure::Overlap),
            fraction(Figure::MaxLinkLoad),
            fraction(Figure::Overhead),
            plain(Figure::Failed, 0),
        ]
    });
    let titles = [
        "strategy",
        ">cache",
        ">zipf",
        ">hit rate",
        ">offload",
        ">footprint saved",
        ">hops",
        ">cost",
        ">p50 ms",
        ">p99 ms",
        ">coupling",
        ">overlap",
        ">top link",
        ">overhead",
        ">failed",
    ];
    let notes = [
        (Knowledge::True, "the true demand, which no real network knows"),
        (Knowledge::Counted, "demand counted from earlier requests"),
        (Knowledge::Foresight, "foresight of the measured requests"),
    ];
    let notes = notes.into_iter().filter_map(|(knowledge, what)| {
        let points = outcome.points.iter().filter(|it| it.demand == Some(knowledge));
        let names = Vec::from_iter(BTreeSet::from_iter(points.map(|it| it.strategy.as_str())));
        (!names.is_empty()).then(|| format!("\nPlanned with {what}: {}", names.join(", ")))
    });
    let differs = |it: &&Point| {
        it.mean[Figure::Chunks] != it.mean[Figure::Requests] && outcome.scenario.has_trace()
    };
    let whole =
        outcome.points.iter().filter(differs).map(|it| {
            format!("{} {}", it.strategy, cell(it, Figure::RequestHitRate, 100.0, 1, "%"))
        });
    let whole = Vec::from_iter(whole).join(", ");
    let whole = if whole.is_empty() {
        whole
    } else {
        format!("\nHit rates are by bytes. By requests: {whole}")
    };
    output::table(titles, rows) + &whole + &String::from_iter(notes)
}
