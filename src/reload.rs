//! `cairn reload`: SIGHUP, with an answer.

use crate::target::Target;

/// Have a running router read its config again, and wait until that is in force or refused
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,
}

pub fn run(Args { target }: Args) -> anyhow::Result<()> {
    let status = target.find()?.0.reload()?;
    target.report(&status, |status| {
        format!(
            "`{}` has reloaded {}",
            status.name,
            status.supervisor.config.as_deref().unwrap_or_default()
        )
    })
}
