//! `cairn run`: starts a router.

use std::path::PathBuf;

use cairn_config::{Config, Lookups};
use cairn_supervisor::RunError;

/// Run a router until SIGTERM or Ctrl-C. SIGHUP reloads its config, and SIGUSR2 restarts it
#[derive(clap::Args)]
pub struct Args {
    /// The router's TOML file. Without one, it serves local applications only
    config: Option<PathBuf>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let config = Config::read_with(args.config.as_deref(), Lookups::Listeners);
    cairn_control::log::start("supervisor", config.as_ref().map(|it| it.log).unwrap_or_default());
    config.iter().flat_map(Config::warnings).for_each(|warning| tracing::warn!("{warning}"));
    cairn_supervisor::run_or_carry_on(config).map_err(|error| match error {
        RunError::Config(error) => error.into(),
        error => anyhow::anyhow!("{error}"),
    })
}
