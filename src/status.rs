//! `cairn status`: what a running router is doing.

use cairn_admin::{ControlStatus, Status};

use crate::output::table;
use crate::target::Target;

/// Show a running router. Exits 0 only if its faces and routes forward
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,
}

pub fn run(Args { target }: Args) -> anyhow::Result<()> {
    let status = target.client()?.status()?;
    target.report(&status, describe)?;
    if let Some((disk, why)) =
        status.store.disk.iter().find_map(|it| Some((it, it.fault.as_ref()?)))
    {
        crate::output::warn([format!("the disk tier fails ({why}); check {}", disk.path)]);
    }
    match status.faces.iter().find(|face| face.configured && !face.up) {
        Some(face) => {
            let why = face.down_reason.as_ref().map(|why| format!(": {why}")).unwrap_or_default();
            let uri = face.named_uri.as_ref().unwrap_or(&face.uri);
            anyhow::bail!("the face `{}` is down{why}; check its link, and {uri}", face.name)
        }
        None => Ok(()),
    }
}

fn describe_control(control: &ControlStatus) -> String {
    let planner = match (control.settled, control.controller) {
        (Some(true), _) => "they have agreed on a plan",
        (Some(false), _) => "they are planning",
        (None, true) => "a controller is connected",
        (None, false) => "no controller is connected",
    };
    let ControlStatus { routers, routes, refused, .. } = control;
    format!("{routers} routers, {planner}; {routes} learned routes, {refused} packets refused")
}

fn describe(status: &Status) -> String {
    let Status { name, dataplane_pid, control_pid, .. } = status;
    let store = crate::cache::describe(&status.store);
    let mut summary = format!(
        "router  {name} (data plane {dataplane_pid}, control {control_pid})\nstore   {store}"
    );
    if let Some(error) = &status.supervisor.config_error {
        summary += &format!("\nconfig  not reloaded: {error}");
    }
    if let Some(error) = &status.supervisor.restart_error {
        summary += &format!("\nrestart refused: {error}");
    }
    if let dropped @ 1.. = status.supervisor.log_lines_dropped {
        summary += &format!("\nlog     {dropped} lines dropped, because its reader was too slow");
    }
    if let Some(plan) = &status.plan {
        summary += &format!("\nplan    {}", crate::install::describe(plan));
    }
    if let Some(control) = &status.control {
        summary += &format!("\ncontrol {}", describe_control(control));
    }
    if let Some(greedy) = &status.greedy {
        let (embedding_config, names) = (greedy.recipe, greedy.names);
        summary += &format!(
            "\ngreedy  {embedding_config}, version {} of {} routers; {} mobility entries, {} hosted, {} attached; {} Updates refused",
            greedy.version,
            greedy.routers,
            names.trails,
            names.hosted,
            names.attached,
            names.refused
        );
    }
    if status.coding != Default::default() {
        let it = status.coding;
        summary += &format!(
            "\ncoding  {} combinations made, {} sent, {} recoded; {} generations decoded, {} corrupt; {} further fetches",
            it.made, it.sent, it.recoded, it.decoded, it.corrupt, it.further_fetches
        );
    }
    let workers = status.workers.iter().enumerate();
    let workers = workers
        .map(|(at, worker)| [at as u64, worker.cpu as u64, worker.packets].map(|n| n.to_string()));
    let mut parts = vec![summary, table([">worker", ">cpu", ">packets"], workers)];
    if !status.faces.is_empty() {
        parts.push(crate::face::describe(&status.faces));
    }
    let counted = status.counters.iter().filter(|(_, count)| **count > 0);
    let counted: Vec<_> = counted.map(|(name, count)| [name.clone(), count.to_string()]).collect();
    if !counted.is_empty() {
        parts.push(table(["counter", ">count"], counted));
    }
    parts.join("\n\n")
}
