//! `cairn status`: what a running router is doing.

use cairn_admin::{ControlStatus, Savings, Severity, Status};

use crate::output::{self, percent, table};
use crate::target::Target;

/// Show a running router, and what is wrong with it. Exits 0 only if no fault is an error
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,
}

pub fn run(Args { target }: Args) -> anyhow::Result<()> {
    let status = target.client()?.status()?;
    target.report(&status, describe)?;
    let (errors, warnings): (Vec<_>, Vec<_>) =
        status.faults.iter().partition(|it| it.severity == Severity::Error);
    output::warn(warnings);
    // A router of an earlier release, which runs until its restart, lists no faults.
    let down = status.faces.iter().find(|face| face.configured && !face.up);
    let mut errors = Vec::from_iter(errors.iter().map(ToString::to_string));
    errors.extend(
        down.filter(|_| errors.is_empty()).map(|it| format!("the face `{}` is down", it.name)),
    );
    anyhow::ensure!(errors.is_empty(), errors.join("\nerror: "));
    Ok(())
}

/// The measured figures, and then the estimate.
pub fn describe_savings(it: &Savings) -> String {
    let [hit_rate, offload] = [it.hit_rate, it.offload].map(percent);
    let lru =
        it.lru_hit_rate_estimate.map(|it| format!(", estimated {} for LRU", percent(Some(it))));
    format!(
        "measured a hit rate of {hit_rate} and an offload of {offload}{}",
        lru.unwrap_or_default()
    )
}

fn describe_control(control: &ControlStatus, status: &Status) -> String {
    let planner = match (control.settled, control.controller) {
        (Some(true), _) => "they have agreed on a plan",
        (Some(false), _) => "they are planning",
        (None, true) => "a controller is connected",
        _ if status.faults.iter().any(|it| it.kind == "wrong_anchor") => {
            "the controller is refused"
        }
        (None, false) => "no controller is connected",
    };
    let ControlStatus { routers, routes, refused, .. } = control;
    let missing = crate::controller::missing(&control.missing);
    format!(
        "{routers} routers{missing}, {planner}; {routes} learned routes, {refused} packets refused"
    )
}

fn describe(status: &Status) -> String {
    let Status { name, dataplane_pid, control_pid, .. } = status;
    let store = crate::cache::describe(&status.store);
    let mut summary = format!(
        "router  {name} (data plane {dataplane_pid}, control {control_pid})\nstore   {store}"
    );
    let (recent, total) = (status.savings.recent, status.savings.total);
    if recent.hit_rate.is_some() {
        summary += &format!(
            "\nsaved   in the last {:.0} s: {}",
            recent.seconds,
            describe_savings(&recent)
        );
    }
    if total.hit_rate.is_some() && total.served != recent.served {
        summary += &format!("\nsaved   since the start: {}", describe_savings(&total));
    }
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
        summary += &format!("\ncontrol {}", describe_control(control, status));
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
