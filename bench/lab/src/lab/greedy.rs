//! How a lab's routers come by their coordinates.

use std::time::Duration;

use anyhow::{Result, ensure};
use cairn_admin::Status;
use cairn_model::{EmbeddingConfig, Topology};
use toml::{Table, toml};

use super::{Control, Lab};

const MAP: &str = "map.json";
const PATIENCE: Duration = Duration::from_secs(60);

/// A map in node-link form, for `map` under `[greedy]`.
pub fn map_text(topology: &Topology) -> String {
    let nodes = topology.routers().map(|it| serde_json::json!({ "id": topology.name(it) }));
    let ends =
        topology.links().iter().map(|it| [it.source, it.target].map(|end| topology.name(end)));
    let links =
        ends.map(|[source, target]| serde_json::json!({ "source": source, "target": target }));
    serde_json::json!({ "nodes": Vec::from_iter(nodes), "links": Vec::from_iter(links) })
        .to_string()
}

impl Lab {
    /// How the map is embedded, if it is.
    pub fn embedding_config(&self) -> EmbeddingConfig {
        self.setup.recipe.unwrap_or(self.scenario().embedding_config())
    }

    fn has_fixed_map(&self) -> bool {
        self.setup.coordinates && self.setup.control == Control::Static
    }

    pub(super) fn write_map(&self) -> std::io::Result<()> {
        let write = || std::fs::write(self.folder.join(MAP), map_text(self.scenario().topology()));
        self.has_fixed_map().then(write).unwrap_or(Ok(()))
    }

    /// The `[greedy]` table of a router that obeys no controller.
    pub(super) fn greedy_keys(&self) -> Result<Table> {
        if !self.has_fixed_map() && !matches!(self.setup.control, Control::Talks(_)) {
            return Ok(Table::new());
        }
        let mut keys = Table::try_from(self.embedding_config())?;
        keys.extend(self.has_fixed_map().then(|| ("map".into(), format!("../{MAP}").into())));
        Ok(toml! { greedy = keys })
    }

    /// The same as arguments of `cairn controller`.
    pub(super) fn greedy_arguments(&self) -> [String; 5] {
        let EmbeddingConfig { scheme, keys, trees, spanning, seed, .. } = self.embedding_config();
        [
            format!("--scheme={scheme}"),
            format!("--keys={keys}"),
            format!("--trees={trees}"),
            format!("--spanning={spanning}"),
            format!("--seed={seed}"),
        ]
    }

    /// Waits until the running routers have one embedding, of them all. Returns its version.
    pub fn await_embedding(&self) -> Result<String> {
        let (routers, start) = (self.running().count(), std::time::Instant::now());
        let is_whole = |it: &Status| it.greedy.as_ref().is_some_and(|it| it.routers == routers);
        loop {
            self.until("has not embedded every router", PATIENCE, is_whole)?;
            let statuses = self.statuses()?.into_iter();
            let mut versions = Vec::from_iter(statuses.filter_map(|it| Some(it.1.greedy?.version)));
            versions.dedup();
            if let Ok([version]) = <[_; 1]>::try_from(versions) {
                return Ok(version);
            }
            ensure!(start.elapsed() < PATIENCE, "the routers do not agree on an embedding");
        }
    }
}
