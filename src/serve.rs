//! `cairn serve`: publishes a folder or an HTTP origin.

use std::path::PathBuf;
use std::time::Duration;

use cairn_cdn::serve::{Folder, Options, Origin, Store, serve};
use cairn_input::InputError;
use cairn_wire::NameBuf;

use crate::output;
use crate::put::Signing;
use crate::target::{BadArgument, Target};
use crate::units::{ANY_DURATION, bytes, duration};

/// Publish a folder or an HTTP origin until Ctrl-C, for `cairn gateway`, `cairn get` or ndnget
#[derive(clap::Args)]
pub struct Args {
    /// What each file's path follows in its name
    prefix: NameBuf,
    /// A folder, or a URL such as http://192.0.2.1:8080/files
    #[arg(value_name = "DIR|URL")]
    source: PathBuf,
    /// Bytes of content in each segment
    #[arg(long, default_value_t = 8000, value_parser = bytes(1..=8700))]
    size: usize,
    /// How long a segment stays fresh in a store. Caches keep it, and answer with it, after that too
    #[arg(long, value_name = "DURATION", default_value = "1", value_parser = duration(ANY_DURATION))]
    freshness: Duration,
    #[command(flatten)]
    signing: Signing,
    #[command(flatten)]
    target: Target,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    match args.source.to_str().filter(|it| it.contains("://")) {
        Some(url) => publish(Origin::new(url).map_err(BadArgument)?, args),
        None => {
            let bad = |error| {
                InputError::new(
                    &args.source,
                    None,
                    format!("{error}; name a folder that you may read"),
                )
            };
            publish(Folder::new(&args.source).map_err(bad)?, args)
        }
    }
}

fn publish(
    store: impl Store,
    Args { prefix, source, size, freshness, signing, target }: Args,
) -> anyhow::Result<()> {
    let (report, packaging) = (
        serde_json::json!({ "prefix": prefix.to_string(), "source": source.to_string_lossy() }),
        signing.packaging(&prefix, freshness)?,
    );
    let line = format!("serving {} as {prefix}", source.display());
    let options = Options { prefix, segment_len: size, packaging };
    let served = serve(&mut target.app()?, store, options, output::note, || {
        target.report(&report, |_| line)
    })?;
    output::note(format_args!("answered {served} Interests"));
    Ok(())
}
