//! `cairn lab`: a scenario as real routers.

mod calibrate;
mod exec;
mod handoff;
mod link;
mod load;
mod routers;
mod run;
mod status;
mod up;

use cairn_lab::persistent::{Site, Subject};
use serde_json::json;

use crate::output::{self, percent};

/// Turn a scenario into real routers in network namespaces, and experiment on them
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    Run(run::Args),
    Handoff(handoff::Args),
    Up(up::Args),
    /// Show a lab's routers and links
    Status(Which),
    /// List the labs
    List(Format),
    Exec(exec::Args),
    Link(link::Args),
    Load(load::Args),
    /// Kill a router or the controller, without warning
    Kill(Victim),
    /// Start a router afresh, with an empty store, or the controller
    Restart(Victim),
    /// End a lab and all that runs in it, even if it has crashed
    Down(Which),
    Calibrate(calibrate::Args),
}

#[derive(clap::Args)]
struct Format {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

impl Format {
    fn report<T: serde::Serialize>(
        &self,
        report: &T,
        describe: impl FnOnce(&T) -> String,
    ) -> anyhow::Result<()> {
        if self.json { output::json(report) } else { output::print(describe(report)) }
    }
}

/// Stands in for `--name`.
const NAME_VARIABLE: &str = "CAIRN_LAB";

#[derive(clap::Args)]
struct Name {
    /// The lab's name [default: $CAIRN_LAB, or else default]
    #[arg(long, short, alias = "lab")]
    name: Option<String>,
}

impl Name {
    fn site(&self) -> anyhow::Result<Site> {
        let inherited = || std::env::var(NAME_VARIABLE).ok().filter(|name| !name.is_empty());
        Site::new(self.name.clone().or_else(inherited).as_deref().unwrap_or("default"))
    }
}

#[derive(clap::Args)]
struct Which {
    #[command(flatten)]
    name: Name,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
struct Victim {
    /// Its name on the map
    #[arg(required_unless_present = "controller")]
    router: Option<String>,
    /// The controller, and no router
    #[arg(long, conflicts_with = "router")]
    controller: bool,
    #[command(flatten)]
    lab: Which,
}

impl Victim {
    fn undergo(
        self,
        done: &str,
        deed: fn(&Site, Subject) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        deed(
            &self.lab.name.site()?,
            self.router.clone().map_or(Subject::Controller, Subject::Router),
        )?;
        let name = self.router.as_deref().unwrap_or("controller");
        self.lab.format.report(&json!({ done: name }), |_| format!("{done} {name}"))
    }
}

fn down(Which { name, format }: Which) -> anyhow::Result<()> {
    let site = name.site()?;
    let (name, was_there) = (site.name(), site.down()?);
    format.report(&json!({ "name": name, "removed": was_there }), |_| match was_there {
        true => format!("the lab `{name}` is down"),
        false => format!("there is no lab `{name}`; `cairn lab list` shows those that are up"),
    })
}

fn rate(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|it| (0.001..=1e9).contains(it))
        .ok_or("write a number from 0.001 to 1e9")
}

pub fn run(Args { action }: Args) -> anyhow::Result<()> {
    match action {
        Action::Run(args) => run::run(args),
        Action::Handoff(args) => handoff::run(args),
        Action::Up(args) => up::run(args),
        Action::Status(it) => it.format.report(&it.name.site()?.status()?, status::describe),
        Action::List(format) => status::list(&format),
        Action::Exec(args) => exec::run(args),
        Action::Link(args) => link::run(args),
        Action::Load(args) => load::run(args),
        Action::Kill(victim) => victim.undergo("killed", Site::kill),
        Action::Restart(victim) => victim.undergo("restarted", Site::restart),
        Action::Down(which) => down(which),
        Action::Calibrate(args) => calibrate::run(args),
    }
}
