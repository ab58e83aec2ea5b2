//! `cairn lab handoff`: a scenario's call under MobiCCN, on live routers.

use std::path::PathBuf;

use cairn_lab::lab::{Control, Lab, Setup};
use cairn_sim::handoff::Summary;
use cairn_tables::link::IoMode;
use serde::Serialize;

use super::Format;
use crate::embedding_config::Choices;
use crate::study::handoff::{self, number};
use crate::{output, scenario};

/// Start a scenario's routers, run its call while the ends move, and take them down
#[derive(clap::Args)]
pub struct Args {
    /// A scenario's TOML file, or a map
    scenario: PathBuf,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    choices: Choices,
}

#[derive(Serialize)]
struct Report {
    io: IoMode,
    #[serde(flatten)]
    summary: Summary,
}

pub fn run(Args { scenario, format, choices }: Args) -> anyhow::Result<()> {
    let (scenario, mut setup) = (scenario::read_network(&scenario)?, Setup::default());
    scenario::warn_if_failures_are_ignored(&scenario);
    let embedding_config = choices.applied_to(scenario.embedding_config());
    (setup.control, setup.recipe) = (Control::Controller, Some(embedding_config));
    cairn_client::interrupt::catch_once()?;
    let lab = Lab::start(&std::env::current_exe()?, &scenario, setup)?;
    lab.await_embedding()?;
    output::note(format_args!("{}; calling for {:.1} s", lab.describe(), scenario.call().seconds));
    let report =
        Report { summary: cairn_lab::handoff::run(&lab, embedding_config.seed)?, io: lab.io()? };
    format.report(&report, describe)
}

fn describe(Report { summary, .. }: &Report) -> String {
    let rows = summary.handoffs.chunks(2).map(|both| {
        let each =
            |cell: &dyn Fn(usize) -> String| Vec::from_iter((0..both.len()).map(cell)).join(" / ");
        [
            format!("{:.2}", both[0].at_s),
            both[0].moved.into(),
            both[0].routers.join(" / "),
            each(&|end| number(both[end].delay_ms, 0)),
            each(&|end| number(both[end].hops.map(f64::from), 0)),
            both[0].fewest_hops.to_string(),
        ]
    });
    let titles = [">at s", "moved", "caller / callee", ">handoff ms", ">hops", ">fewest"];
    format!(
        "{}\n\n{}",
        output::table(titles, rows),
        handoff::describe(std::slice::from_ref(summary))
    )
}
