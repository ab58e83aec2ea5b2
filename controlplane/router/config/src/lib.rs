//! A router's configuration file.
//!
//! Reading it checks all that does not depend on the machine's present state, so that commands in
//! another network namespace can read it too.
//!
//! Each table has a file, with its keys as they are written, its settings and its checks. `file`
//! puts the tables together.

#![forbid(unsafe_code)]

mod caching;
mod control;
mod demand;
mod faces;
mod file;
mod fill;
mod greedy;
mod info;
mod listen;
mod lookup;
mod management;
mod nfd;
mod paths;
mod reader;
mod readvertise;
mod revision;
mod schema;
mod store;
mod strategy;
mod uri;
mod watch;
mod workers;

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use cairn_engine::{Caching, EngineConfig};
use cairn_input::{InputError, TomlFile};
use cairn_nic::PortOptions;
use cairn_tables::FaceLimits;
use cairn_tables::{FaceId, router_id};
use cairn_wire::{NameBuf, RouterId};

pub use caching::{caching_from_keys, caching_from_spec, eviction_name};
pub use control::Control;
pub use demand::Counting;
pub use faces::{FaceConfig, RouteConfig};
pub use fill::Filling;
pub use greedy::Greedy;
#[doc(hidden)]
pub use listen::Multicast;
#[doc(hidden)]
pub use lookup::Lookups;
pub use management::Access;
#[doc(hidden)]
pub use nfd::{Converted, from_nfd_conf};
pub use paths::SYSTEM_CONFIG;
pub use reader::{Located, read_certificate};
pub use readvertise::Readvertising;
pub use revision::Revision;
#[doc(hidden)]
pub use schema::TrustSchema;
pub use store::DiskTier;
pub use strategy::{NamedStrategy, StrategyError};
pub use uri::{FaceUri, link_local};
#[doc(hidden)]
pub use uri::{look_up, unanswered};
pub use watch::{Log, LogFormat, LogLevel, Metrics};
pub use workers::allowed_cpus;

/// A router's settings, with the defaults filled in. `docs/reference/config.md` describes each.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[expect(missing_docs, reason = "they are the file's keys")]
pub struct Config {
    file: TomlFile,
    has_file: bool,
    /// The addresses that were found for the listeners that have a host name.
    named_listeners: HashMap<(String, u16), SocketAddr>,
    /// A warning for each face whose host name was looked up in vain.
    unresolved: Vec<InputError>,
    pub name: String,
    pub socket: Located<PathBuf>,
    pub run_dir: Located<PathBuf>,
    pub state_dir: Located<PathBuf>,
    pub cpus: Located<Vec<usize>>,
    pub store_capacity: usize,
    pub store_max_capacity: usize,
    pub store_bytes: Option<usize>,
    /// `None` if the store is only in memory.
    pub disk: Option<DiskTier>,
    pub max_digest_bytes: usize,
    pub caching: Caching,
    pub pending_capacity: usize,
    pub detour_timeout: Duration,
    pub regions: Vec<NameBuf>,
    pub strategies: BTreeMap<NameBuf, NamedStrategy>,
    pub access: Access,
    pub readvertise: Readvertising,
    pub control: Option<Control>,
    /// `None` if demand is not counted.
    pub demand: Option<Counting>,
    pub fill: Filling,
    /// Every interface that gets XDP.
    pub interfaces: Vec<Located<String>>,
    pub ethernet: Vec<String>,
    pub udp: Vec<Located<SocketAddr>>,
    pub tcp: Vec<Located<SocketAddr>>,
    pub websocket: Vec<Located<SocketAddr>>,
    #[doc(hidden)]
    pub multicast: Multicast,
    pub memif: Option<Located<PathBuf>>,
    pub limits: FaceLimits,
    pub xdp: PortOptions,
    /// `None` if it has no map to embed.
    pub greedy: Option<Greedy>,
    /// `None` if they are not served.
    pub metrics: Option<Metrics>,
    pub log: Log,
    pub faces: Vec<FaceConfig>,
    pub routes: Vec<RouteConfig>,
}

impl Config {
    /// Reads a file, and looks up the host names in it. Without one, every key has its default. A
    /// face whose host is not found has the unspecified address, and one of the [`Self::warnings`].
    pub fn read(path: Option<&Path>) -> Result<Self, InputError> {
        Self::read_with(path, Lookups::All)
    }

    /// The same, for callers that cannot wait for the resolver.
    #[doc(hidden)]
    pub fn read_with(path: Option<&Path>, lookups: Lookups<'_>) -> Result<Self, InputError> {
        match path {
            Some(path) => {
                Ok(Self { has_file: true, ..file::config(TomlFile::read(path)?, lookups)? })
            }
            None => Self::from_text(Path::new("the default config"), ""),
        }
    }

    /// The file that it was read from.
    pub fn path(&self) -> Option<&Path> {
        self.has_file.then(|| self.file.path())
    }

    /// What that file had.
    #[doc(hidden)]
    pub fn text(&self) -> &str {
        self.file.text()
    }

    /// Reads what a file had when a router last took it.
    #[doc(hidden)]
    pub fn recall(path: Option<&Path>, text: String) -> Result<Self, InputError> {
        let Some(path) = path else { return Self::read(None) };
        Ok(Self {
            has_file: true,
            ..file::config(TomlFile::from_text(path, text), Lookups::Listeners)?
        })
    }

    /// The most chunks that a plan may pin, with `capacity` packets in memory. The disk may have
    /// room for fewer, since a plan does not say how large they are.
    #[doc(hidden)]
    pub fn most_pins(&self, capacity: usize) -> usize {
        capacity + self.disk.as_ref().map_or(0, |disk| disk.bytes as usize / 256)
    }

    /// The `run_dir` of a file whose other keys may be wrong.
    pub fn run_dir_of(path: &Path) -> Result<PathBuf, InputError> {
        paths::run_dir_and_socket(path).map(|[run_dir, _]| run_dir)
    }

    /// Its `socket`, likewise.
    pub fn socket_of(path: &Path) -> Result<PathBuf, InputError> {
        paths::run_dir_and_socket(path).map(|[_, socket]| socket)
    }

    /// Those of `listen.tcp` and `listen.websocket`, and that of the metrics.
    pub fn tcp_listeners(&self) -> impl Iterator<Item = &Located<SocketAddr>> {
        self.tcp.iter().chain(&self.websocket).chain(self.metrics.iter().map(|it| &it.listen))
    }

    /// Reads `text` as if it were the file at `path`.
    pub fn from_text(path: &Path, text: &str) -> Result<Self, InputError> {
        file::config(TomlFile::from_text(path, text.into()), Lookups::All)
    }

    /// An error that names the line of a value which this machine cannot honour.
    pub fn error<T>(&self, at: &Located<T>, message: impl Into<String>) -> InputError {
        match &at.span {
            Some(span) => self.file.error(span.clone(), message),
            None => InputError::new(self.file.path(), None, message),
        }
    }

    /// The configured faces, each with its identifier.
    pub fn faces_by_id(&self) -> impl Iterator<Item = (FaceId, &FaceConfig)> + Clone {
        self.faces.iter().map(|face| (face.id, face))
    }

    /// The routers among which hash routing divides names, and the face towards each other one.
    pub fn members(&self) -> BTreeMap<RouterId, Option<FaceId>> {
        let others = self.faces_by_id().flat_map(|(id, face)| {
            face.routers.iter().map(move |name| (router_id(name), Some(id)))
        });
        others.chain((self.store_capacity > 0).then(|| (router_id(&self.name), None))).collect()
    }

    /// What is allowed, and probably not meant.
    pub fn warnings(&self) -> impl Iterator<Item = InputError> {
        let lonely = store::loneliness(&self.caching, &self.faces);
        let lonely = lonely.map(|message| InputError::new(self.file.path(), None, message));
        lonely.into_iter().chain(self.unresolved.clone())
    }

    /// The engines' settings. `key` is the secret that the router's hashes start from.
    pub fn engine(&self, key: u64) -> EngineConfig {
        let mut engine = EngineConfig::new(router_id(&self.name), key);
        engine.steering.workers = self.cpus.value.len() as u32;
        engine.store_capacity = self.store_capacity;
        engine.store_max_capacity = self.store_max_capacity;
        engine.regions = self.regions.clone();
        engine.store_bytes = self.store_bytes;
        engine.caching = self.caching;
        engine.max_digest_bytes = self.max_digest_bytes;
        let peers = self.faces_by_id().filter(|(_, face)| face.spec.peer);
        engine.peers = peers.map(|(id, _)| id).collect();
        engine.pending_capacity = self.pending_capacity;
        engine.detour_timeout = self.detour_timeout;
        engine.object_rules = self.demand.iter().flat_map(|it| it.rules.clone()).collect();
        engine.reports_uses = true;
        engine.pins_are_checked = !self.fill.trust_anchors.is_empty();
        engine
    }
}
