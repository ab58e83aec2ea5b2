//! The file in which a router keeps its assignment across restarts.

use std::path::Path;

use cairn_admin::assignment::SavedAssignment;

use crate::state_dir;

const FILE: &str = "plan.json";

pub fn save(assignment: &SavedAssignment, folder: &Path) -> Result<(), String> {
    state_dir::save_json(folder, FILE, SavedAssignment::VERSION, assignment)
}

pub fn saved_at(folder: &Path) -> Option<std::time::SystemTime> {
    folder.join(FILE).metadata().and_then(|found| found.modified()).ok()
}

pub fn load(folder: &Path) -> Result<Option<SavedAssignment>, String> {
    state_dir::load_json(folder, FILE, SavedAssignment::VERSION)
}

#[cfg(test)]
mod tests {
    use cairn_admin::assignment::Run;

    use super::*;

    #[test]
    fn version_1_always_opens_and_any_cut_is_refused() {
        let text = r#"{"version":1,"router":"a","objects":[["/film",[[0,2,null],[2,5,"c"]]]],"next_hops":[["c","b"]]}"#;
        let folder = tempfile::tempdir().unwrap();
        assert_eq!(load(folder.path()), Ok(None));
        for len in 0..=text.len() {
            std::fs::write(folder.path().join(FILE), &text[..len]).unwrap();
            assert_eq!(load(folder.path()).is_ok(), len == text.len());
        }
        let assignment = load(folder.path()).unwrap().unwrap();
        assert_eq!(assignment.objects[0].1, [Run(0, 2, None), Run(2, 5, Some("c".into()))]);
        assert_eq!(assignment.next_hops, [("c".into(), "b".into())]);
    }

    #[test]
    fn what_is_prefetched_comes_last_so_that_earlier_releases_can_leave_it_out() {
        let text =
            r#"{"version":1,"router":"a","objects":[],"next_hops":[],"prefetched":["/film"]}"#;
        let new: SavedAssignment = serde_json::from_str(text).unwrap();
        let mut old = new.clone();
        old.prefetched = None;
        let sent = [&old, &new].map(cairn_exchange::encode);
        assert!(sent[1].starts_with(&sent[0]) && sent[1] != sent[0]);
        assert_eq!(sent.map(|it| SavedAssignment::from_controller(&it, 0)), [Ok(old), Ok(new)]);
    }

    #[test]
    fn the_fixture_of_version_1_opens_whole() {
        let text = include_str!("../../../../../tests/fixtures/state/version-1/plan.json");
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join(FILE), text).unwrap();
        let assignment = load(folder.path()).unwrap().unwrap();
        assert_eq!(assignment.objects[0].1, [Run(0, 2, None), Run(2, 5, Some("v3".into()))]);
        assert_eq!((assignment.coded.held(), assignment.serial), (&[("/film".into(), 1)][..], 9));
        save(&assignment, folder.path()).unwrap();
        assert_eq!(std::fs::read_to_string(folder.path().join(FILE)).unwrap(), text);
    }
}
