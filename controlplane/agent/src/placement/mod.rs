//! Putting a router's share of a plan into effect.

mod filler;
mod neighbours;
mod planned;
mod saved;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use cairn_config::Config;
use cairn_tables::{Fill, Holder, Image, MAX_DEPTH, NameHasher, PlanWriter, TableError, router_id};
use cairn_wire::NameBuf;

use self::filler::Filler;
use self::neighbours::Neighbours;
pub(crate) use self::planned::Planned;
pub(crate) use self::saved::SavedShare;
use crate::admin::PlanStatus;

/// A chunk's name, with its version and segment, must still fit an Interest.
const MAX_NAME: usize = 8000;

/// A share that has been checked.
#[derive(Debug, Default)]
struct Placement {
    objects: BTreeMap<NameBuf, Vec<(Range<u32>, Holder)>>,
    next_hops: Vec<(String, String)>,
    /// The neighbours that lie on the way to some copy.
    needed: BTreeSet<String>,
    here: u64,
    elsewhere: u64,
}

impl Placement {
    pub fn new(share: &SavedShare, config: &Config, capacity: usize) -> Result<Self, String> {
        if share.router != config.name {
            let (other, name) = (&share.router, &config.name);
            return Err(format!(
                "the share is for `{other}`, and this router is `{name}`; install its own"
            ));
        }
        let mut this = Self { next_hops: share.next_hops.clone(), ..Self::default() };
        let mut holders = BTreeSet::new();
        for (object, runs) in &share.objects {
            let name: NameBuf = object.parse().map_err(|error| format!("{error}"))?;
            let (depth, len) =
                (name.as_name().components().count(), name.as_name().as_bytes().len());
            if !(1..=MAX_DEPTH).contains(&depth) || len > MAX_NAME {
                return Err(format!(
                    "`{object}` cannot name an object; use 1 to {MAX_DEPTH} components"
                ));
            }
            let runs = runs.iter().map(|run| {
                let total = if run.2.is_some() { &mut this.elsewhere } else { &mut this.here };
                *total += run.chunks().len() as u64;
                holders.extend(run.2.as_deref());
                (run.chunks(), run.2.as_deref().map(router_id).map_or(Holder::Here, Holder::Router))
            });
            if this.objects.insert(name, runs.collect()).is_some() {
                return Err(format!(
                    "`{object}` is in the plan under two spellings; keep only one"
                ));
            }
        }
        let on_the_way = share.next_hops.iter().filter(|(to, _)| holders.contains(to.as_str()));
        this.needed = on_the_way.map(|(_, neighbour)| neighbour.clone()).collect();
        if this.here > capacity as u64 {
            let chunks = this.here;
            return Err(format!(
                "the plan pins {chunks} chunks here, and the store holds {capacity}; raise \
                 `capacity` under [store], or plan with a smaller cache"
            ));
        }
        Ok(this)
    }

    pub fn image(
        &self,
        hasher: NameHasher,
        neighbours: &Neighbours,
        fill: Fill,
    ) -> Result<Image, TableError> {
        let mut writer = PlanWriter::new(hasher);
        writer.fill(fill);
        for (name, runs) in &self.objects {
            writer.object(name.as_name(), runs)?;
        }
        for (router, neighbour) in &self.next_hops {
            if let Some(face) = neighbours.face(neighbour) {
                writer.router(router_id(router), face);
            }
        }
        writer.finish()
    }

    pub fn filler(&self) -> Filler {
        Filler::new(self.objects.iter().map(|(name, runs)| {
            let own = runs.iter().filter(|(_, holder)| *holder == Holder::Here);
            (name.clone(), own.map(|(chunks, _)| chunks.clone()).collect())
        }))
    }

    pub fn unknown_neighbours(&self, known: &Neighbours) -> impl Iterator<Item = &String> {
        self.needed.iter().filter(|name| known.face(name).is_none())
    }

    pub fn status(&self, fetched: u64, neighbours: &Neighbours) -> PlanStatus {
        PlanStatus {
            chunks: self.here,
            fetched,
            elsewhere: self.elsewhere,
            unknown_neighbours: self.unknown_neighbours(neighbours).cloned().collect(),
        }
    }
}
