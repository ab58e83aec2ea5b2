//! The keys of a scenario file, before their values are checked.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::Deserialize;
use toml::Spanned;

use super::greedy::{CallKeys, GreedyKeys, MoveKeys};
use super::shape::{Name, Never, Shape};
use crate::files::trace::{Format, Role};

pub(super) type Key<T> = Option<Spanned<T>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ScenarioKeys {
    pub seed: Option<u64>,
    pub topology: Spanned<TopologyKeys>,
    #[serde(default)]
    pub content: ContentKeys,
    #[serde(default)]
    pub demand: DemandKeys,
    #[serde(default)]
    pub plan: PlanKeys,
    #[serde(default)]
    pub store: BTreeMap<String, Spanned<toml::Value>>,
    #[serde(default)]
    pub sim: SimKeys,
    #[serde(default)]
    pub lab: LabKeys,
    #[serde(default)]
    pub failure: Vec<FailureKeys>,
    #[serde(default)]
    pub greedy: GreedyKeys,
    #[serde(default)]
    pub call: CallKeys,
    #[serde(default, rename = "move")]
    pub moves: Vec<MoveKeys>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TopologyKeys {
    pub file: Key<PathBuf>,
    pub generator: Key<String>,
    pub routers: Key<usize>,
    pub children: Key<usize>,
    pub levels: Key<usize>,
    pub degree: Key<f64>,
    pub probability: Key<f64>,
    pub alpha: Key<f64>,
    pub beta: Key<f64>,
    pub cost: Key<CostKey>,
    #[serde(default)]
    pub cache: u32,
    #[serde(default)]
    pub caches: BTreeMap<String, Spanned<u32>>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum CostKey {
    Hops,
    Delay,
}

pub(super) type Selection = Shape<Name, Vec<Spanned<Name>>, Choice>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Choice {
    pub best_connected: Key<f64>,
    pub least_connected: Key<f64>,
    pub random: Key<f64>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ContentKeys {
    pub objects: Key<u64>,
    pub zipf: Key<f64>,
    pub weibull: Key<Shape<f64, Never, WeibullKeys>>,
    pub chunks: Key<Shape<u32, Never, SizeKeys>>,
    pub within: Key<Shape<Never, Vec<f64>, WithinKeys>>,
    pub origins: Key<Selection>,
    pub origin_cost: Key<f64>,
    #[serde(default, deserialize_with = "cairn_input::quantity::seconds")]
    pub freshness_s: Key<f64>,
    #[serde(default, deserialize_with = "cairn_input::quantity::seconds")]
    pub update_s: Key<f64>,
    pub file: Key<PathBuf>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct WeibullKeys {
    pub shape: Spanned<f64>,
    pub scale: Key<f64>,
}

/// A number, or the range that each object draws one from.
pub(super) type Drawn = Spanned<Shape<f64, Vec<f64>, Never>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct WithinKeys {
    pub shape: Drawn,
    pub scale: Option<Drawn>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SizeKeys {
    pub min: Key<u32>,
    pub max: Spanned<u32>,
    pub pareto: Key<f64>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct DemandKeys {
    pub clients: Key<Selection>,
    pub gravity: Key<Shape<String, Never, BTreeMap<String, Spanned<f64>>>>,
    pub drift_half_life: Key<f64>,
    pub file: Key<PathBuf>,
    pub trace: Key<TraceKey>,
    pub warmup: Key<u64>,
    pub requests: Key<u64>,
}

pub(super) type TraceKey = Shape<PathBuf, Never, TraceKeys>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TraceKeys {
    pub file: Spanned<PathBuf>,
    pub format: Option<Format>,
    pub delimiter: Key<char>,
    #[serde(default)]
    pub columns: BTreeMap<Role, Spanned<toml::Value>>,
    pub time_unit: Key<String>,
    pub time_format: Option<String>,
    pub reads: Option<Vec<Name>>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PlanKeys {
    pub radius: Option<u32>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SimKeys {
    #[serde(default)]
    pub overlap: bool,
    pub rate: Key<f64>,
    pub window: Key<u32>,
    #[serde(default, deserialize_with = "cairn_input::quantity::bytes")]
    pub chunk_bytes: Key<u32>,
    #[serde(default, deserialize_with = "cairn_input::quantity::milliseconds")]
    pub delay_ms: Key<f64>,
    #[serde(default, deserialize_with = "cairn_input::quantity::milliseconds")]
    pub origin_delay_ms: Key<f64>,
    pub bandwidth_mbps: Key<f64>,
    #[serde(default, deserialize_with = "cairn_input::quantity::milliseconds")]
    pub queue_ms: Key<f64>,
    pub loss: Key<f64>,
    #[serde(default, deserialize_with = "cairn_input::quantity::milliseconds")]
    pub timeout_ms: Key<u32>,
    pub retries: Key<u32>,
    #[serde(alias = "max_pending")]
    pub max_pit_entries: Key<u32>,
    #[serde(default, deserialize_with = "cairn_input::quantity::milliseconds")]
    pub detour_timeout_ms: Key<u32>,
    #[serde(default, deserialize_with = "cairn_input::quantity::milliseconds")]
    pub reroute_ms: Key<f64>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct LabKeys {
    pub cost_is_delay: bool,
    pub queue: Option<QueueKey>,
    pub routes: Key<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum QueueKey {
    #[serde(alias = "droptail", alias = "drop_tail")]
    DropTail,
    #[serde(alias = "RED")]
    Red,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct FailureKeys {
    #[serde(deserialize_with = "cairn_input::quantity::seconds")]
    pub at_s: Spanned<f64>,
    #[serde(default, deserialize_with = "cairn_input::quantity::seconds")]
    pub until_s: Key<f64>,
    pub router: Key<Name>,
    pub link: Key<Vec<Spanned<Name>>>,
}
