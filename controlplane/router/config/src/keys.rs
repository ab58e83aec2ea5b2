//! The file as it is written.

use std::path::PathBuf;

use serde::Deserialize;
use toml::Spanned;

pub(crate) type Key<T> = Option<Spanned<T>>;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct File {
    pub name: Key<String>,
    pub socket: Key<PathBuf>,
    pub run_dir: Key<PathBuf>,
    pub state_dir: Key<PathBuf>,
    pub workers: Workers,
    pub store: crate::store::Keys,
    pub forwarding: Forwarding,
    pub listen: Listen,
    pub xdp: Xdp,
    pub greedy: Key<crate::greedy::Keys>,
    pub management: Management,
    pub control: Key<crate::control::Keys>,
    pub demand: Key<crate::demand::Keys>,
    pub object: Vec<crate::demand::ObjectKeys>,
    pub fill: crate::fill::Keys,
    pub metrics: Key<crate::watch::MetricsKeys>,
    pub log: crate::Log,
    pub strategy: Vec<Strategy>,
    pub face: Vec<crate::faces::Keys>,
    pub route: Vec<Route>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Workers {
    pub cpus: Key<Vec<usize>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Forwarding {
    pub regions: Vec<Spanned<String>>,
    pub max_pending: Key<usize>,
    pub detour_timeout_ms: Key<usize>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Listen {
    pub udp: Vec<Spanned<String>>,
    pub tcp: Vec<Spanned<String>>,
    pub ethernet: Vec<Spanned<String>>,
    pub allow: Option<Vec<Spanned<String>>>,
    pub max_faces: Key<usize>,
    pub idle_timeout_s: Key<usize>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Xdp {
    pub interfaces: Vec<Spanned<String>>,
    pub mode: Option<Mode>,
    pub frames: Key<usize>,
    pub busy_poll: bool,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Mode {
    #[serde(alias = "zerocopy")]
    XdpZerocopy,
    #[serde(alias = "native")]
    XdpNative,
    #[serde(alias = "generic")]
    XdpGeneric,
    Socket,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Route {
    pub prefix: Spanned<String>,
    pub face: Spanned<String>,
    #[serde(default)]
    pub cost: u32,
    #[serde(default)]
    pub child_inherit: bool,
    #[serde(default)]
    pub capture: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Strategy {
    pub prefix: Spanned<String>,
    pub name: Spanned<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Management {
    pub users: Option<Vec<Spanned<toml::Value>>>,
    pub keys: Option<Vec<Spanned<PathBuf>>>,
    pub open_registration: Option<bool>,
    pub max_guest_routes: Key<usize>,
    pub trust_anchors: Vec<Spanned<PathBuf>>,
}

/// The keys that find a running router, whatever has happened to the others.
#[derive(Deserialize)]
pub(crate) struct Paths {
    pub socket: Key<PathBuf>,
    pub run_dir: Key<PathBuf>,
}
