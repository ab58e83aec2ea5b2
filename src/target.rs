//! How a command finds its router.

use std::path::{Path, PathBuf};

use cairn_admin::{self as admin, AdminError, Client, Status};
use cairn_client::App;
use cairn_config::{Config, Lookups, SYSTEM_CONFIG};
use cairn_input::InputError;

use crate::output;

/// Where a router of root's listens.
const SYSTEM_SOCKET: &str = "/run/nfd/nfd.sock";
const SYSTEM_RUN_DIR: &str = "/run/cairn";
/// Stands in for `--config`.
pub const CONFIG_VARIABLE: &str = "CAIRN_CONFIG";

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
        let config = self.config();
        let error = match Config::read_with(config.as_deref(), Lookups::None) {
            Ok(own) if config.is_none() => {
                return Ok((Client::new(&own_or_system(own.run_dir.value)), None));
            }
            Ok(config) => return Ok((Client::new(&config.run_dir.value), None)),
            Err(error) => error,
        };
        let client = config
            .as_deref()
            .and_then(|path| Config::run_dir_of(path).ok())
            .map(|folder| Client::new(&folder));
        let running =
            client.filter(|client| !matches!(client.status(), Err(AdminError::NotRunning(_))));
        Ok((running.ok_or(error.clone())?, Some(error)))
    }

    /// Where applications connect.
    pub fn socket(&self) -> anyhow::Result<PathBuf> {
        let config = self.config();
        let own = Config::read_with(config.as_deref(), Lookups::None)?.socket.value;
        if config.is_some() || own.exists() {
            return Ok(own);
        }
        Ok(Config::socket_of(Path::new(SYSTEM_CONFIG)).unwrap_or_else(|_| SYSTEM_SOCKET.into()))
    }

    /// Connects as an application, which Ctrl-C asks to stop.
    pub fn app(&self) -> anyhow::Result<App> {
        let socket = self.socket()?;
        cairn_client::interrupt::catch()?;
        App::connect(&socket)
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

/// The `run_dir` of the user's own router if there is one, and otherwise the packaged service's.
/// Only that key is read, since the user may not be allowed to read the service's private key.
fn own_or_system(own: PathBuf) -> PathBuf {
    if own.join(admin::SOCKET).exists() || !Path::new(SYSTEM_CONFIG).exists() {
        return own;
    }
    Config::run_dir_of(Path::new(SYSTEM_CONFIG)).unwrap_or_else(|_| SYSTEM_RUN_DIR.into())
}

/// The number of the face with this name, number or URI.
pub fn find_face(status: &Status, text: &str) -> Result<u64, BadArgument> {
    let uri = text
        .contains("://")
        .then(|| text.parse::<cairn_config::FaceUri>().ok())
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
