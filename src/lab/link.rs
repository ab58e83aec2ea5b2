//! `cairn lab link`: shows, changes, cuts and mends a link.

use cairn_input::Units;
use cairn_lab::persistent::{LinkChange, LinkReport};
use cairn_model::Medium;
use cairn_tables::Discipline;

use super::Which;
use crate::output::table;

/// Show a link, or change it in both directions
#[derive(clap::Args)]
pub struct Args {
    /// The router at one end
    one: String,
    /// The router at the other
    other: String,
    /// One way, such as 10ms or 0.5s
    #[arg(long, alias = "delay-ms", value_name = "MS", value_parser = |text: &str| Units::MILLISECONDS.parse(text))]
    delay: Option<f64>,
    /// The frames that never arrive, such as 0.05 or 5%
    #[arg(long, value_name = "FRACTION", value_parser = |text: &str| Medium::LOSS_UNITS.parse(text))]
    loss: Option<f64>,
    /// Such as 10 or 384kbps. 0 lifts the limit
    #[arg(long, alias = "bandwidth-mbps", value_name = "MBIT/S", value_parser = |text: &str| Medium::BANDWIDTH_UNITS.parse(text))]
    bandwidth: Option<f64>,
    /// How the queue in front of that bandwidth drops: drop-tail or red
    #[arg(long, value_parser = discipline)]
    queue: Option<Discipline>,
    /// The longest wait in that queue
    #[arg(long, value_name = "MS", value_parser = |text: &str| Units::MILLISECONDS.parse(text))]
    queue_ms: Option<f64>,
    /// Take it down, as if its cable were pulled
    #[arg(long, alias = "down")]
    cut: bool,
    /// Bring it up again
    #[arg(long, alias = "up", conflicts_with = "cut")]
    mend: bool,
    /// Leave the routes that the lab has computed as they are
    #[arg(long)]
    keep_routes: bool,
    #[command(flatten)]
    lab: Which,
}

fn discipline(text: &str) -> Result<Discipline, &'static str> {
    serde_json::from_value(text.to_lowercase().into()).map_err(|_| "write drop-tail or red")
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut change = LinkChange::default();
    change.ends = [args.one, args.other];
    (change.delay_ms, change.loss, change.bandwidth_mbps) = (args.delay, args.loss, args.bandwidth);
    (change.queue, change.queue_ms) = (args.queue, args.queue_ms);
    (change.cut, change.keep_routes) =
        ((args.cut || args.mend).then_some(args.cut), args.keep_routes);
    let link = args.lab.name.site()?.link(change)?;
    args.lab.format.report(&link, |link| describe(std::slice::from_ref(link)))
}

pub fn describe(links: &[LinkReport]) -> String {
    let rounded = |value: f64| ((value * 1e6).round() / 1e6).to_string();
    let rows = links.iter().map(|link| {
        let it = link.shaping;
        [
            link.source.clone(),
            link.target.clone(),
            if it.cut { "cut" } else { "up" }.into(),
            rounded(link.cost),
            rounded(it.delay_ms),
            rounded(100.0 * it.loss) + "%",
            it.bandwidth_mbps.map_or("-".into(), rounded),
            it.bandwidth_mbps.map_or("-".into(), |_| format!("{}, {} ms", it.queue, it.queue_ms)),
            link.sent.interests.to_string(),
            link.sent.data.to_string(),
        ]
    });
    let titles = [
        "from",
        "to",
        "state",
        ">cost",
        ">delay ms",
        ">loss",
        ">Mbit/s",
        "queue",
        ">Interests",
        ">Data",
    ];
    table(titles, rows)
}
