//! `cairn attach`: gives any producer a flat name.

use std::path::{Path, PathBuf};

use cairn_client::Presence;
use cairn_mobility::{MAX_FLAT, Registrant, greedy_name, owns};
use cairn_wire::{Name, NameBuf};

use crate::target::{BadArgument, Target};
use crate::{key, output};

/// Register a flat name at this router until Ctrl-C. Its routes then lead to the producer
#[derive(clap::Args)]
pub struct Args {
    /// /greedy/FLAT, or an ordinary name whose flat name that is
    name: NameBuf,
    /// The file that `cairn key producer` made
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    #[command(flatten)]
    target: Target,
}

pub fn registrant(name: Name<'_>, key: &Path, by_routes: bool) -> anyhow::Result<Registrant> {
    let unfit =
        || BadArgument(format!("a flat name has 1 to {MAX_FLAT} bytes; choose another name"));
    let (greedy, path, key) = (greedy_name(name).ok_or_else(unfit)?, key, key::read(key)?);
    let identity = key.certificate().identity();
    if !owns(identity.as_name(), &greedy) {
        let why =
            format!("this is the key of {identity}; make one with `cairn key producer {name}`");
        return Err(cairn_input::InputError::new(path, None, why).into());
    }
    Ok(Registrant::new(greedy, key.into(), by_routes))
}

pub fn run(Args { name, key, target }: Args) -> anyhow::Result<()> {
    let object = name.as_name().without_version().unwrap_or(name.as_name());
    let (registrant, mut app) = (registrant(object, &key, true)?, target.app()?);
    let name = registrant.name().to_string();
    let presence = Presence::begin(&mut app, registrant, &output::note)?;
    target.report(&serde_json::json!({ "greedy": name }), |_| {
        format!("{name} leads to this router")
    })?;
    presence.keep(&mut app)
}
