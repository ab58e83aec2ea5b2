//! The controller's routes, which a router keeps across its own restart.

use std::path::Path;

use cairn_exchange::{Origins, Ways};
use serde::{Deserialize, Serialize};

use crate::state;

const FILE: &str = "routes.json";
const VERSION: u32 = 1;

/// Each part has the version that the controller gave it.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Briefing {
    pub origins: (u64, Origins),
    pub ways: (u64, Ways),
}

#[derive(Serialize)]
struct Saved<'a> {
    version: u32,
    #[serde(flatten)]
    briefing: &'a Briefing,
}

impl Briefing {
    pub fn load(folder: &Path) -> Result<Option<Self>, String> {
        state::load_json(folder, FILE, VERSION)
    }

    pub fn save(&self, folder: &Path) -> std::io::Result<()> {
        let saved = Saved { version: VERSION, briefing: self };
        state::save(&folder.join(FILE), &serde_json::to_vec(&saved)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_always_opens() {
        let text = r#"{"version":1,"origins":[7,[["/film","c",130.0]]],"ways":[8,{"ways":[{"to":"c","neighbour":"b","cost":2.0}],"period_ms":30000,"embedding":{"scheme":"prefix","keys":"hash","trees":2,"spanning":"random","seed":5}}]}"#;
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join(FILE), text).unwrap();
        let briefing = Briefing::load(folder.path()).unwrap().unwrap();
        assert_eq!((briefing.origins.0, &*briefing.ways.1.ways[0].neighbour), (7, "b"));
        briefing.save(folder.path()).unwrap();
        assert_eq!(std::fs::read_to_string(folder.path().join(FILE)).unwrap(), text);
    }
}
