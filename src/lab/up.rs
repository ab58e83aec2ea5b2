//! `cairn lab up`: starts a lab that stays.

use std::io::Read;
use std::process::{Command, Stdio};

use cairn_lab::lab::Control;
use cairn_lab::persistent::Host;

use super::routers::Routers;
use super::{Which, status};
use crate::output;
use crate::target::BadArgument;

/// Start a scenario's routers and origins, which run until `cairn lab down`
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    routers: Routers,
    #[command(flatten)]
    lab: Which,
    /// Run a controller under any strategy, so that flat names work
    #[arg(long, conflicts_with = "routes")]
    greedy: bool,
    /// Stay until Ctrl-C, and then take the lab down
    #[arg(long)]
    foreground: bool,
    /// Be the process that stays behind
    #[arg(long, hide = true)]
    detach: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    if !args.foreground && !args.detach {
        return delegate();
    }
    let (site, scenario) = (args.lab.name.site()?, args.routers.scenario()?);
    let Ok([strategy]) = <[_; 1]>::try_from(args.routers.strategies(&scenario)?) else {
        return Err(BadArgument("a lab that stays up has one strategy; choose one".into()).into());
    };
    let mut setup = args.routers.setup(&scenario)?;
    if args.greedy {
        setup.control = Control::Controller;
    }
    cairn_client::interrupt::catch()?;
    let mut host = Host::start(&site, &std::env::current_exe()?, &scenario, strategy, setup)?;
    output::note(host.lab().describe());
    args.lab.format.report(&host.status(), status::summary)?;
    if args.detach {
        host.detach()?;
    }
    host.serve(|error| output::warn([format!("{error:#}")]));
    Ok(())
}

/// Runs this command again, as the process that stays. It closes its output once the lab is up,
/// and has printed nothing there if it fails.
fn delegate() -> anyhow::Result<()> {
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["lab", "up", "--detach"]).args(std::env::args_os().skip(3));
    let (mut host, mut report) =
        (command.stdin(Stdio::null()).stdout(Stdio::piped()).spawn()?, String::new());
    host.stdout.take().map(|mut out| out.read_to_string(&mut report)).transpose()?;
    if report.is_empty() {
        std::process::exit(host.wait()?.code().unwrap_or(1));
    }
    output::print(report.trim_end())
}
