//! `cairn doctor`: whether this machine can run a router.

use std::path::PathBuf;

use cairn_config::{Config, Lookups, SYSTEM_CONFIG};
use cairn_doctor::{Diagnosis, Severity};

use crate::output;
use crate::target::Target;

/// Check this machine for a router, and print the fixes. Exits 0 only if the router can run
#[derive(clap::Args)]
pub struct Args {
    /// The router's TOML file [default: /etc/cairn/cairn.toml, if there is one]
    #[arg(value_name = "CONFIG", conflicts_with = "config")]
    file: Option<PathBuf>,
    /// Check this interface too, as if the config named it
    #[arg(long, value_name = "DEV")]
    interface: Vec<String>,
    #[command(flatten)]
    target: Target,
}

pub fn run(Args { file, interface, target }: Args) -> anyhow::Result<()> {
    let packaged = || Some(PathBuf::from(SYSTEM_CONFIG)).filter(|path| path.exists());
    let path = file.or_else(|| target.config()).or_else(packaged);
    let config = Config::read_with(path.as_deref(), Lookups::Briefly)?;
    output::warn(config.warnings());
    let diagnosis = cairn_doctor::examine(&config, path.as_deref(), &interface);
    target.report(&diagnosis, describe)?;
    anyhow::ensure!(diagnosis.can_run, "the router cannot run; mend what has failed");
    Ok(())
}

fn describe(diagnosis: &Diagnosis) -> String {
    let rows = diagnosis.findings.iter().flat_map(|it| {
        let verdict = match it.verdict {
            Severity::Ok => "ok",
            Severity::Warn => "WARN",
            Severity::Fail => "FAIL",
        };
        let check =
            it.interface.as_ref().map_or(it.check.into(), |on| format!("{on} {}", it.check));
        let fix = it.fix.as_ref().map(|fix| [String::new(), String::new(), format!("fix: {fix}")]);
        [[check, verdict.into(), it.found.clone()]].into_iter().chain(fix)
    });
    format!("For {}:\n\n{}", diagnosis.runner, output::table(["check", "result", "found"], rows))
}
