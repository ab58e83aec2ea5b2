//! `cairn lab load`: the scenario's requests, on a lab that is up.

use cairn_lab::lab::Interval;
use cairn_lab::persistent::{Load, Loaded};

use super::{Which, percent, rate};
use crate::output::table;

/// Have the scenario's clients make requests, and check the answers
#[derive(clap::Args)]
pub struct Args {
    /// How many [default: as many as the scenario measures]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u64).range(1..))]
    requests: Option<u64>,
    /// The most in a second [default: no limit]
    #[arg(long, value_parser = rate)]
    rate: Option<f64>,
    /// Their seed [default: the scenario's at first, and one more each time]
    #[arg(long)]
    seed: Option<u64>,
    #[command(flatten)]
    lab: Which,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut load = Load::default();
    (load.requests, load.rate, load.seed) = (args.requests, args.rate, args.seed);
    let loaded = args.lab.name.site()?.load(load)?;
    args.lab.format.report(&loaded, describe)?;
    anyhow::ensure!(loaded.wrong == 0, "some answers had the wrong bytes");
    Ok(())
}

fn describe(it: &Loaded) -> String {
    let [requests, failed, wrong, repeats] =
        [it.requests, it.failed, it.wrong, it.retransmissions].map(|it| it.to_string());
    let [median, slow, seconds] = [it.latency_p50_ms, it.latency_p99_ms, Some(it.seconds)]
        .map(|it| it.map_or("-".into(), |it| format!("{it:.1}")));
    let titles = [
        ">requests",
        ">hit rate",
        ">failed",
        ">wrong",
        ">asked again",
        ">p50 ms",
        ">p99 ms",
        ">seconds",
    ];
    table(
        titles,
        [[requests, percent(it.byte_hit_rate), failed, wrong, repeats, median, slow, seconds]],
    )
}

pub fn timeline(intervals: &[Interval]) -> String {
    let rows = intervals.iter().map(|it| {
        [
            format!("{:.1}", it.at_s),
            it.chunks.to_string(),
            percent(it.byte_hit_rate),
            percent(it.origin_offload),
            it.failed.to_string(),
        ]
    });
    table([">from s", ">chunks", ">hit rate", ">offload", ">failed"], rows)
}
