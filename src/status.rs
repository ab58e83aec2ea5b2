//! `cairn status`: what a running router is doing.

use std::path::PathBuf;

use cairn_agent::admin::{Client, Status};
use cairn_config::Config;

use crate::output::{self, table};

/// How a command finds its router, and how it prints.
#[derive(clap::Args)]
pub struct Target {
    /// The router's TOML file, if it was started with one
    #[arg(long, global = true)]
    config: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long, global = true)]
    pub json: bool,
}

impl Target {
    pub fn config(&self) -> anyhow::Result<Config> {
        Ok(Config::read(self.config.as_deref())?)
    }

    pub fn client(&self) -> anyhow::Result<Client> {
        Ok(Client::new(&self.config()?.run_dir.value))
    }
}

/// Show a running router. Exits 0 only if its faces and routes forward
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,
}

pub fn run(Args { target }: Args) -> anyhow::Result<()> {
    let status = target.client()?.status()?;
    if target.json { output::json(&status) } else { output::print(describe(&status)) }?;
    match status.faces.iter().find(|face| face.configured && !face.up) {
        Some(face) => {
            anyhow::bail!("the face `{}` is not connected; is {} up?", face.name, face.uri)
        }
        None => Ok(()),
    }
}

fn describe(status: &Status) -> String {
    let Status { name, dataplane_pid, control_pid, store, .. } = status;
    let mut summary = format!(
        "router  {name} (data plane {dataplane_pid}, control {control_pid})\n\
         store   {} of {} packets, {} pinned; {} hits, {} misses; strategy {}",
        store.entries, store.capacity, store.pinned, store.hits, store.misses, store.strategy
    );
    if let Some(plan) = &status.plan {
        summary += &format!("\nplan    {}", crate::install::describe(plan));
    }
    let workers = status.workers.iter().enumerate();
    let workers = workers
        .map(|(at, worker)| [at as u64, worker.cpu as u64, worker.packets].map(|n| n.to_string()));
    let mut parts = vec![summary, table([">worker", ">cpu", ">packets"], workers)];
    if !status.faces.is_empty() {
        let faces = status.faces.iter().map(|face| {
            let [received, sent] =
                [face.received, face.sent].map(|n| (n.interests + n.data + n.nacks).to_string());
            let why = if face.up { &face.reason } else { "not connected" };
            [face.name.clone(), face.uri.clone(), received, sent, face.io.to_string(), why.into()]
        });
        parts.push(table(["face", "uri", ">in", ">out", "io", "why"], faces));
    }
    let counted = status.counters.iter().filter(|(_, count)| **count > 0);
    let counted: Vec<_> = counted.map(|(name, count)| [name.clone(), count.to_string()]).collect();
    if !counted.is_empty() {
        parts.push(table(["counter", ">count"], counted));
    }
    parts.join("\n\n")
}
