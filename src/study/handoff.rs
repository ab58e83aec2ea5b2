//! `cairn study handoff`: compares mobility schemes on a scenario's call, in virtual time.

use std::path::PathBuf;

use cairn_model::Mobility;
use cairn_sim::handoff::{self, Summary};

use crate::embedding_config::Choices;
use crate::progress::Progress;
use crate::{output, scenario};

/// Simulate a call whose ends move, and compare the mobility schemes' handoff delay and stretch
#[derive(clap::Args)]
pub struct Args {
    /// A scenario's TOML file, or a map
    scenario: PathBuf,
    /// mobiccn, forwarding, rendezvous, indirection or sender. Separate several with commas
    /// [default: all]
    #[arg(long, short, value_delimiter = ',')]
    mobility: Vec<Mobility>,
    /// Calls under each scheme, each with places, names and trees of its own
    #[arg(long, alias = "runs", value_name = "COUNT", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..=10_000))]
    seeds: u64,
    /// Print one JSON object, with every handoff
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    choices: Choices,
}

pub fn run(Args { scenario, mobility, seeds, json, choices }: Args) -> anyhow::Result<()> {
    let scenario = scenario::read_network(&scenario)?;
    scenario::warn_if_failures_are_ignored(&scenario);
    let embedding_config = choices.applied_to(scenario.embedding_config());
    let schemes = if mobility.is_empty() { Mobility::ALL } else { &mobility };
    let progress = Progress::new("calls", seeds * schemes.len() as u64);
    let simulate = |&scheme| {
        handoff::simulate(&scenario, scheme, (embedding_config, seeds), |done| progress.add(done))
    };
    let results = schemes.iter().map(simulate).collect::<Result<Vec<_>, _>>()?;
    drop(progress);
    match json {
        true => output::json(
            &serde_json::json!({ "embedding": embedding_config, "seeds": seeds, "results": results }),
        ),
        false => output::print(describe(&results)),
    }
}

pub fn number(value: Option<f64>, digits: usize) -> String {
    value.map_or("-".into(), |value| format!("{value:.digits$}"))
}

pub fn describe(results: &[Summary]) -> String {
    let rows = results.iter().map(|it| {
        [
            it.mobility.to_string(),
            number(it.delay_ms, 0),
            number(it.min_delay_ms, 0),
            number(it.max_delay_ms, 0),
            format!("{} of {}", it.broken, it.handoffs.len()),
            number(it.stretch, 2),
            number(it.round_trip_ms, 0),
            format!("{} of {}", it.lost, it.packets),
        ]
    });
    let titles = [
        "mobility",
        ">handoff ms",
        ">least",
        ">most",
        ">broken",
        ">stretch",
        ">round trip ms",
        ">packets lost",
    ];
    output::table(titles, rows)
}
