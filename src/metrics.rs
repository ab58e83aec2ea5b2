//! `cairn metrics`: what Prometheus would be sent.

use cairn_config::Metrics;

use crate::output;
use crate::target::Target;

/// Print a running router's metrics in Prometheus's format, whether or not it serves them
#[derive(clap::Args)]
pub struct Args {
    /// How many faces get series, beside the configured ones
    #[arg(long, value_name = "COUNT", default_value_t = Metrics::USUAL_FACES)]
    max_faces: usize,
    #[command(flatten)]
    target: Target,
}

pub fn run(Args { max_faces, target }: Args) -> anyhow::Result<()> {
    let status = target.client()?.status()?;
    let page = status.metrics(max_faces)?;
    match target.json {
        true => output::json(&status),
        false => output::print(page.trim_end()),
    }
}
