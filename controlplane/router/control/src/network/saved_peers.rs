//! The router that each peer face last led to. With it, a router that restarts while a neighbour is
//! away can still tell the network who is missing.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Instant;

use cairn_config::Config;
use cairn_exchange::Flood;
use serde::{Deserialize, Serialize};

use crate::state_dir::{self, Unsaved};

const FILE: &str = "peers.json";
const VERSION: u32 = 1;

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Saved {
    version: u32,
    /// By the face's name.
    routers: BTreeMap<String, String>,
}

impl Saved {
    pub fn load(folder: &Path) -> Result<Option<Self>, String> {
        state_dir::load_json(folder, FILE, VERSION)
    }
}

pub(super) struct SavedPeers {
    saved: Saved,
    unsaved: Unsaved<()>,
}

impl SavedPeers {
    pub fn load(config: &Config, flood: &mut Flood) -> Self {
        let saved = Saved::load(Path::new(state_dir::FOLDER)).unwrap_or_else(|error| {
            let folder = config.state_dir.value.display();
            tracing::warn!("the neighbours saved in {folder} are forgotten: {error}");
            None
        });
        let saved = Saved { version: VERSION, ..saved.unwrap_or_default() };
        for face in &config.faces {
            saved.routers.get(&face.name).inspect(|router| flood.remember(face.id, router));
        }
        Self { saved, unsaved: Unsaved::new(None) }
    }

    /// Call it when the link state has changed.
    pub fn follow(&mut self, config: &Config, flood: &Flood) {
        let names = crate::report::names(config);
        let named =
            |(face, router): (_, &str)| Some((String::from(*names.get(&face)?), router.into()));
        let routers = BTreeMap::from_iter(flood.last_names().filter_map(named));
        if routers != self.saved.routers {
            (self.saved.routers, self.unsaved) = (routers, Unsaved::new(Some(())));
        }
    }

    /// Returns when to call again.
    pub fn drive(&mut self, now: Instant) -> Option<Instant> {
        let folder = Path::new(state_dir::FOLDER);
        self.unsaved
            .drive(now, |()| state_dir::save_json(folder, FILE, VERSION, &self.saved).is_ok())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_always_opens() {
        let folder =
            concat!(env!("CARGO_MANIFEST_DIR"), "/../../../tests/fixtures/state/version-1");
        let routers = [("up".into(), "core".into())].into();
        assert_eq!(Saved::load(folder.as_ref()), Ok(Some(Saved { version: 1, routers })));
    }
}
