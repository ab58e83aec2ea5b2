//! `cairn bench`: how close a router comes to a forwarder that does nothing.

use cairn_bench::load::{self, Figures, Options, Report, Traffic};
use clap::builder::RangedU64ValueParser;

use crate::output::{self, table};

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
    /// Interests under way at once
    #[arg(long, default_value_t = 256, value_parser = between(1, Options::MAX_WINDOW))]
    window: usize,
    /// The length of each run
    #[arg(long, default_value_t = 1.0, value_parser = seconds)]
    seconds: f64,
    /// Runs of the router, each followed by one of the baseline
    #[arg(long, default_value_t = 5, value_parser = between(1, 1000))]
    pairs: usize,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(Args { traffic, payload, window, seconds, pairs, json }: Args) -> anyhow::Result<()> {
    cairn_tools::interrupt::catch()?;
    let kinds: &[_] = match traffic {
        Kinds::Miss => &[Traffic::Miss],
        Kinds::Hit => &[Traffic::Hit],
        Kinds::Greedy => &[Traffic::Greedy],
        Kinds::Both => &[Traffic::Miss, Traffic::Hit],
    };
    let options = Options { payload, window, seconds, pairs };
    let report = load::run(&std::env::current_exe()?, kinds, options, |line| output::note(line))?;
    if json { output::json(&report) } else { output::print(describe(&report)) }?;
    anyhow::ensure!(
        report.results.iter().all(|result| result.router.wrong == 0),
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
                format!("{:.1}", figures.unloaded_latency_us.p50),
                format!("{:.1}", figures.unloaded_latency_us.p99),
            ]
        };
        [
            row("cairn", &result.router, format!("{:.2}", result.ratio)),
            row(
                if result.traffic == Traffic::Greedy { "cairn, by prefix" } else { "do-nothing" },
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
        ">idle p50",
        ">idle p99",
    ];
    let Options { payload, window, seconds, pairs } = report.options;
    format!(
        "{}\n\nMedians of {pairs} alternating runs of {seconds} s, over {}, with {payload}-byte Data.\n\
         Round trips are in microseconds, with {window} Interests under way, or one when idle.",
        table(titles, rows),
        report.io
    )
}
