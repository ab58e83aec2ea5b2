//! Putting a router's assignment into effect.

mod neighbours;
mod objects;
pub(crate) mod pins;
mod planned;
#[cfg(feature = "probes")]
pub(crate) mod probe;
mod saved;
mod verifier;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Range;

use cairn_coding::CodedAssignment;
use cairn_config::Config;
use cairn_tables::{
    Fill, Holder, MAX_DEPTH, NameHasher, PlanWriter, Snapshot, TableError, router_id,
};
use cairn_wire::{Name, NameBuf, RouterId};

use self::neighbours::Neighbours;
use self::objects::{Objects, Run};
pub(crate) use self::planned::{Planned, Source};
pub(crate) use cairn_admin::assignment::SavedAssignment;

/// A chunk's name, with its version and segment, must still fit an Interest.
const MAX_NAME: usize = 8000;

/// An assignment that has been checked.
#[derive(Debug, Default)]
struct Placement {
    objects: Objects,
    next_hops: Vec<(String, String)>,
    /// The routers that are asked for anything, each with the neighbour on the way there.
    needed: Vec<(String, String)>,
    coded: CodedAssignment,
    /// See [`SavedAssignment::prefetched`].
    prefetched: Option<BTreeSet<NameBuf>>,
    serial: u64,
    here: u64,
    elsewhere: u64,
    decoded: u64,
}

fn object_name(object: &str) -> Result<NameBuf, String> {
    let name: NameBuf = object.parse().map_err(|error| format!("{error}"))?;
    let (depth, len) = (name.as_name().components().count(), name.as_name().as_bytes().len());
    if !(1..=MAX_DEPTH).contains(&depth) || len > MAX_NAME {
        return Err(format!("`{object}` cannot name an object; use 1 to {MAX_DEPTH} components"));
    }
    Ok(name)
}

fn add(
    objects: &mut Objects,
    object: &str,
    runs: impl IntoIterator<Item = Run>,
) -> Result<(), String> {
    let name = object_name(object)?;
    let twice = || format!("`{object}` is in the plan under two spellings; keep only one");
    objects.insert(name.as_name(), runs).then_some(()).ok_or_else(twice)
}

impl Placement {
    pub fn new(
        assignment: &SavedAssignment,
        config: &Config,
        capacity: usize,
    ) -> Result<Self, String> {
        if assignment.router != config.name {
            let (other, name) = (&assignment.router, &config.name);
            return Err(format!(
                "the assignment is for `{other}`, and this router is `{name}`; install its own"
            ));
        }
        let mut this =
            Self { objects: Objects::with_capacity(assignment.objects.len()), ..Self::default() };
        let mut holders = BTreeSet::from_iter(assignment.coded.routers());
        for (object, runs) in &assignment.objects {
            let runs = runs.iter().map(|run| {
                let total = if run.2.is_some() { &mut this.elsewhere } else { &mut this.here };
                *total += run.chunks().len() as u64;
                holders.extend(run.2.as_deref());
                (run.chunks(), run.2.as_deref().map(router_id).map_or(Holder::Here, Holder::Router))
            });
            add(&mut this.objects, object, runs)?;
        }
        for (object, chunks) in assignment.coded.decoded() {
            this.decoded += chunks.len() as u64;
            add(&mut this.objects, object, [(chunks, Holder::Coded)])?;
        }
        let on_the_way =
            assignment.next_hops.iter().filter(|(to, _)| holders.contains(to.as_str()));
        this.needed = on_the_way.cloned().collect();
        let capacity = config.most_pins(capacity);
        if this.here > capacity as u64 {
            let chunks = this.here;
            return Err(format!(
                "the plan pins {chunks} chunks here, and the store holds {capacity}; raise \
                 `capacity` under [store], or plan with a smaller cache"
            ));
        }
        let (next_hops, coded) = (assignment.next_hops.clone(), assignment.coded.clone());
        let names = |all: &Vec<String>| all.iter().filter_map(|it| it.parse().ok()).collect();
        let prefetched = assignment.prefetched.as_ref().map(names);
        Ok(Self { next_hops, coded, prefetched, serial: assignment.serial, ..this })
    }

    pub fn snapshot(
        &self,
        hasher: NameHasher,
        neighbours: &Neighbours,
        fill: Fill,
    ) -> Result<Snapshot, TableError> {
        let mut writer = PlanWriter::new(hasher);
        writer.fill(fill);
        if self.prefetched.is_some() {
            writer.keep_passing();
        }
        for (name, runs) in self.objects.iter() {
            writer.object(name, runs)?;
        }
        let planned = self.next_hops.iter();
        let planned = planned.filter_map(|(to, by)| Some((to, neighbours.towards(to, by)?)));
        for (router, face) in HashMap::<_, _>::from_iter(planned.chain(neighbours.on_map())) {
            writer.router(router_id(router), face);
        }
        writer.finish()
    }

    /// The chunks to pin.
    pub fn own(&self) -> impl Iterator<Item = (NameBuf, Vec<Range<u32>>)> {
        let own = self.objects.iter().filter_map(|(name, runs)| {
            let own = runs.iter().filter(|(_, holder)| *holder == Holder::Here);
            let own = Vec::from_iter(own.map(|(chunks, _)| chunks.clone()));
            (!own.is_empty()).then(|| (name.to_buf(), own))
        });
        BTreeMap::from_iter(own).into_iter()
    }

    /// Another router that this assignment gets some of an object from.
    pub fn other_holder(&self, object: Name<'_>) -> Option<RouterId> {
        self.objects.get(object)?.iter().find_map(|run| match run.1 {
            Holder::Router(router) => Some(router),
            _ => None,
        })
    }

    pub fn held(&self) -> impl Iterator<Item = (String, u32)> {
        let plain = self.own().filter(|(name, _)| !name.as_name().is_coded());
        let count = |runs: Vec<Range<u32>>| runs.iter().map(|run| run.len() as u32).sum();
        let plain = plain.map(move |(name, runs)| (name.to_string(), count(runs)));
        plain.chain(self.coded.held().iter().cloned())
    }

    pub fn unknown_neighbours(&self, known: &Neighbours) -> impl Iterator<Item = &String> {
        let lost = self.needed.iter().filter(|(to, by)| known.is_needed(to, by));
        BTreeSet::from_iter(lost.map(|(_, neighbour)| neighbour)).into_iter()
    }
}
