//! The `cairn` command.

mod bench;
mod demo;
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
    Demo(demo::Args),
    Bench(bench::Args),
}

fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Run(args) => run::run(args),
        Command::Status(args) => status::run(args),
        Command::Plan(args) => plan::run(args),
        Command::Install(args) => install::run(args),
        Command::Topology(args) => topology::run(args),
        Command::Demo(args) => demo::run(args),
        Command::Bench(args) => bench::run(args),
    };
    let Err(error) = result else { return ExitCode::SUCCESS };
    if error.is::<cairn_bench::Interrupted>() {
        return ExitCode::from(130);
    }
    output::note(format_args!("error: {error:#}"));
    ExitCode::from(if error.is::<InputError>() { 2 } else { 1 })
}
