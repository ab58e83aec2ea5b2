//! `cairn run`: starts a router.

use std::path::PathBuf;

use cairn_config::Config;
use cairn_supervisor::RunError;

use crate::output;

/// Run a router until SIGTERM or Ctrl-C
#[derive(clap::Args)]
pub struct Args {
    /// The router's TOML file. Without one, it serves local applications only
    config: Option<PathBuf>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let config = Config::read(args.config.as_deref())?;
    output::warn(config.warnings());
    let log = tracing_subscriber::fmt().with_writer(std::io::stderr).with_target(false);
    log.log_internal_errors(false).init();
    cairn_supervisor::run(config).map_err(|error| match error {
        RunError::Config(error) => error.into(),
        error => anyhow::anyhow!("{error}"),
    })
}
