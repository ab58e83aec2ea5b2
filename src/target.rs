//! How a command finds its router.

use std::ffi::OsStr;
use std::net::{SocketAddr, UdpSocket};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use cairn_admin::{self as admin, AdminError, Client, Status};
use cairn_client::{App, Transport};
use cairn_config::{Config, FaceUri, Lookups, SYSTEM_CONFIG};
use cairn_input::InputError;

use crate::output;

/// Where a router of root's listens.
const SYSTEM_SOCKET: &str = "/run/nfd/nfd.sock";
const SYSTEM_RUN_DIR: &str = "/run/cairn";
/// Stands in for `--config`.
pub const CONFIG_VARIABLE: &str = "CAIRN_CONFIG";
/// How NDN libraries are told their forwarder. A config wins over it.
const TRANSPORT_VARIABLE: &str = "NDN_CLIENT_TRANSPORT";

/// A mistake on the command line that only the router could find.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct BadArgument(pub String);

#[derive(clap::Args)]
pub struct Target {
    /// The router's TOML file, if it was started with one [default: $CAIRN_CONFIG]
    #[arg(long, global = true)]
    config: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long, global = true)]
    pub json: bool,
}

impl Target {
    pub fn config(&self) -> Option<PathBuf> {
        let inherited = || std::env::var_os(CONFIG_VARIABLE).filter(|path| !path.is_empty());
        self.config.clone().or_else(|| inherited().map(PathBuf::from))
    }

    pub fn client(&self) -> anyhow::Result<Client> {
        let (client, fault) = self.find()?;
        output::warn(fault);
        Ok(client)
    }

    /// A file that has gone bad since the router started does not hide the router.
    pub fn find(&self) -> anyhow::Result<(Client, Option<InputError>)> {
        let Some(config) = self.config() else {
            let client = match named_transport()? {
                Some(transport) => router_at(&transport)?,
                None => Client::new(&usual_run_dir()?),
            };
            return Ok((client, None));
        };
        let ([run_dir, _], fault) = Config::locate(&config)?;
        let client = Client::new(&run_dir);
        match fault {
            Some(fault) if matches!(client.status(), Err(AdminError::NotRunning(_))) => {
                Err(fault.into())
            }
            fault => Ok((client, fault)),
        }
    }

    /// Where applications connect.
    pub fn transport(&self) -> anyhow::Result<Transport> {
        let Some(config) = self.config() else {
            return named_transport()?.map_or_else(|| usual_socket().map(Transport::Unix), Ok);
        };
        match Config::locate(&config)? {
            ([_, socket], Some(fault)) if !socket.exists() => Err(fault.into()),
            ([_, socket], fault) => {
                output::warn(fault);
                Ok(Transport::Unix(socket))
            }
        }
    }

    /// Connects as an application, which Ctrl-C asks to stop.
    pub fn app(&self) -> anyhow::Result<App> {
        let app = App::connect_by(&self.transport()?)?;
        cairn_client::interrupt::catch()?;
        Ok(app)
    }

    /// Prints a report as JSON, or as what `describe` makes of it.
    pub fn report<T: serde::Serialize>(
        &self,
        report: &T,
        describe: impl FnOnce(&T) -> String,
    ) -> anyhow::Result<()> {
        if self.json { output::json(report) } else { output::print(describe(report)) }
    }
}

/// The `run_dir` and the `socket` of a router that this user starts without a config.
fn own_paths() -> anyhow::Result<[PathBuf; 2]> {
    let config = Config::read_with(None, Lookups::None)?;
    Ok([config.run_dir.value, config.socket.value])
}

/// Those of the packaged service.
fn system_paths() -> [PathBuf; 2] {
    let usual = |_| [SYSTEM_RUN_DIR, SYSTEM_SOCKET].map(PathBuf::from);
    Config::locate(Path::new(SYSTEM_CONFIG)).map_or_else(usual, |(paths, _)| paths)
}

/// That of the user's own router if there is one, and otherwise the packaged service's.
fn usual_run_dir() -> anyhow::Result<PathBuf> {
    let [own, _] = own_paths()?;
    if own.join(admin::SOCKET).exists() || !Path::new(SYSTEM_CONFIG).exists() {
        return Ok(own);
    }
    let [system, _] = system_paths();
    Ok(system)
}

/// Likewise.
fn usual_socket() -> anyhow::Result<PathBuf> {
    let own = own_paths()?;
    let [_, socket] = if own[1].exists() { own } else { system_paths() };
    Ok(socket)
}

/// What [`TRANSPORT_VARIABLE`] names, if it is set.
fn named_transport() -> Result<Option<Transport>, BadArgument> {
    let Some(value) = std::env::var_os(TRANSPORT_VARIABLE).filter(|it| !it.is_empty()) else {
        return Ok(None);
    };
    if let Some(path @ [b'/', ..]) = value.as_bytes().strip_prefix(b"unix://") {
        return Ok(Some(Transport::Unix(OsStr::from_bytes(path).into())));
    }
    let text = value.to_string_lossy();
    let is_tcp = matches!(text.split_once("://"), Some(("tcp" | "tcp4" | "tcp6", _)));
    let why = match is_tcp.then(|| text.parse()) {
        Some(Ok(FaceUri::Tcp(address))) => return Ok(Some(Transport::Tcp(address))),
        Some(Err(why)) => why,
        _ => format!("`{text}` is no transport; write unix:///PATH or tcp://HOST:PORT"),
    };
    Err(BadArgument(format!("{TRANSPORT_VARIABLE}: {why}")))
}

/// The router that listens on `transport`, and never another. Its `run_dir` may be the socket's
/// folder, `run` in that folder as in a lab, or one of the usual ones.
fn router_at(transport: &Transport) -> anyhow::Result<Client> {
    let mut candidates = Vec::new();
    if let Transport::Unix(named) = transport {
        let socket = named.canonicalize().unwrap_or_else(|_| named.clone());
        let folder = socket.parent().unwrap_or(&socket);
        candidates.extend([folder.into(), folder.join("run")].map(|it| [it, socket.clone()]));
    }
    candidates.extend([own_paths()?, system_paths()]);
    for [run_dir, presumed] in candidates {
        let client = Client::new(&run_dir);
        let is_it = match (client.status(), transport) {
            (Err(AdminError::NotRunning(_)), _) | (Err(_), Transport::Tcp(_)) => false,
            (Ok(status), Transport::Tcp(address)) => listens_on(&status, *address),
            (Ok(status), Transport::Unix(named)) => {
                is_same_file(&socket_of(&status, &run_dir).unwrap_or(presumed), named)
            }
            // The command meets the same refusal or silence, and explains it.
            (Err(_), Transport::Unix(named)) => is_same_file(&presumed, named),
        };
        if is_it {
            return Ok(client);
        }
    }
    anyhow::bail!(
        "{TRANSPORT_VARIABLE} names {transport}, and no router that listens there is found; \
         start one, or name its config with --config"
    )
}

/// `None` if this user cannot read the router's config.
fn socket_of(status: &Status, run_dir: &Path) -> Option<PathBuf> {
    match &status.supervisor.config {
        Some(config) => Config::socket_of(Path::new(config)).ok(),
        None if run_dir == SYSTEM_RUN_DIR => Some(SYSTEM_SOCKET.into()),
        None => Some(run_dir.join("nfd.sock")),
    }
}

fn is_same_file(one: &Path, other: &Path) -> bool {
    let identity = |path: &Path| path.metadata().ok().map(|it| (it.dev(), it.ino()));
    identity(one).is_some_and(|one| Some(one) == identity(other))
}

fn listens_on(status: &Status, address: SocketAddr) -> bool {
    // Only an address of this host can be bound.
    let is_here = || UdpSocket::bind((address.ip(), 0)).is_ok();
    let takes_all =
        |own: &SocketAddr| own.ip().is_unspecified() && own.is_ipv4() == address.is_ipv4();
    let mut on_its_port = status.tcp.iter().filter(|own| own.port() == address.port());
    on_its_port.any(|own| own.ip() == address.ip() || (takes_all(own) && is_here()))
}

/// The number of the face with this name, number or URI.
pub fn find_face(status: &Status, text: &str) -> Result<u64, BadArgument> {
    let uri = text
        .contains("://")
        .then(|| text.parse::<FaceUri>().ok())
        .flatten()
        .map(|uri| uri.to_string());
    let by_name = status.faces.iter().find(|face| face.configured && face.name == text);
    let mut others = status
        .faces
        .iter()
        .filter(|face| face.id.to_string() == text || face.uri == *uri.as_deref().unwrap_or(text));
    match (by_name, others.next(), others.next()) {
        (Some(face), ..) | (None, Some(face), None) => Ok(face.id),
        (None, Some(_), _) => Err(BadArgument(format!(
            "several faces lead to {text}; use a number from `cairn face`"
        ))),
        _ => Err(BadArgument(format!(
            "there is no face `{text}`; `cairn face` lists them, and `cairn face add` makes one"
        ))),
    }
}
