//! `cairn bench`: how close a router comes to a forwarder that does nothing.

use std::panic::resume_unwind;

use cairn_bench::load::{self, Figures, Options, Report, Traffic};
use clap::builder::RangedU64ValueParser;

use crate::output::{self, table};
use crate::target::BadArgument;

mod engine;

const SWEEP: [usize; 5] = [8, 128, 512, 1024, Options::MAX_PAYLOAD];

fn between(least: usize, most: usize) -> RangedU64ValueParser<usize> {
    (least as u64..=most as u64).into()
}

fn seconds(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|seconds| (0.01..=600.0).contains(seconds)).ok_or("write 0.01 to 600")
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Kinds {
    Miss,
    Hit,
    Both,
    Greedy,
}

/// Measure a router over veth, beside a forwarder that does no NDN work (needs root)
#[derive(clap::Args)]
pub struct Args {
    /// New names, names in the store, one after the other, or flat names beside routed ones
    #[arg(long, default_value = "both")]
    traffic: Kinds,
    /// Bytes of content in each Data packet
    #[arg(long, default_value_t = 1024, value_parser = between(8, Options::MAX_PAYLOAD))]
    payload: usize,
    /// Measure at five payloads from 8 to 1400 bytes
    #[arg(long, conflicts_with = "payload")]
    sweep: bool,
    /// Also overload the router, and search for the highest rate at which it loses nothing
    #[arg(long)]
    limits: bool,
    /// Interests under way at once
    #[arg(long, default_value_t = 256, value_parser = between(1, Options::MAX_WINDOW))]
    window: usize,
    /// The length of each run
    #[arg(long, default_value_t = 1.0, value_parser = seconds)]
    seconds: f64,
    /// Runs of the router, each followed by one of the baseline
    #[arg(long, default_value_t = 5, value_parser = between(1, 1000))]
    pairs: usize,
    /// A shell command that runs another forwarder, to take the baseline's place
    #[arg(long, value_name = "COMMAND")]
    against: Option<String>,
    /// Measure the engine alone, fed from memory (needs no root)
    #[arg(long, conflicts_with_all = ["traffic", "window", "against", "sweep", "limits"])]
    engine: bool,
    /// With --engine: the routes and the stored packets of the large router
    #[arg(long, value_name = "N", requires = "engine", value_parser = between(1000, 10_000_000))]
    large: Option<usize>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    if args.engine {
        return engine::run(&args);
    }
    let Args { traffic, payload, sweep, limits, window, seconds, pairs, against, json, .. } = args;
    cairn_tools::interrupt::catch()?;
    let kinds: &[_] = match traffic {
        Kinds::Miss => &[Traffic::Miss],
        Kinds::Hit => &[Traffic::Hit],
        Kinds::Greedy if against.is_some() => {
            let why = "flat names have a baseline of their own; leave out `--against`";
            return Err(BadArgument(why.into()).into());
        }
        Kinds::Greedy => &[Traffic::Greedy],
        Kinds::Both => &[Traffic::Miss, Traffic::Hit],
    };
    let binary = std::env::current_exe()?;
    let run = |&payload: &usize| {
        let options = (Options { payload, window, seconds, pairs, limits }, against.as_deref());
        // A run leaves its thread with one CPU.
        let run = || load::run(&binary, kinds, options, |line| output::note(line));
        std::thread::scope(|scope| scope.spawn(run).join())
            .unwrap_or_else(|panic| resume_unwind(panic))
    };
    let payloads = if sweep { &SWEEP[..] } else { &[payload] };
    let reports = payloads.iter().map(run).collect::<anyhow::Result<Vec<_>>>()?;
    match (json, sweep) {
        (true, true) => output::json(&serde_json::json!({ "sweep": reports })),
        (true, false) => output::json(&reports[0]),
        (false, _) => output::print(Vec::from_iter(reports.iter().map(describe)).join("\n\n")),
    }?;
    anyhow::ensure!(
        reports.iter().flat_map(|it| &it.results).all(|result| result.router.wrong == 0),
        "some Data had wrong bytes"
    );
    Ok(())
}

fn describe(report: &Report) -> String {
    let rows = report.results.iter().flat_map(|result| {
        let row = |subject: &str, figures: &Figures, ratio: String| {
            [
                format!("{:?}", result.traffic).to_lowercase(),
                subject.into(),
                format!("{:.0}", figures.exchanges_per_second),
                ratio,
                format!("{:.3}%", 100.0 * figures.loss),
                format!("{:.0}", figures.latency_us.p50),
                format!("{:.0}", figures.latency_us.p99),
                format!("{:.0}", figures.latency_us.p999),
                format!("{:.0}", figures.half_load_latency_us.p99),
                format!("{:.1}", figures.unloaded_latency_us.p50),
                format!("{:.1}", figures.unloaded_latency_us.p99),
            ]
        };
        [
            row("cairn", &result.router, format!("{:.2}", result.ratio)),
            row(
                match result.traffic {
                    Traffic::Greedy => "cairn, by prefix",
                    _ if report.against.is_some() => "other",
                    _ => "do-nothing",
                },
                &result.baseline,
                String::new(),
            ),
        ]
    });
    let titles = [
        "traffic",
        "forwarder",
        ">exchanges/s",
        ">ratio",
        ">loss",
        ">p50",
        ">p99",
        ">p99.9",
        ">half p99",
        ">idle p50",
        ">idle p99",
    ];
    let Options { payload, window, seconds, pairs, .. } = report.options;
    let idle = report
        .idle_cpu
        .map(|it| format!(" With no traffic, Cairn took {:.2}% of a core.", 100.0 * it));
    let limits = report.limits.map(|it| {
        format!(
            "\nOf new names, it lost none at {:.0} a second. Sent {:.2} times its rate, it kept {:.2} of that.",
            it.loss_free_per_second, it.overload, it.overload_goodput
        )
    });
    let rest = String::from_iter([idle, limits].into_iter().flatten());
    format!(
        "{}\n\nMedians of {pairs} alternating runs of {seconds} s, over {}, with {payload}-byte Data.\n\
         Round trips are in microseconds, with {window} Interests under way, at half the slower\n\
         one's rate, or with one when idle.{rest}",
        table(titles, rows),
        report.io
    )
}
