//! `cairn key`: makes the keys with which a controller, its routers and producers sign.

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use cairn_input::InputError;
use cairn_trust::{Certificate, Key};
use cairn_wire::NameBuf;
use serde::Serialize;

use crate::output;
use crate::target::BadArgument;

pub const CONTROLLER_FILE: &str = "controller.key";

/// Make the keys of a controller, its routers and producers. No file is ever overwritten
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    /// Print one JSON object
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make a controller's key, and beside it the `.cert` file that is the routers' `anchor`
    Controller {
        /// Where the key goes
        #[arg(long, short, value_name = "FILE", default_value = CONTROLLER_FILE)]
        output: PathBuf,
    },
    /// Make a key for each router, as NAME.key
    Router {
        /// The `name` in each router's config
        #[arg(required = true)]
        names: Vec<String>,
        /// The controller's key
        #[arg(long, value_name = "FILE", default_value = CONTROLLER_FILE)]
        issuer: PathBuf,
        /// Where the key of a single router goes instead
        #[arg(long, short, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    /// Make a key that may register the flat names of an identity, and of the names under it
    Producer {
        /// Such as /ann
        identity: NameBuf,
        /// A key whose certificate the routers trust
        #[arg(long, value_name = "FILE", default_value = CONTROLLER_FILE)]
        issuer: PathBuf,
        /// Where the key goes [default: the identity with dots for slashes, and .key]
        #[arg(long, short, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    /// Copy a key from the key chain of `ndnsec`, for `keys` under [readvertise]
    Import {
        /// Its certificate, from `ndnsec cert-dump -i IDENTITY`
        certificate: PathBuf,
        /// The key chain [default: ~/.ndn]
        #[arg(long, value_name = "FOLDER")]
        keychain: Option<PathBuf>,
        /// Where the key goes [default: the identity with dots for slashes, and .key]
        #[arg(long, short, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    /// Say whose a key or a certificate is
    Show { file: PathBuf },
}

#[derive(Serialize)]
struct Entry {
    file: String,
    private: bool,
    identity: String,
    key: String,
    /// The key that signed its certificate.
    issuer: Option<String>,
    valid: bool,
}

impl Entry {
    fn new(path: &Path, private: bool, certificate: &Certificate) -> Self {
        Self {
            file: path.display().to_string(),
            private,
            identity: certificate.identity().to_string(),
            key: certificate.key_name().to_string(),
            issuer: certificate.signature().and_then(|it| it.key).map(|key| key.to_string()),
            valid: certificate.is_valid(),
        }
    }
}

pub fn read(path: &Path) -> Result<Key, InputError> {
    let fail = |why: &str| InputError::new(path, None, why);
    let key = Key::from_text(&cairn_input::read_text(path)?);
    let key = key.map_err(|_| fail("this is not a key; name a file that `cairn key` made"))?;
    match key.certificate().is_valid() {
        true => Ok(key),
        false => Err(fail("this key is not valid now; check the clock, or make new keys")),
    }
}

pub fn read_controller(path: &Path) -> Result<Key, InputError> {
    let (key, fix) = (read(path)?, "name the file that `cairn key controller` made");
    match key.certificate().identity() {
        it if *it == Key::controller_identity() => Ok(key),
        it => Err(InputError::new(path, None, format!("this is the key of {it}; {fix}"))),
    }
}

/// Writes all of the files, or none.
fn create(files: Vec<(PathBuf, &Key, bool)>) -> Result<Vec<Entry>, InputError> {
    let mut entries = Vec::new();
    for (at, (path, key, private)) in files.iter().enumerate() {
        let text = if *private { key.to_text() } else { key.certificate().to_text() };
        let file = File::options()
            .write(true)
            .create_new(true)
            .mode(if *private { 0o600 } else { 0o644 })
            .open(path);
        let made = at + usize::from(file.is_ok());
        if let Err(error) =
            file.and_then(|mut file| file.write_all(text.as_bytes()).and(file.sync_all()))
        {
            files[..made].iter().for_each(|(path, ..)| _ = std::fs::remove_file(path));
            return Err(match error.kind() {
                ErrorKind::AlreadyExists => InputError::new(
                    path,
                    None,
                    "exists already; move it away, or choose another with --output",
                ),
                _ => output::unwritable(path, error),
            });
        }
        entries.push(Entry::new(path, *private, key.certificate()));
    }
    Ok(entries)
}

fn routers(names: &[String], issuer: &Path, output: Option<PathBuf>) -> anyhow::Result<Vec<Entry>> {
    let (issuer, mut keys) = (read_controller(issuer)?, Vec::new());
    if output.is_some() && names.len() > 1 {
        return Err(
            BadArgument("--output is for one router; leave it out, or name one".into()).into()
        );
    }
    for name in names.iter().map(|name| cairn_model::router_name(name)) {
        if name.is_empty() || (output.is_none() && name.contains('/')) {
            return Err(BadArgument(format!(
                "`{name}` cannot name a file; choose one with --output"
            ))
            .into());
        }
        keys.push((
            output.clone().unwrap_or(format!("{name}.key").into()),
            Key::router(&name, &issuer)?,
        ));
    }
    Ok(create(keys.iter().map(|(path, key)| (path.clone(), key, true)).collect())?)
}

fn producer(
    identity: NameBuf,
    issuer: &Path,
    output: Option<PathBuf>,
) -> anyhow::Result<Vec<Entry>> {
    // The controller's key is told from any other by its identity alone.
    if identity.as_name().is_empty() || identity.as_name().is_internal() {
        return Err(BadArgument(format!(
            "{identity} is no producer's; choose a name such as /ann"
        ))
        .into());
    }
    let path = output.unwrap_or_else(|| file_for(&identity));
    Ok(create(vec![(path, &Key::new(identity, Some(&read(issuer)?))?, true)])?)
}

fn file_for(identity: &NameBuf) -> PathBuf {
    format!("{}.key", identity.to_string()[1..].replace('/', ".")).into()
}

fn import(
    certificate: &Path,
    keychain: Option<PathBuf>,
    output: Option<PathBuf>,
) -> Result<Vec<Entry>, InputError> {
    let certificate = cairn_config::read_certificate(certificate)?;
    let keychain =
        keychain.unwrap_or_else(|| std::env::home_dir().unwrap_or_default().join(".ndn"));
    let source = keychain.join("ndnsec-key-file").join(Key::ndnsec_file(&certificate));
    if source.try_exists().is_ok_and(|exists| !exists) {
        let why = format!(
            "it has no key {}; name the .ndn folder of the key's user with --keychain",
            certificate.key_name()
        );
        return Err(InputError::new(&keychain, None, why));
    }
    let path = output.unwrap_or_else(|| file_for(certificate.identity()));
    let why = "this is not that certificate's key on P-256; Cairn signs only with those, which `ndnsec key-gen` makes by default";
    let key = Key::from_ndnsec(&cairn_input::read_text(&source)?, certificate);
    create(vec![(path, &key.ok_or_else(|| InputError::new(&source, None, why))?, true)])
}

fn show(path: &Path) -> Result<Entry, InputError> {
    let key = cairn_input::read_text(path).ok().and_then(|text| Key::from_text(&text).ok());
    match key {
        Some(key) => Ok(Entry::new(path, true, key.certificate())),
        None => Ok(Entry::new(path, false, &cairn_config::read_certificate(path)?)),
    }
}

pub fn run(Args { action, json }: Args) -> anyhow::Result<()> {
    let entries = match action {
        Action::Controller { output } => {
            let key = Key::controller()?;
            create(vec![
                (output.clone(), &key, true),
                (output.with_extension("cert"), &key, false),
            ])?
        }
        Action::Router { names, issuer, output } => routers(&names, &issuer, output)?,
        Action::Producer { identity, issuer, output } => producer(identity, &issuer, output)?,
        Action::Import { certificate, keychain, output } => import(&certificate, keychain, output)?,
        Action::Show { file } => vec![show(&file)?],
    };
    if json {
        return output::json(&serde_json::json!({ "files": entries }));
    }
    let rows = entries.into_iter().map(|it| {
        let kind = if it.private { "private key" } else { "certificate" };
        [
            it.file,
            format!("{kind}{}", if it.valid { "" } else { ", not valid now" }),
            it.key,
            it.issuer.unwrap_or_default(),
        ]
    });
    output::print(output::table(["file", "holds", "key", "issued by"], rows))
}
