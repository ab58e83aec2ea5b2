//! A router's share of a plan, as it is sent to the router and kept in its state folder.

use std::ops::Range;
use std::path::Path;

use cairn_plan::{Share, Source};
use serde::{Deserialize, Serialize};

use crate::state;

const FILE: &str = "plan.json";
const VERSION: u32 = 1;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct SavedShare {
    version: u32,
    pub router: String,
    pub objects: Vec<(String, Vec<Run>)>,
    /// Each other router, and the neighbour on the way to it.
    pub next_hops: Vec<(String, String)>,
}

/// The first chunk, the one after the last, and the router that holds them unless this one does.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Run(u32, u32, pub Option<String>);

impl Run {
    pub fn chunks(&self) -> Range<u32> {
        self.0..self.1
    }
}

impl SavedShare {
    pub fn new(router: &str, share: Share) -> Self {
        let run = |(Range { start, end }, source)| match source {
            Source::Here => Run(start, end, None),
            Source::Router(holder) => Run(start, end, Some(holder)),
        };
        let objects = share.objects.into_iter();
        let objects =
            objects.map(|share| (share.object, share.ranges.into_iter().map(run).collect()));
        let (router, next_hops) = (router.into(), share.next_hops);
        Self { version: VERSION, router, objects: objects.collect(), next_hops }
    }

    pub fn save(&self, folder: &Path) -> std::io::Result<()> {
        state::save(&folder.join(FILE), &serde_json::to_vec(self)?)
    }

    pub fn load(folder: &Path) -> Result<Option<Self>, String> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let unreadable = |error| format!("{FILE} cannot be read: {error}");
        let Some(bytes) = state::load(&folder.join(FILE)).map_err(unreadable)? else {
            return Ok(None);
        };
        let damaged = |error| format!("{FILE} is damaged: {error}");
        match serde_json::from_slice(&bytes).map_err(damaged)? {
            Versioned { version: VERSION } => serde_json::from_slice(&bytes).map_err(damaged),
            Versioned { version } => Err(format!("{FILE} has the later format {version}")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_always_opens_and_any_cut_is_refused() {
        let text = r#"{"version":1,"router":"a","objects":[["/film",[[0,2,null],[2,5,"c"]]]],"next_hops":[["c","b"]]}"#;
        let folder = tempfile::tempdir().unwrap();
        assert_eq!(SavedShare::load(folder.path()), Ok(None));
        for len in 0..=text.len() {
            std::fs::write(folder.path().join(FILE), &text[..len]).unwrap();
            assert_eq!(SavedShare::load(folder.path()).is_ok(), len == text.len());
        }
        let share = SavedShare::load(folder.path()).unwrap().unwrap();
        assert_eq!(share.objects[0].1, [Run(0, 2, None), Run(2, 5, Some("c".into()))]);
        assert_eq!(share.next_hops, [("c".into(), "b".into())]);
    }
}
