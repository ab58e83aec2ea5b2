//! `cairn lab exec`: runs a program on one of a lab's routers.

use std::ffi::OsString;
use std::process::Command;

use super::{NAME_VARIABLE, Name};
use crate::target::{BadArgument, CONFIG_VARIABLE};

/// Run a program on a router. NDN libraries and `cairn` find that router by themselves
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    name: Name,
    /// Its name on the map
    router: String,
    /// The program and its arguments [default: $SHELL]
    #[arg(trailing_var_arg = true)]
    command: Vec<OsString>,
}

pub fn run(Args { name, router, command }: Args) -> anyhow::Result<()> {
    let (site, mut words) = (name.site()?, command.into_iter());
    let door = site.door(&router)?;
    let program = words.next().or_else(|| std::env::var_os("SHELL")).unwrap_or("sh".into());
    let mut command = Command::new(if program == "cairn" {
        std::env::current_exe()?.into()
    } else {
        program.clone()
    });
    command.args(words).env(CONFIG_VARIABLE, &door.config).env(NAME_VARIABLE, site.name());
    let why = door.exec(&mut command);
    Err(BadArgument(format!("cannot run `{}` on {router}: {why}", program.display())).into())
}
