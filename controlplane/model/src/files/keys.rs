//! The keys of a scenario file, before their values are checked.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::Deserialize;
use toml::Spanned;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ScenarioKeys {
    pub seed: Option<u64>,
    pub topology: TopologyKeys,
    #[serde(default)]
    pub content: ContentKeys,
    #[serde(default)]
    pub demand: DemandKeys,
    #[serde(default)]
    pub plan: PlanKeys,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TopologyKeys {
    pub file: Spanned<PathBuf>,
    #[serde(default)]
    pub cache: u32,
    #[serde(default)]
    pub caches: BTreeMap<String, Spanned<u32>>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ContentKeys {
    pub objects: Option<Spanned<u64>>,
    pub zipf: Option<Spanned<f64>>,
    pub chunks: Option<Spanned<u32>>,
    #[serde(default)]
    pub origins: Vec<Spanned<String>>,
    pub origin_cost: Option<Spanned<f64>>,
    pub file: Option<Spanned<PathBuf>>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct DemandKeys {
    pub clients: Option<Spanned<Vec<Spanned<String>>>>,
    pub file: Option<Spanned<PathBuf>>,
    pub warmup: Option<u64>,
    pub requests: Option<Spanned<u64>>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PlanKeys {
    pub radius: Option<u32>,
}
