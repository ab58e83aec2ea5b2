//! `cairn study optimal-baseline`: sets simulated strategies beside what a central planner would achieve.

use std::path::PathBuf;

use cairn_model::Scenario;
use cairn_sim::{Figure, Point, Policy, Sweep};
use cairn_studies::optimal_baseline::{Figures, OptimalBaselines, Reach, Study};

use crate::progress::{self, Progress};
use crate::units;
use crate::{output, scenario, sim};

/// Compare caching strategies with the static and the per-request optimum, on the same requests
#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// The scenario's TOML file
    scenario: PathBuf,
    /// The strategies to simulate, as for `cairn sim`
    #[arg(long, short, alias = "strategies", value_delimiter = ',', default_value = "hectic")]
    strategy: Vec<String>,
    /// The copies that the optima may use: those on the `path` to the origin, `any`, or those
    /// within a number of hops from the client
    #[arg(long, default_value = "path")]
    reach: Reach,
    /// Let the optima know the measured requests' counts, in place of the scenario's rates
    #[arg(long)]
    hindsight: bool,
    /// Chunks per router [default: the scenario's]
    #[arg(long, value_name = "CHUNKS")]
    cache: Option<u32>,
    /// The seed of the requests [default: the scenario's]
    #[arg(long)]
    seed: Option<u64>,
    /// Stop the search for the static optimum after this long, with the best that it has and a
    /// bound
    #[arg(long, value_name = "DURATION", default_value_t = Study::default().time_limit, value_parser = units::seconds(0.0..=1e6))]
    time_limit: f64,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(serde::Serialize)]
struct Report {
    #[serde(flatten)]
    optima: OptimalBaselines,
    simulated: Vec<Point>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let scenario = scenario::read(&args.scenario)?;
    let scenario = scenario.with_cache(args.cache.unwrap_or(scenario.usual_cache()));
    let (mut sweep, mut study) = (Sweep::default(), Study::default());
    let policies = args.strategy.iter().map(|spec| Policy::parse(spec, &scenario));
    sweep.policies = policies.collect::<Result<_, _>>().map_err(sim::blame)?;
    (study.reach, study.hindsight) = (args.reach, args.hindsight);
    (study.seed, study.time_limit) = (args.seed, args.time_limit);
    warn(&scenario, &study);
    study.is_stopped = progress::stop_on_interrupt()?;
    let optima = study.run(&scenario, &progress::stage)?;
    sweep.seeds = vec![optima.seed];
    let progress = Progress::new("simulated requests", sweep.requests(&scenario));
    let outcome = sweep.run(&scenario, |done| progress.add(done)).map_err(sim::blame)?;
    drop(progress);
    output::warn(outcome.caveats());
    let report = Report { optima, simulated: outcome.points };
    if args.json { output::json(&report) } else { output::print(describe(&report)) }
}

fn warn(scenario: &Scenario, study: &Study) {
    scenario::warn_if_cacheless(scenario);
    if scenario.drifts() && !study.hindsight {
        let message = "popularity drifts, and the optima are for how it starts; try --hindsight";
        scenario::warn(scenario, message);
    }
    let settings = scenario.simulation();
    if settings.overlap || settings.loss > 0.0 || !settings.failures.is_empty() {
        scenario::warn(scenario, "the optima take no account of overlap, losses or failures");
    }
}

fn describe(Report { optima, simulated }: &Report) -> String {
    let OptimalBaselines { fixed, per_request, .. } = optima;
    let fraction = |it: Option<f64>| it.map_or("-".into(), |it| format!("{:.1}%", 100.0 * it));
    let plain = |it: Option<f64>| it.map_or("-".into(), |it| format!("{it:.3}"));
    let row = |name: &str, [hits, saved, hops, cost]: [Option<f64>; 4]| {
        [name.into(), fraction(hits), fraction(saved), plain(hops), plain(cost)]
    };
    let own = |it: &Figures| {
        [it.byte_hit_rate, it.footprint_reduction, it.mean_hops, it.mean_cost].map(Some)
    };
    let shown =
        [Figure::ByteHitRate, Figure::FootprintReduction, Figure::MeanHops, Figure::MeanCost];
    let rows = [row("static", own(&fixed.figures)), row("per request", own(&per_request.figures))]
        .into_iter()
        .chain(simulated.iter().map(|point| row(&point.strategy, shown.map(|it| point.mean[it]))));
    let verdict = match fixed.proven {
        true => "proven optimal".into(),
        false => format!("not proven; none costs under {:.4}", fixed.bound),
    };
    let doubts = match per_request.unproven_decisions {
        0 => "every decision optimal".into(),
        count => format!("{count} decisions not proven"),
    };
    format!(
        "{}\n\nstatic       expected cost {:.4}, {verdict}\nper request  expected cost {:.4} at the end, {doubts}\nsimilarity   {} by cache, {} over the network",
        output::table(["caches", ">hit rate", ">footprint saved", ">hops", ">cost"], rows),
        fixed.objective,
        per_request.objective,
        plain(per_request.cache_similarity),
        plain(per_request.network_similarity),
    )
}
