//! The `cairn` command.

mod install;
mod output;
mod plan;
mod run;
mod status;
mod topology;

use std::process::ExitCode;

use cairn_input::InputError;
use clap::Parser;

/// A kernel-bypass caching router for Named Data Networking
#[derive(Parser)]
#[command(version)]
enum Command {
    Run(run::Args),
    Status(status::Args),
    Plan(plan::Args),
    Install(install::Args),
    Topology(topology::Args),
}

fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Run(args) => run::run(args),
        Command::Status(args) => status::run(args),
        Command::Plan(args) => plan::run(args),
        Command::Install(args) => install::run(args),
        Command::Topology(args) => topology::run(args),
    };
    let Err(error) = result else { return ExitCode::SUCCESS };
    output::note(format_args!("error: {error:#}"));
    ExitCode::from(if error.is::<InputError>() { 2 } else { 1 })
}
