//! `cairn put`: publishes a file.

use std::fs::File;
use std::path::PathBuf;
use std::time::Duration;

use cairn_input::InputError;
use cairn_tools::put::Publication;
use cairn_wire::NameBuf;

use crate::target::Target;
use crate::units::{ANY_DURATION, bytes, duration};
use crate::{attach, output};

/// Publish a file until Ctrl-C, for `cairn get` or ndnget
#[derive(clap::Args)]
pub struct Args {
    /// The object's name. Unless it ends in a version, the present time is added as one
    name: NameBuf,
    /// Standard input, without one
    file: Option<PathBuf>,
    /// Bytes of content in each segment
    #[arg(long, default_value_t = 8000, value_parser = bytes(1..=8700))]
    size: usize,
    /// How long a segment stays fresh in a store
    #[arg(long, value_name = "DURATION", default_value = "10", value_parser = duration(ANY_DURATION))]
    freshness: Duration,
    /// Also publish it under its flat name, with a key from `cairn key producer`
    #[arg(long, alias = "greedy", value_name = "FILE")]
    key: Option<PathBuf>,
    #[command(flatten)]
    target: Target,
}

pub fn run(Args { name, file, size, freshness, key, target }: Args) -> anyhow::Result<()> {
    let source = match &file {
        Some(path) => File::open(path),
        None => std::os::fd::AsFd::as_fd(&std::io::stdin()).try_clone_to_owned().map(File::from),
    };
    let bad = |message| {
        InputError::new(file.as_deref().unwrap_or("standard input".as_ref()), None, message)
    };
    let source = source.map_err(|error| bad(format!("{error}; check the path")))?;
    let publication = Publication::new(name, source, size, freshness.as_millis() as u64);
    let publication = publication.map_err(|error| bad(error.to_string()))?;
    let (name, bytes, segments) =
        (publication.name().to_string(), publication.bytes(), publication.segments());
    let object = publication.object().as_name();
    let registrant = key.map(|key| attach::registrant(object, &key, false)).transpose()?;
    let greedy = registrant.as_ref().map(|it| it.name().to_string());
    let report =
        serde_json::json!({ "name": name, "greedy": greedy, "bytes": bytes, "segments": segments });
    let also = greedy.map(|greedy| format!(" and {greedy}")).unwrap_or_default();
    let ready = || {
        target.report(&report, |_| {
            format!("serving {name}{also}: {bytes} bytes in {segments} segments")
        })
    };
    let served = publication.serve(&mut target.app()?, (registrant, &output::note), ready)?;
    output::note(format_args!("answered {served} Interests"));
    Ok(())
}
