//! `cairn install`: puts a plan into a running router.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::Context;
use cairn_admin::{AdminError, Coefficients, PlanStatus};
use cairn_input::InputError;
use cairn_plan::Plan;

use crate::target::Target;
use crate::units;

/// Give a running router its part of a plan, which it then fetches and pins
#[derive(clap::Args)]
pub struct Args {
    /// What `cairn plan --json` printed
    plan: PathBuf,
    /// Wait this long for the whole assignment to arrive, and fail if it does not
    #[arg(long, value_name = "DURATION", value_parser = units::duration(0.0..=u32::MAX.into()))]
    wait: Option<Duration>,
    /// For an nccm plan: `chosen` coefficients are sure to decode, and `random` ones nearly always do. Give every router the same
    #[arg(long, value_name = "chosen|random", default_value = "chosen")]
    coefficients: Coefficients,
    #[command(flatten)]
    target: Target,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let (plan, client) = (Plan::read(&args.plan)?, args.target.client()?);
    let bad_plan = |message| InputError::new(&args.plan, None, message);
    let mut status = match client.install_plan(&plan, args.coefficients) {
        Err(AdminError::Refused(message)) => return Err(bad_plan(message).into()),
        result => result?,
    };
    let deadline = Instant::now() + args.wait.unwrap_or_default();
    while status.plan.as_ref().is_some_and(|plan| plan.fetched < plan.chunks)
        && Instant::now() < deadline
    {
        std::thread::sleep(Duration::from_millis(50));
        status = client.status()?;
    }
    let plan = status.plan.context("the router has lost the plan; install it again")?;
    args.target.report(&plan, |plan| format!("{}: {}", status.name, describe(plan)))?;
    let late = args.wait.is_some() && plan.fetched < plan.chunks;
    let full = status.counters.get("store_full").is_some_and(|&refused| refused > 0);
    anyhow::ensure!(
        !(late && full),
        "the assignment does not fit, and is in force with all of the store; install a smaller plan, or raise `max_bytes` under [store]"
    );
    let is_forged = late && plan.rejected > 0;
    anyhow::ensure!(
        !is_forged,
        "some chunks fail verification; check `trust_anchors` under [fill]"
    );
    anyhow::ensure!(!late, "some chunks have not come yet; check the routes to their producers");
    Ok(())
}

pub fn describe(plan: &PlanStatus) -> String {
    let PlanStatus { chunks, fetched, elsewhere, unknown_neighbours, .. } = plan;
    let mut line = format!(
        "{fetched} of {chunks} chunks fetched so far, {elsewhere} more held by other routers"
    );
    if plan.deferred > 0 {
        line += &format!(", {} left until clients ask", plan.deferred);
    }
    if plan.decoded > 0 {
        line += &format!(", {} decoded here", plan.decoded);
    }
    if plan.rejected > 0 {
        line += &format!("; {} packets failed verification", plan.rejected);
    }
    if !unknown_neighbours.is_empty() {
        line += &format!("; looking for a peer face to {}", unknown_neighbours.join(", "));
    }
    line
}
