//! `cairn lab run`: one whole experiment for each strategy.

use cairn_lab::experiment::{Experiment, Observer, Report};
use cairn_sim::Figure;

use super::routers::Routers;
use super::{Format, load, rate};
use crate::target::BadArgument;
use crate::{output, progress, scenario, sim};

/// Start a scenario's routers, warm them up, plan, measure, and take them down
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    routers: Routers,
    /// Requests before measuring [default: the scenario's]
    #[arg(long, value_name = "COUNT")]
    warmup: Option<u64>,
    /// Requests to measure [default: the scenario's]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u64).range(1..))]
    requests: Option<u64>,
    /// The seed of the requests [default: the scenario's]
    #[arg(long)]
    seed: Option<u64>,
    /// The most requests a second [default: the scenario's with --period, `overlap` or versions,
    /// and otherwise no limit]
    #[arg(long, value_parser = rate)]
    rate: Option<f64>,
    /// Chunks under way at once. More are faster, and flatter small stores [default: from the
    /// links and the stores]
    #[arg(long, value_name = "CHUNKS", value_parser = clap::value_parser!(u16).range(1..=8192))]
    window: Option<u16>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    files: sim::Files,
}

struct Terminal<'a>(&'a str);

impl Observer for Terminal<'_> {
    fn note(&self, line: &str) {
        output::note(format_args!("{}: {line}", self.0));
    }

    fn requests(&self, total: u64) -> Box<dyn Fn(u64)> {
        progress::stage("requests", total)
    }
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let own = args.routers.scenario()?;
    let (warmup, requests) =
        (args.warmup.unwrap_or(own.warmup()), args.requests.unwrap_or(own.requests()));
    let scenario = own.with_requests(warmup, requests).ok_or_else(|| {
        BadArgument("the scenario does not have that many requests; ask for fewer".into())
    })?;
    let (strategies, mut experiment) = (args.routers.strategies(&scenario)?, Experiment::default());
    (experiment.setup, experiment.seed, experiment.rate) =
        (args.routers.setup(&scenario)?, args.seed, args.rate);
    experiment.window = args.window.map(usize::from);
    strategies.iter().try_for_each(|it| experiment.setup_for(&scenario, it).map(drop))?;
    args.files.check()?;
    scenario::warn_of_late_failure(&scenario);
    cairn_client::interrupt::catch_once()?;
    let (binary, mut runs) = (std::env::current_exe()?, Vec::new());
    for strategy in &strategies {
        runs.push(
            experiment.run(&binary, &scenario, strategy, &Terminal(strategy.policy.label()))?.0,
        );
    }
    let report = Report::new(&scenario, experiment.seed(&scenario), runs);
    output::warn(report.outcome.caveats());
    args.format.report(&report, |_| {
        let timelines = strategies
            .iter()
            .zip(&report.live)
            .filter(|it| it.0.period.is_some() || scenario.drifts());
        let timelines = timelines.map(|(it, live)| {
            format!("\n\n{}\n{}", it.policy.label(), load::timeline(&live.timeline))
        });
        describe(&report) + &String::from_iter(timelines)
    })?;
    args.files.save(&report.outcome)?;
    anyhow::ensure!(report.live.iter().all(|it| it.wrong == 0), "some answers had the wrong bytes");
    Ok(())
}

fn describe(report: &Report) -> String {
    let rows = report.outcome.points.iter().zip(&report.live).map(|(point, live)| {
        let count = |figure| point.mean[figure].unwrap_or(0.0).to_string();
        let (control, seconds) = (live.control + live.control_before, live.seconds);
        [
            point.strategy.clone(),
            live.io.to_string(),
            count(Figure::Requests),
            live.wrong.to_string(),
            count(Figure::FillChunks),
            (control.bytes / 1024).to_string(),
            format!("{:.1}", seconds.start),
            format!("{:.1}", seconds.warmup),
            format!("{:.1}", seconds.plan),
            format!("{:.1}", seconds.measure),
        ]
    });
    let titles = [
        "strategy",
        "io",
        ">requests",
        ">wrong",
        ">fill chunks",
        ">control KiB",
        ">start s",
        ">warm-up s",
        ">plan s",
        ">measure s",
    ];
    format!("{}\n\n{}", sim::describe(&report.outcome), output::table(titles, rows))
}
