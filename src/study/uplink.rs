//! `cairn study uplink`: what placements cost when set-top boxes can upload only so much.

use std::path::PathBuf;

use cairn_plan::Algorithm;
use cairn_studies::uplink::{Outcome, Row, Study};

use crate::units;
use crate::{output, progress, scenario};

/// Compare placements when set-top boxes serve each other over limited uplinks
#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// The scenario's TOML file
    scenario: PathBuf,
    /// Planning algorithms, separated by commas [default: lpc,apc, unless there is a --plan]
    #[arg(long, short, alias = "algorithms", value_delimiter = ',')]
    algorithm: Vec<Algorithm>,
    /// Route a plan that `cairn plan --json` printed
    #[arg(long, value_name = "FILE")]
    plan: Vec<PathBuf>,
    /// The chunks that a box may upload in one period, such as 0,1,2
    #[arg(long, value_name = "CHUNKS", value_delimiter = ',')]
    #[arg(default_values_t = Study::default().uplinks)]
    uplink: Vec<u32>,
    /// Exponents of popularity, such as 0.8,1.2 [default: the scenario's]
    #[arg(long, value_name = "EXPONENT", value_delimiter = ',')]
    zipf: Vec<f64>,
    /// Further storage, tried once at the hub and once spread over the boxes, such as 0,1000
    #[arg(long, value_name = "CHUNKS", value_delimiter = ',', conflicts_with = "plan")]
    add_storage: Vec<u32>,
    /// How many periods of demand to draw
    #[arg(long, value_name = "COUNT", default_value_t = Study::default().periods)]
    periods: u32,
    /// The requests that the mean client makes in a period
    #[arg(long, value_name = "REQUESTS", default_value_t = Study::default().load)]
    load: f64,
    /// The seed of the periods [default: the scenario's]
    #[arg(long)]
    seed: Option<u64>,
    /// Also search for the best placement and routing, which suits small cases only
    #[arg(long)]
    exact: bool,
    /// Stop each search after this long, with the best that it has and a bound
    #[arg(long, value_name = "DURATION", default_value_t = 30.0, value_parser = units::seconds(0.0..=1e6), requires = "exact")]
    time_limit: f64,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let scenario = scenario::read(&args.scenario)?;
    if args.add_storage.is_empty() {
        scenario::warn_if_cacheless(&scenario);
    }
    if scenario.drifts() || !scenario.catalogue().is_wanted_whole() {
        scenario::warn(&scenario, "periods take no account of `within` or `drift_half_life`");
    }
    let mut study = Study::default();
    if !args.algorithm.is_empty() || !args.plan.is_empty() {
        (study.algorithms, study.plans) = (args.algorithm, args.plan);
    }
    (study.uplinks, study.exponents) = (args.uplink, args.zipf);
    (study.periods, study.load, study.seed) = (args.periods, args.load, args.seed);
    (study.added_storage, study.exact) = (args.add_storage, args.exact.then_some(args.time_limit));
    if args.exact {
        study.is_stopped = progress::stop_on_interrupt()?;
    }
    let outcome = study.run(&scenario, &progress::stage)?;
    if args.json { output::json(&outcome) } else { output::print(describe(&outcome)) }
}

fn describe(outcome: &Outcome) -> String {
    let fraction = |it: f64| format!("{:.1}%", 100.0 * it);
    let cells = |row: &Row| {
        [
            row.algorithm.clone(),
            row.zipf.map_or("-".into(), |it| it.to_string()),
            row.hub_storage.to_string(),
            row.box_storage.to_string(),
            row.uplink.to_string(),
            format!("{:.3}", row.figures.mean_cost),
            fraction(row.figures.from_own),
            fraction(row.figures.from_hub),
            fraction(row.figures.from_boxes),
            fraction(row.figures.from_origin),
            match &row.optimum {
                None => String::new(),
                Some(optimum) if optimum.proven => "proven optimal".into(),
                Some(optimum) => format!("not proven; none costs under {:.3}", optimum.bound),
            },
        ]
    };
    let titles = [
        "placement",
        ">zipf",
        ">hub holds",
        ">boxes hold",
        ">uplink",
        ">cost",
        ">own box",
        ">hub",
        ">other boxes",
        ">origin",
        "",
    ];
    let table = output::table(titles, outcome.results.iter().map(cells));
    format!("{table}\n\nboxes: {}, periods: {}", outcome.boxes, outcome.periods)
}
