//! The benchmark's reports, for people.

use std::collections::BTreeMap;

use cairn_bench::load::{Comparison, Figures, Limits, Options, RemoteReport, Report, Traffic};
use cairn_tables::link::IoMode;

use crate::output::table;

const TITLES: [&str; 11] = [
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

fn row(traffic: Traffic, subject: &str, figures: &Figures, ratio: Option<f64>) -> [String; 11] {
    [
        format!("{traffic:?}").to_lowercase(),
        subject.into(),
        format!("{:.0}", figures.exchanges_per_second),
        ratio.map(|ratio| format!("{ratio:.2}")).unwrap_or_default(),
        format!("{:.3}%", 100.0 * figures.loss),
        format!("{:.0}", figures.latency_us.p50),
        format!("{:.0}", figures.latency_us.p99),
        format!("{:.0}", figures.latency_us.p999),
        format!("{:.0}", figures.half_load_latency_us.p99),
        format!("{:.1}", figures.unloaded_latency_us.p50),
        format!("{:.1}", figures.unloaded_latency_us.p99),
    ]
}

fn method(options: Options, io: IoMode, limits: Option<Limits>) -> String {
    let Options { payload, window, seconds, pairs, udp, .. } = options;
    let limits = limits.map(|it| {
        format!(
            "\nOf new names, it lost none at {:.0} a second. Sent {:.2} times its rate, it kept {:.2} of that.",
            it.loss_free_per_second, it.overload, it.overload_goodput
        )
    });
    format!(
        "Medians of {pairs} runs of {seconds} s, with {payload}-byte Data, over {} on {io}.\n\
         Round trips are in microseconds: with {window} Interests under way, at half the slowest\n\
         rate, and with one when idle.{}",
        if udp { "UDP" } else { "Ethernet" },
        limits.unwrap_or_default()
    )
}

fn remarks(result: &Comparison) -> impl Iterator<Item = String> {
    let kind = if result.traffic == Traffic::Hit { "hit" } else { "miss" };
    let engine = result.engine_time_ratio.map(|ratio| {
        format!("Fed from memory, a {kind} takes the engine {ratio:.2} of the do-nothing time.")
    });
    let plan = result.replanning.map(|it| {
        format!(
            "Each plan was in force after {:.0} ms{}. At {:.0} a second with no window, {:.3}% were lost.",
            it.install_ms,
            if it.shares_cpu { ", on the load's CPU for want of a third" } else { "" },
            it.steady_per_second,
            100.0 * it.steady_loss
        )
    });
    engine.into_iter().chain(plan)
}

fn other(report: &Report, traffic: Traffic) -> &'static str {
    match traffic {
        Traffic::Greedy => "cairn, by prefix",
        Traffic::Replan => "cairn, left alone",
        _ if report.against.is_some() => "other",
        _ => "do-nothing",
    }
}

/// A line for each kind of traffic and each subject.
pub fn chart(sweep: &[Report]) -> String {
    let mut lines = BTreeMap::<_, Vec<_>>::new();
    for report in sweep {
        for Comparison { traffic, router, baseline, .. } in &report.results {
            for (subject, figures) in [("cairn", router), (other(report, *traffic), baseline)] {
                let point = [report.options.payload as f64, figures.exchanges_per_second];
                lines
                    .entry(format!("{traffic:?}: {subject}").to_lowercase())
                    .or_default()
                    .push(point);
            }
        }
    }
    cairn_report::rates(&Vec::from_iter(lines))
}

pub fn local(report: &Report) -> String {
    let rows = report.results.iter().flat_map(|result| {
        [
            row(result.traffic, "cairn", &result.router, Some(result.ratio)),
            row(result.traffic, other(report, result.traffic), &result.baseline, None),
        ]
    });
    let idle = report
        .idle_cpu
        .map(|it| format!("With no traffic, Cairn took {:.2}% of a core.", 100.0 * it));
    let mut lines = vec![table(TITLES, rows), String::new()];
    lines.push(method(report.options, report.io, report.limits));
    if report.producer_delay_ms > 0.0 {
        lines.push(format!(
            "The producer held each miss for {} ms. What it held does not count as under way.",
            report.producer_delay_ms
        ));
    }
    lines.extend(report.results.iter().flat_map(remarks).chain(idle));
    lines.join("\n")
}

pub fn remote(report: &RemoteReport) -> String {
    let rows = report.results.iter().map(|it| row(it.traffic, "far end", &it.router, None));
    format!("{}\n\n{}", table(TITLES, rows), method(report.options, report.io, report.limits))
}
