//! `cairn run`: starts a router.

use std::path::PathBuf;

use cairn_config::{Config, Lookups};
use cairn_supervisor::RunError;

/// Run a router until SIGTERM or Ctrl-C. SIGHUP reloads its config
#[derive(clap::Args)]
pub struct Args {
    /// The router's TOML file. Without one, it serves local applications only
    config: Option<PathBuf>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let config = Config::read_with(args.config.as_deref(), Lookups::Listeners)?;
    cairn_control::log::start("supervisor", config.log);
    config.warnings().for_each(|warning| tracing::warn!("{warning}"));
    cairn_supervisor::run(config).map_err(|error| match error {
        RunError::Config(error) => error.into(),
        error => anyhow::anyhow!("{error}"),
    })
}
