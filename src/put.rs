//! `cairn put`: publishes a file.

use std::fs::File;
use std::path::PathBuf;
use std::time::Duration;

use cairn_input::InputError;
use cairn_tools::put::Publication;
use cairn_tools::segments::Packaging;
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
    signing: Signing,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
pub struct Signing {
    /// Sign with this key, whose identity is a prefix of the name
    #[arg(long, value_name = "FILE")]
    sign: Option<PathBuf>,
    /// Sign every segment of a large file, for validators that know no manifests. It is slower
    #[arg(long, requires = "sign")]
    no_manifest: bool,
}

impl Signing {
    pub fn packaging(&self, name: &NameBuf, freshness: Duration) -> Result<Packaging, InputError> {
        let read = |path: &PathBuf| {
            let key = crate::key::read(path)?;
            let identity = key.certificate().identity();
            if name.as_name().strip_prefix(identity.as_name()).is_none() {
                return Err(InputError::new(
                    path,
                    None,
                    format!("this is the key of {identity}, so nobody would trust it for {name}"),
                ));
            }
            Ok(key)
        };
        let key = self.sign.as_ref().map(read).transpose()?;
        Ok(Packaging {
            freshness_ms: freshness.as_millis() as u64,
            key,
            signs_each: self.no_manifest,
        })
    }
}

pub fn run(Args { name, file, size, freshness, key, signing, target }: Args) -> anyhow::Result<()> {
    let source = match &file {
        Some(path) => File::open(path),
        None => std::os::fd::AsFd::as_fd(&std::io::stdin()).try_clone_to_owned().map(File::from),
    };
    let bad = |message| {
        InputError::new(file.as_deref().unwrap_or("standard input".as_ref()), None, message)
    };
    let source = source.map_err(|error| bad(format!("{error}; check the path")))?;
    let packaging = signing.packaging(&name, freshness)?;
    let publication = Publication::packaged(name, source, size, packaging);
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
    let mut app = target.app()?;
    app.persist(output::note);
    let served = publication.serve(&mut app, (registrant, &output::note), ready)?;
    output::note(format_args!("answered {served} Interests"));
    Ok(())
}
