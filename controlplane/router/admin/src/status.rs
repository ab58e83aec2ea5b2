//! What a router reports of itself.
//!
//! These types gain fields from release to release. `#[non_exhaustive]` would keep the control
//! process from making them, so a hidden field of that name stands in for it.

#![allow(clippy::manual_non_exhaustive)]

use std::collections::BTreeMap;
use std::net::SocketAddr;

use cairn_coding::Counts;
use cairn_exchange::{Fault, Savings};
use cairn_mobility::Census;
use cairn_model::EmbeddingConfig;
use cairn_tables::link::IoMode;
use cairn_tables::{Persistency, Traffic};
use serde::{Deserialize, Serialize};

/// What `cairn status --json` prints.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Status {
    /// The router's name.
    pub name: String,
    /// The process of the workers.
    pub dataplane_pid: u32,
    /// The process that answered.
    pub control_pid: u32,
    /// Since `cairn run` started, whatever restarts there have been.
    pub uptime_s: f64,
    /// Restarts and reloads.
    pub supervisor: SupervisorStatus,
    /// In the order of the config's `cpus`.
    pub workers: Vec<WorkerStatus>,
    /// The configured faces in their order, then the others.
    pub faces: Vec<FaceStatus>,
    /// What faces that have ended received and sent, since either process started.
    pub ended_faces: [cairn_tables::Counts; 2],
    /// The addresses of `listen.udp`.
    pub udp: Vec<SocketAddr>,
    /// Those of `listen.tcp`, of `listen.websocket` and of the metrics.
    pub tcp: Vec<SocketAddr>,
    /// Over all workers.
    pub store: StoreStatus,
    /// The other tables.
    pub tables: TableStatus,
    /// What has met a limit of the control process.
    pub overflows: Overflows,
    /// The assignment that is in force.
    pub plan: Option<PlanStatus>,
    /// Its part in a network that plans itself, if it has `[control]`.
    pub control: Option<ControlStatus>,
    /// Its embedding, once it has one.
    pub greedy: Option<GreedyStatus>,
    /// What its control process has coded and decoded.
    pub coding: Counts,
    /// Every counter, over all workers, since the data plane started.
    pub counters: BTreeMap<String, u64>,
    /// Those that the disk tier has counted, and no worker.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub disk: BTreeMap<String, u64>,
    /// The drops among them that the data plane's main thread has counted, and no worker.
    pub keeper: BTreeMap<String, u64>,
    /// What is wrong just now, the most severe first.
    #[serde(default)]
    pub faults: Vec<Fault>,
    /// What its store has saved.
    #[serde(default)]
    pub savings: SavingsStatus,
    /// The busiest prefixes of up to two components.
    #[serde(default)]
    pub prefixes: Vec<crate::PrefixUsage>,
    #[doc(hidden)]
    #[serde(skip)]
    pub non_exhaustive: (),
}

/// A router's [`Savings`]. Its requests are those of clients and of peers.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SavingsStatus {
    /// In the last minute.
    pub recent: Savings,
    /// Since the control process started.
    pub total: Savings,
}

/// What has happened since `cairn run` started.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SupervisorStatus {
    /// Its process, which takes SIGHUP.
    pub pid: u32,
    /// The file that it reads.
    pub config: Option<String>,
    /// How often the data plane has ended.
    pub dataplane_restarts: u64,
    /// How often the control process has.
    pub control_restarts: u64,
    /// Reloads that took effect.
    pub reloads: u64,
    /// Those that did not.
    pub reloads_refused: u64,
    /// Why the last one did not.
    pub config_error: Option<String>,
    /// How often `cairn restart` has taken effect.
    #[serde(default)]
    pub restarts: u64,
    /// How often it has not.
    #[serde(default)]
    pub restarts_refused: u64,
    /// Why the last one did not.
    pub restart_error: Option<String>,
    /// When that one began, in nanoseconds of the machine's uptime.
    #[serde(default)]
    pub restart_began_ns: u64,
    /// Lines that the reader of the log was too slow for.
    #[serde(default)]
    pub log_lines_dropped: u64,
}

/// How full the tables are, and can be. The counter `pending_places` goes with them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TableStatus {
    /// Those that have a route, the router's own included.
    pub prefixes: usize,
    /// Slots that unprivileged clients' routes take.
    pub guest_routes: usize,
    /// How many there are.
    pub max_guest_routes: usize,
    /// Slots of the PIT in each worker.
    pub max_pending: usize,
    /// Faces of all kinds.
    pub max_faces: usize,
    #[doc(hidden)]
    #[serde(skip)]
    pub non_exhaustive: (),
}

/// What has met a limit of the control process, since that started.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Overflows {
    /// Unprivileged clients' routes that found no slot.
    pub routes: u64,
    /// Remote commands that were refused while no more could wait for certificates.
    pub chains: u64,
    /// Datasets that were dropped while their segments might still be asked for.
    pub datasets: u64,
}

/// One worker.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WorkerStatus {
    /// Where it is pinned.
    pub cpu: usize,
    /// The packets whose names it owns.
    pub packets: u64,
    /// Its part of the router's.
    pub counters: BTreeMap<String, u64>,
    #[doc(hidden)]
    #[serde(skip)]
    pub non_exhaustive: (),
}

/// One face.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FaceStatus {
    /// Its number in NFD's management protocol.
    pub id: u64,
    /// From the config, or else its URI.
    pub name: String,
    /// The far end.
    pub uri: String,
    /// This end.
    pub local_uri: String,
    /// Whether it is in the config.
    pub configured: bool,
    /// What ends it.
    pub persistency: Persistency,
    /// The longest frame that it sends.
    pub mtu: usize,
    /// Whether it has NDNLPv2's link reliability.
    #[serde(default)]
    pub reliability: bool,
    /// Whether it is connected, or its interface has a carrier. A peer has to be heard, too.
    pub up: bool,
    /// Why it is not up.
    #[doc(hidden)]
    pub down_reason: Option<String>,
    /// The FaceUri with the host name that it follows, if the config gives it one.
    #[doc(hidden)]
    pub named_uri: Option<String>,
    /// Why the last lookup of that name has given it no address. It may still have an earlier one.
    #[doc(hidden)]
    pub lookup_error: Option<String>,
    /// How its packets get in and out.
    pub io: IoMode,
    /// Why not by a faster way.
    pub reason: String,
    /// The number of the user at the far end of a Unix socket.
    pub user: Option<u32>,
    /// That user's process.
    pub pid: Option<u32>,
    /// Its program, if the router can see that.
    pub program: Option<String>,
    /// What has come in.
    pub received: Traffic,
    /// What has gone out.
    pub sent: Traffic,
    #[doc(hidden)]
    #[serde(skip)]
    pub non_exhaustive: (),
}

/// The content store.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StoreStatus {
    /// The caching strategy.
    pub strategy: String,
    /// The eviction policy.
    pub eviction: String,
    /// How many packets fit in memory.
    pub capacity: usize,
    /// Whether it takes new packets.
    pub admit: bool,
    /// Whether it answers Interests.
    pub serve: bool,
    /// How many packets are in memory.
    pub entries: u64,
    /// Their bytes.
    pub bytes: u64,
    /// How many a plan has pinned, there and on the disk.
    pub pinned: u64,
    /// Interests that it answered.
    pub hits: u64,
    /// Interests that it could not.
    pub misses: u64,
    /// Its second tier, if it has one.
    pub disk: Option<DiskStatus>,
    #[doc(hidden)]
    #[serde(skip)]
    pub non_exhaustive: (),
}

/// The disk tier. The counters that start with `disk_` say more.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DiskStatus {
    /// Its folder.
    pub path: String,
    /// The config's `disk_bytes`.
    pub max_bytes: u64,
    /// Those of its files.
    pub bytes: u64,
    /// How many packets it has. Some may be in memory too.
    pub entries: u64,
    /// How many of them a plan has pinned.
    pub pinned: u64,
    /// Those of the store's hits that were read from it.
    pub hits: u64,
    /// Whether its index is being rebuilt.
    pub loading: bool,
    /// Why it cannot be written or read just now.
    pub fault: Option<String>,
}

/// A router's assignment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PlanStatus {
    /// That of the last assignment from a controller.
    pub version: Option<u64>,
    /// Since it was installed, restarts included.
    pub age_s: f64,
    /// The chunks to pin here.
    pub chunks: u64,
    /// How many of them have come and are pinned.
    pub fetched: u64,
    /// Those of the rest that are left until a client asks for them.
    #[serde(default)]
    pub deferred: u64,
    /// The chunks that are taken from other routers' stores.
    pub elsewhere: u64,
    /// The chunks that are decoded here for clients.
    pub decoded: u64,
    /// Packets that were not pinned or coded, because no trust anchor vouches for them.
    pub rejected: u64,
    /// The plan's neighbours that no peer face is known to lead to. Their copies go unused.
    pub unknown_neighbours: Vec<String>,
    #[doc(hidden)]
    #[serde(skip)]
    pub non_exhaustive: (),
}

/// What a router knows of the network.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ControlStatus {
    /// Those that it can reach, and itself.
    pub routers: usize,
    /// Those that it has known, and cannot reach.
    #[serde(default)]
    pub missing: Vec<String>,
    /// Whether a controller is connected to one of them, and this router does not refuse it.
    pub controller: bool,
    /// The prefixes that it has learned routes for.
    pub routes: usize,
    /// Whether the routers have agreed on a plan, where they make it among themselves.
    pub settled: Option<bool>,
    /// Control packets whose signature was missing or an untrusted key's.
    pub refused: u64,
    #[doc(hidden)]
    #[serde(skip)]
    pub non_exhaustive: (),
}

/// A router's part in forwarding by coordinates.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GreedyStatus {
    /// How its map is embedded.
    #[serde(flatten)]
    pub recipe: EmbeddingConfig,
    /// Equal at routers that have the same embedding.
    pub version: String,
    /// Those in the embedding.
    pub routers: usize,
    /// The flat names that it knows of.
    #[serde(flatten)]
    pub names: Census,
    #[doc(hidden)]
    #[serde(skip)]
    pub non_exhaustive: (),
}

/// What `cairn route --json` prints.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Routes {
    /// In canonical order.
    pub routes: Vec<RouteStatus>,
    /// The strategy's name for each prefix that has one.
    pub strategies: BTreeMap<String, String>,
    #[doc(hidden)]
    #[serde(skip)]
    pub non_exhaustive: (),
}

/// One route.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RouteStatus {
    /// As a URI.
    pub prefix: String,
    /// The face's name.
    pub face: String,
    /// Its number.
    pub face_id: u64,
    /// Lower is preferred.
    pub cost: u64,
    /// Who registered it, by NFD's numbers. `None` for a next hop put straight into the FIB.
    pub origin: Option<u64>,
    /// Longer prefixes use it too.
    pub child_inherit: bool,
    /// It shuts out the routes of shorter prefixes.
    pub capture: bool,
    /// The time that it has left.
    pub expires_ms: Option<u64>,
    #[doc(hidden)]
    #[serde(skip)]
    pub non_exhaustive: (),
}
