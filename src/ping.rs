//! `cairn ping`: tests whether a prefix can be reached.

use std::time::Duration;

use cairn_tools::ping::{self, Outcome, Summary};
use cairn_trust::Key;
use cairn_wire::NameBuf;

use crate::output;
use crate::target::Target;
use crate::units::{ANY_DURATION, duration};

/// Ping a prefix or a router, or answer pings. It works with ndnpingserver and ndnping
#[derive(clap::Args)]
pub struct Args {
    #[arg(required_unless_present = "router")]
    prefix: Option<NameBuf>,
    /// Ping the router of this name, which answers under /cairn/router/NAME
    #[arg(long, short, value_name = "NAME", conflicts_with_all = ["prefix", "serve"])]
    router: Option<String>,
    /// Stop after this many, and not only at Ctrl-C
    #[arg(long, short, value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// The time between pings
    #[arg(long, short, value_name = "DURATION", default_value = "1", value_parser = duration(ANY_DURATION))]
    interval: Duration,
    /// How long to wait for each
    #[arg(long, value_name = "DURATION", default_value = "4", value_parser = duration(ANY_DURATION))]
    timeout: Duration,
    /// Answer pings for the prefix until Ctrl-C
    #[arg(long, conflicts_with_all = ["count", "interval", "timeout"])]
    serve: bool,
    #[command(flatten)]
    target: Target,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let Args { prefix, router, count, interval, timeout, serve, target } = args;
    let prefix = prefix.unwrap_or_else(|| Key::router_identity(&router.unwrap_or_default()));
    let mut app = target.app()?;
    if serve {
        let served = ping::serve(&mut app, &prefix, || {
            output::note(format_args!("answering pings for {prefix}"))
        })?;
        return target.report(&serde_json::json!({ "answered": served }), |_| {
            format!("answered {served} pings")
        });
    }
    let summary = ping::ping(
        &mut app,
        &prefix,
        count.unwrap_or(u64::MAX),
        [interval, timeout],
        |name, outcome| {
            let line = match outcome {
                Outcome::Answered(round_trip) => {
                    format!("{name}  {:.3} ms", round_trip.as_secs_f64() * 1000.0)
                }
                Outcome::Refused(reason) => format!("{name}  Nack: {reason:?}"),
                Outcome::Lost => format!("{name}  timeout"),
            };
            if target.json { output::note(line) } else { _ = output::print(line) }
        },
    )?;
    target.report(&summary, describe)?;
    anyhow::ensure!(summary.received > 0, "{prefix} does not answer");
    Ok(())
}

fn describe(summary: &Summary) -> String {
    let Summary { sent, received, nacked, .. } = summary;
    let times = match (summary.min_ms, summary.mean_ms, summary.max_ms) {
        (Some(least), Some(mean), Some(most)) => {
            format!("; round trip {least:.3} / {mean:.3} / {most:.3} ms (min / mean / max)")
        }
        _ => String::new(),
    };
    format!("{sent} sent, {received} answered, {nacked} refused{times}")
}
