//! The controller's routes, which a router keeps across its own restart.

use std::path::Path;

use cairn_exchange::{Origins, Ways};
use serde::{Deserialize, Serialize};

use crate::state;

const FILE: &str = "routes.json";
const VERSION: u32 = 1;

/// Each part has the version that the controller gave it.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Briefing {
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

    pub fn save(&self, folder: &Path) -> Result<(), String> {
        state::save_json(folder, FILE, VERSION, &Saved { version: VERSION, briefing: self })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_always_opens() {
        let text = include_str!("../../../../../tests/fixtures/state/version-1/routes.json");
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join(FILE), text).unwrap();
        let briefing = Briefing::load(folder.path()).unwrap().unwrap();
        assert_eq!((briefing.origins.0, &*briefing.ways.1.ways[0].neighbour), (7, "b"));
        briefing.save(folder.path()).unwrap();
        assert_eq!(std::fs::read_to_string(folder.path().join(FILE)).unwrap(), text);
    }

    #[test]
    fn a_later_version_is_neither_read_nor_replaced_and_a_damaged_file_is_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(FILE);
        for text in [r#"{"version":10,"origins":{}}"#, r#"{ "new": [], "version": 10 }"#] {
            std::fs::write(&path, text).unwrap();
            let error = Briefing::load(folder.path()).unwrap_err();
            assert!(error.starts_with("routes.json has format 10"), "{error}");
            assert_eq!(Briefing::default().save(folder.path()), Err(error));
            assert_eq!(std::fs::read_to_string(&path).unwrap(), text);
        }
        std::fs::write(&path, r#"{"vers"#).unwrap();
        Briefing::default().save(folder.path()).unwrap();
        assert_eq!(Briefing::load(folder.path()), Ok(Some(Briefing::default())));
    }
}
