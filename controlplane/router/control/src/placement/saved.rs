//! A router's share of a plan, as it is sent to the router and kept in its state folder.

use std::ops::Range;
use std::path::Path;

use cairn_coding::{Circuits, CodedShare};
use cairn_plan::{Plan, Share, Source, UnknownRouter};
use serde::{Deserialize, Serialize};

use crate::state;

const FILE: &str = "plan.json";
const VERSION: u32 = 1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct SavedShare {
    version: u32,
    pub router: String,
    pub objects: Vec<(String, Vec<Run>)>,
    /// Each other router, and the neighbour on the way to it.
    pub next_hops: Vec<(String, String)>,
    #[serde(default)]
    pub coded: CodedShare,
    /// The version of the last share from a controller. One that is no higher is a replay.
    #[serde(default)]
    pub serial: u64,
    /// If the share is filled from passing Data: the objects to fetch without waiting for that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[serde(deserialize_with = "cairn_exchange::added_later")]
    pub prefetched: Option<Vec<String>>,
}

/// The first chunk, the one after the last, and the router that holds them unless this one does.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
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
        let (objects, coded) = (objects.collect(), CodedShare::default());
        Self { version: VERSION, router, objects, next_hops, coded, serial: 0, prefetched: None }
    }

    /// `circuits` are those of the plan.
    pub fn of(
        plan: &Plan,
        circuits: Option<&Circuits>,
        router: &str,
    ) -> Result<Self, UnknownRouter> {
        let mut share = plan.share(router)?;
        let coded = circuits.map(|it| it.share(router, &mut share)).unwrap_or_default();
        Ok(Self { coded, ..Self::new(router, share) })
    }

    pub fn from_controller(bytes: &[u8], serial: u64) -> Result<Self, String> {
        let share = cairn_exchange::decode(bytes).filter(|it: &Self| it.version == VERSION);
        Ok(Self { serial, ..share.ok_or("it has a later format; upgrade this router")? })
    }

    pub fn save(&self, folder: &Path) -> Result<(), String> {
        state::save_json(folder, FILE, VERSION, self)
    }

    pub fn saved_at(folder: &Path) -> Option<std::time::SystemTime> {
        folder.join(FILE).metadata().and_then(|found| found.modified()).ok()
    }

    pub fn load(folder: &Path) -> Result<Option<Self>, String> {
        state::load_json(folder, FILE, VERSION)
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

    #[test]
    fn what_is_prefetched_comes_last_so_that_earlier_releases_can_leave_it_out() {
        let text =
            r#"{"version":1,"router":"a","objects":[],"next_hops":[],"prefetched":["/film"]}"#;
        let new: SavedShare = serde_json::from_str(text).unwrap();
        let old = SavedShare { prefetched: None, ..new.clone() };
        let sent = [&old, &new].map(cairn_exchange::encode);
        assert!(sent[1].starts_with(&sent[0]) && sent[1] != sent[0]);
        assert_eq!(sent.map(|it| SavedShare::from_controller(&it, 0)), [Ok(old), Ok(new)]);
    }

    #[test]
    fn the_fixture_of_version_1_opens_whole() {
        let text = include_str!("../../../../../tests/fixtures/state/version-1/plan.json");
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join(FILE), text).unwrap();
        let share = SavedShare::load(folder.path()).unwrap().unwrap();
        assert_eq!(share.objects[0].1, [Run(0, 2, None), Run(2, 5, Some("v3".into()))]);
        assert_eq!((share.coded.held(), share.serial), (&[("/film".into(), 1)][..], 9));
        share.save(folder.path()).unwrap();
        assert_eq!(std::fs::read_to_string(folder.path().join(FILE)).unwrap(), text);
    }
}
