//! `cairn lab calibrate`: how closely links keep their settings on this machine.

use std::time::Duration;

use cairn_lab::calibration::{self, Report, Row};

use super::Format;
use crate::output::{self, table};
use crate::units;

/// Measure a link's bandwidth, delay and loss against their settings. It needs root
#[derive(clap::Args)]
pub struct Args {
    /// How long each of the 24 rows is measured
    #[arg(long, default_value = "2", value_parser = units::duration(0.01..=60.0))]
    seconds: Duration,
    #[command(flatten)]
    format: Format,
}

pub fn run(Args { seconds, format }: Args) -> anyhow::Result<()> {
    cairn_client::interrupt::catch()?;
    let report = calibration::run(&std::env::current_exe()?, seconds, |line| output::note(line))?;
    format.report(&report, describe)
}

fn describe(report: &Report) -> String {
    let part = |[set, measured]: [&str; 2], rows: &[Row], scale: f64| {
        let rows = rows.iter().map(|it| {
            [
                format!("{:.1}", scale * it.setting),
                it.frame_bytes.to_string(),
                it.frames.to_string(),
                format!("{:.3}", scale * it.measured),
                it.deviation.map_or("-".into(), |it| format!("{:.3}", scale * it)),
                it.error.map_or("-".into(), |it| format!("{:+.2}%", 100.0 * it)),
            ]
        });
        table([set, ">frame bytes", ">frames", measured, ">deviation", ">error"], rows)
    };
    let parts = [
        part([">kbit/s", ">measured"], &report.bandwidth, 1e3),
        part([">delay ms", ">round trip"], &report.delay, 1.0),
        part([">loss %", ">measured"], &report.loss, 100.0),
        format!("io  {}", report.io),
    ];
    parts.join("\n\n")
}
