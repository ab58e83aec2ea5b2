//! What an operator has pinned here, whatever any plan says.

use std::collections::BTreeMap;
use std::path::Path;

use cairn_tables::Holder;
use cairn_wire::{Name, NameBuf};
use serde::{Deserialize, Serialize};

use super::objects::Objects;
use super::{Placement, object_name};
use crate::state_dir;

const FILE: &str = "pins.json";
const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Saved {
    version: u32,
    objects: Vec<(String, u32)>,
}

/// Each object, with how many of its first chunks are pinned.
#[derive(Clone, Debug, Default)]
pub(crate) struct Pins {
    objects: BTreeMap<NameBuf, u32>,
    chunks: u64,
}

impl Pins {
    pub fn load(folder: &Path) -> Result<Self, String> {
        let saved: Option<Saved> = state_dir::load_json(folder, FILE, VERSION)?;
        Self::default().replacing(&[], &saved.map(|it| it.objects).unwrap_or_default())
    }

    pub(super) fn save(&self, folder: &Path) -> Result<(), String> {
        state_dir::save_json(
            folder,
            FILE,
            VERSION,
            &Saved { version: VERSION, objects: self.list() },
        )
    }

    /// These pins, without those under the prefixes, and with `new`.
    pub fn replacing(&self, prefixes: &[String], new: &[(String, u32)]) -> Result<Self, String> {
        let mut objects = self.objects.clone();
        for prefix in prefixes {
            let prefix = prefix.parse::<NameBuf>().map_err(|why| why.to_string())?;
            objects.retain(|it, _| it.as_name().strip_prefix(prefix.as_name()).is_none());
        }
        for (object, chunks) in new.iter().filter(|it| it.1 > 0) {
            objects.insert(object_name(object)?, *chunks);
        }
        Ok(Self { chunks: objects.values().copied().map(u64::from).sum(), objects })
    }

    pub fn list(&self) -> Vec<(String, u32)> {
        Vec::from_iter(self.objects.iter().map(|(name, &chunks)| (name.to_string(), chunks)))
    }

    pub fn chunks(&self) -> u64 {
        self.chunks
    }

    /// The pinned chunks of one object.
    pub fn of(&self, object: &NameBuf) -> u32 {
        self.objects.get(object).copied().unwrap_or(0)
    }

    /// The plan with these pins. What it then lacks room for is left out of it.
    pub(super) fn over(&self, plan: &Placement, room: u64) -> Placement {
        let (next_hops, needed, coded) =
            (plan.next_hops.clone(), plan.needed.clone(), plan.coded.clone());
        let (objects, prefetched) = (Objects::default(), plan.prefetched.clone());
        let mut all = Placement {
            objects,
            next_hops,
            needed,
            coded,
            prefetched,
            here: self.chunks,
            elsewhere: 0,
            ..*plan
        };
        let mut add = |name: Name<'_>, pinned: u32| {
            let mut runs = Vec::from_iter((pinned > 0).then_some((0..pinned, Holder::Here)));
            for (chunks, holder) in plan.objects.get(name).unwrap_or_default() {
                let mut chunks = chunks.start.max(pinned)..chunks.end;
                match holder {
                    Holder::Here => {
                        let fitting = room.saturating_sub(all.here).min(chunks.len() as u64);
                        chunks.end = chunks.start + fitting as u32;
                        all.here += fitting;
                    }
                    Holder::Coded => {}
                    _ => all.elsewhere += chunks.len() as u64,
                }
                runs.extend((!chunks.is_empty()).then_some((chunks, *holder)));
            }
            (!runs.is_empty()).then(|| all.objects.insert(name, runs));
        };
        self.objects.iter().for_each(|(name, &pinned)| add(name.as_name(), pinned));
        plan.objects.iter().filter(|it| self.of(&it.0.to_buf()) == 0).for_each(|it| add(it.0, 0));
        all
    }
}

#[cfg(test)]
mod tests {
    use cairn_config::Config;

    use super::*;

    fn fixture() -> Pins {
        Pins::load(
            &Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../tests/fixtures/state/version-1"),
        )
        .unwrap()
    }

    #[test]
    fn the_fixture_of_version_1_opens_whole() {
        assert_eq!(fixture().list(), [("/film".into(), 3), ("/films/b".into(), 2)]);
        assert_eq!(
            fixture().replacing(&["/film".into()], &[]).unwrap().list(),
            [("/films/b".into(), 2)]
        );
    }

    #[test]
    fn pins_come_first_and_the_plan_gets_the_rest() {
        let text = r#"{"version":1,"router":"a","objects":[["/film",[[0,2,"c"],[2,5,null],[5,9,"c"]]],["/z",[[0,4,null]]]],"next_hops":[["c","b"]]}"#;
        let config = Config::from_text("r.toml".as_ref(), "name = 'a'").unwrap();
        let all = fixture()
            .over(&Placement::new(&serde_json::from_str(text).unwrap(), &config, 8).unwrap(), 8);
        assert_eq!(
            Vec::from_iter(all.held()),
            [("/z".into(), 1), ("/film".into(), 5), ("/films/b".into(), 2)]
        );
        assert_eq!((all.here, all.elsewhere), (8, 4));
    }
}
