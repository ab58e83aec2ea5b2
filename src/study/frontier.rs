//! `cairn study frontier`: hit rate against footprint, as copies and radius vary.

use std::path::PathBuf;
use std::time::Duration;

use cairn_client::interrupt;
use cairn_plan::Plan;

use crate::output;
use crate::plan::{self, Watcher};
use crate::units;

/// Find the optimal plan for each limit on copies and each radius of cooperation
#[derive(clap::Args)]
pub struct Args {
    /// The scenario's TOML file
    scenario: PathBuf,
    /// The most routers that may hold one object
    #[arg(long, value_name = "K", value_delimiter = ',', default_value = "1,2,4,16")]
    copies: Vec<u32>,
    /// The hops around a request's path within which it may use a copy
    #[arg(long, value_name = "HOPS", value_delimiter = ',', default_value = "0,1,2,4")]
    radius: Vec<u32>,
    /// For each pair
    #[arg(long, value_name = "DURATION", value_parser = units::duration(1e-9..=1e9), default_value = "5")]
    time_limit: Duration,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Write one self-contained page with the frontier
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let scenario = plan::read(&args.scenario)?;
    output::check(&args.report)?;
    interrupt::catch_once()?;
    let watcher = Watcher::new("frontier");
    let points =
        cairn_plan::frontier(&scenario, &args.copies, &args.radius, args.time_limit, &|it| {
            watcher.see(it)
        });
    drop(watcher);
    let points = points.map_err(|error| plan::blame(&scenario, error))?;
    output::warn(interrupt::has_come().then_some("interrupted; these are the pairs done so far"));
    if let Some(path) = &args.report {
        output::save(path, cairn_report::frontier(&scenario, &points).as_bytes())?;
    }
    if args.json {
        return output::json(&serde_json::json!({ "points": points }));
    }
    let rows = points.iter().map(|it| {
        let figure = |value: f64| format!("{value:.3}");
        [
            it.radius.to_string(),
            it.copies.to_string(),
            figure(it.byte_hit_rate),
            figure(it.footprint_reduction),
            it.coupling_factor.map_or("-".into(), figure),
            Plan::figure(it.mean_cost),
            Plan::figure(it.bound),
            if it.on_frontier { "*" } else { "" }.into(),
        ]
    });
    let titles = [
        ">radius",
        ">copies",
        ">hit rate",
        ">footprint saved",
        ">coupling",
        ">mean cost",
        ">bound",
        "frontier",
    ];
    output::print(output::table(titles, rows))
}
