//! The `cairn` command.

mod attach;
mod bench;
mod cache;
mod check;
mod contents;
mod controller;
mod convert;
mod demand;
mod demo;
mod doctor;
mod dump;
mod embed;
mod embedding_config;
mod face;
mod gateway;
mod get;
mod help;
mod install;
mod key;
mod lab;
mod manual;
mod metrics;
mod network;
mod output;
mod pin;
mod ping;
mod plan;
mod progress;
mod put;
mod reload;
mod restart;
mod route;
mod run;
mod scenario;
mod serve;
mod sim;
mod status;
mod study;
mod target;
mod top;
mod topology;
mod trace;
mod units;
mod usage;

use std::process::ExitCode;

use cairn_admin::AdminError;
use cairn_input::InputError;
use cairn_studies::StudyError;
use clap::{FromArgMatches, Parser};

/// A kernel-bypass caching router for Named Data Networking
#[derive(Parser)]
#[command(version)]
enum Command {
    Run(run::Args),
    Check(check::Args),
    Convert(convert::Args),
    Reload(reload::Args),
    Restart(restart::Args),
    Status(status::Args),
    Network(network::Args),
    Top(top::Args),
    Usage(usage::Args),
    Metrics(metrics::Args),
    Doctor(doctor::Args),
    Face(face::Args),
    Route(route::Args),
    Cache(cache::Args),
    Ping(ping::Args),
    Trace(trace::Args),
    Put(put::Args),
    Get(get::Args),
    Serve(serve::Args),
    Gateway(gateway::Args),
    Attach(attach::Args),
    Dump(dump::Args),
    Plan(plan::Args),
    Sim(sim::Args),
    Embed(embed::Args),
    Install(install::Args),
    Controller(controller::Args),
    Key(key::Args),
    Demand(demand::Args),
    Topology(topology::Args),
    Lab(lab::Args),
    Demo(demo::Args),
    Bench(bench::Args),
    Completions(manual::Completions),
    Man(manual::Man),
    #[command(subcommand)]
    Study(study::Study),
    // The studies also go without `study`, which help does not show.
    #[command(flatten)]
    BareStudy(study::Study),
}

fn main() -> ExitCode {
    let command = Command::from_arg_matches(&help::command().get_matches());
    let command = command.unwrap_or_else(|error| error.exit());
    let result = match command {
        Command::Run(args) => run::run(args),
        Command::Status(args) => status::run(args),
        Command::Check(args) => check::run(args),
        Command::Convert(args) => convert::run(args),
        Command::Reload(args) => reload::run(args),
        Command::Restart(args) => restart::run(args),
        Command::Network(args) => network::run(args),
        Command::Usage(args) => usage::run(args),
        Command::Trace(args) => trace::run(args),
        Command::Top(args) => top::run(args),
        Command::Metrics(args) => metrics::run(args),
        Command::Doctor(args) => doctor::run(args),
        Command::Face(args) => face::run(args),
        Command::Route(args) => route::run(args),
        Command::Cache(args) => cache::run(args),
        Command::Ping(args) => ping::run(args),
        Command::Put(args) => put::run(args),
        Command::Get(args) => get::run(args),
        Command::Serve(args) => serve::run(args),
        Command::Gateway(args) => gateway::run(args),
        Command::Attach(args) => attach::run(args),
        Command::Dump(args) => dump::run(args),
        Command::Plan(args) => plan::run(args),
        Command::Sim(args) => sim::run(args),
        Command::Embed(args) => embed::run(args),
        Command::Install(args) => install::run(args),
        Command::Controller(args) => controller::run(args),
        Command::Key(args) => key::run(args),
        Command::Demand(args) => demand::run(args),
        Command::Topology(args) => topology::run(args),
        Command::Lab(args) => lab::run(args),
        Command::Demo(args) => demo::run(args),
        Command::Bench(args) => bench::run(args),
        Command::Completions(args) => manual::completions(args),
        Command::Man(args) => manual::man(args),
        Command::Study(study) | Command::BareStudy(study) => study::run(study),
    };
    let result = result.and_then(|()| Ok(cairn_client::interrupt::check_output()?));
    let Err(error) = result else { return ExitCode::SUCCESS };
    if error.is::<cairn_client::interrupt::Interrupted>() {
        return ExitCode::from(130);
    }
    output::note(format_args!("error: {error:#}"));
    let refused = matches!(error.downcast_ref(), Some(AdminError::Refused(_)))
        || error.is::<cairn_lab::Refusal>()
        || matches!(error.downcast_ref(), Some(StudyError::Input(_) | StudyError::Argument(_)));
    ExitCode::from(if refused || error.is::<InputError>() || error.is::<target::BadArgument>() {
        2
    } else {
        1
    })
}
