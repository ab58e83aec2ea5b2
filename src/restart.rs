//! `cairn restart`: new processes, which take over from the old.

use crate::target::Target;

/// Start a running router again from the binary on disk and its config, and wait until it forwards.
/// It keeps its store, its applications and their routes
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,
}

pub fn run(Args { target }: Args) -> anyhow::Result<()> {
    let status = target.find()?.0.restart()?;
    target.report(&status, |status| {
        let (name, entries, faces) = (&status.name, status.store.entries, status.faces.len());
        format!("`{name}` has restarted, with {entries} packets in memory and {faces} faces")
    })
}
