//! The controller's routes, which a router keeps across its own restart.

use std::path::Path;

use cairn_exchange::{Origins, Paths};
use serde::{Deserialize, Serialize};

use crate::state_dir;

const FILE: &str = "routes.json";
const VERSION: u32 = 1;

/// Each part has the version that the controller gave it.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct SavedRoutes {
    pub origins: (u64, Origins),
    #[serde(rename = "ways")]
    pub paths: (u64, Paths),
}

#[derive(Serialize)]
struct Saved<'a> {
    version: u32,
    #[serde(flatten)]
    saved_routes: &'a SavedRoutes,
}

impl SavedRoutes {
    pub fn load(folder: &Path) -> Result<Option<Self>, String> {
        state_dir::load_json(folder, FILE, VERSION)
    }

    pub fn save(&self, folder: &Path) -> Result<(), String> {
        state_dir::save_json(folder, FILE, VERSION, &Saved { version: VERSION, saved_routes: self })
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
        let saved_routes = SavedRoutes::load(folder.path()).unwrap().unwrap();
        assert_eq!((saved_routes.origins.0, &*saved_routes.paths.1.ways[0].neighbour), (7, "b"));
        saved_routes.save(folder.path()).unwrap();
        assert_eq!(std::fs::read_to_string(folder.path().join(FILE)).unwrap(), text);
    }

    #[test]
    fn a_later_version_is_neither_read_nor_replaced_and_a_damaged_file_is_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(FILE);
        for text in [r#"{"version":10,"origins":{}}"#, r#"{ "new": [], "version": 10 }"#] {
            std::fs::write(&path, text).unwrap();
            let error = SavedRoutes::load(folder.path()).unwrap_err();
            assert!(error.starts_with("routes.json has format 10"), "{error}");
            assert_eq!(SavedRoutes::default().save(folder.path()), Err(error));
            assert_eq!(std::fs::read_to_string(&path).unwrap(), text);
        }
        std::fs::write(&path, r#"{"vers"#).unwrap();
        SavedRoutes::default().save(folder.path()).unwrap();
        assert_eq!(SavedRoutes::load(folder.path()), Ok(Some(SavedRoutes::default())));
    }
}
