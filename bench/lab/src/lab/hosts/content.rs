//! What consumers and origins both know: the right bytes for each name, and who waits for it.

use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use cairn_input::InputError;
use cairn_model::{ObjectId, RouterId, Scenario};
use cairn_tables::{Shaping, common_hash};
use cairn_wire::tlv::{Element, types};
use cairn_wire::{Data, DataBuilder, LpFields, Name, NameBuf};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::claims::Claims;
use crate::lab::{Route, links};

const MAX_OBJECTS: usize = 1_000_000;
/// Longer names would not fit a frame beside the content.
const MAX_NAME: usize = 160;
const FRESHNESS_MS: u64 = 86_400_000;
/// A version is served for this long after the next, so that downloads under way can end.
const GRACE: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub(in crate::lab) struct Content {
    pub scenario: Scenario,
    names: Vec<NameBuf>,
    objects: HashMap<NameBuf, ObjectId>,
    pub claims: Claims,
    /// The chunks that origins have sent, to whomever.
    pub chunks_sent: AtomicU64,
    dead: Vec<AtomicBool>,
    /// Versions go by the time since then.
    start: Instant,
}

impl Content {
    pub fn new(scenario: &Scenario, shapings: &[Shaping]) -> Result<Self, InputError> {
        let (catalogue, fail) =
            (scenario.catalogue(), |why| InputError::new(scenario.path(), None, why));
        if catalogue.objects().len() > MAX_OBJECTS {
            return Err(fail(format!("a lab has at most {MAX_OBJECTS} objects; use `cairn sim`")));
        }
        let name = |object| match Route::prefix(&catalogue.name(object)) {
            Ok(name) if name.as_name().as_bytes().len() > MAX_NAME => {
                Err(fail(format!("in a lab a name has at most {MAX_NAME} bytes; shorten {name}")))
            }
            Ok(name) if name.as_name().is_internal() => {
                Err(fail(format!("routers keep {name} for themselves; rename that object")))
            }
            parsed => parsed.map_err(|why| fail(format!("{}: {why}", catalogue.name(object)))),
        };
        let names: Vec<_> = catalogue.objects().map(name).collect::<Result<_, _>>()?;
        Ok(Self {
            objects: names.iter().cloned().zip(catalogue.objects()).collect(),
            dead: scenario.topology().routers().map(|_| false.into()).collect(),
            scenario: scenario.clone(),
            claims: Claims::new(links::delays_from_origins(scenario, shapings)),
            chunks_sent: 0.into(),
            start: Instant::now(),
            names,
        })
    }

    /// Of each object.
    pub fn names(&self) -> &[NameBuf] {
        &self.names
    }

    /// The most that a store could hold. There is no end to versions and their metadata.
    pub fn chunks(&self) -> u64 {
        let catalogue = self.scenario.catalogue();
        if catalogue.versions().is_some() {
            return u64::MAX;
        }
        catalogue.objects().map(|object| u64::from(catalogue.chunks(object))).sum()
    }

    /// What the chunks of an object's latest version are named under.
    pub fn latest(&self, object: ObjectId) -> NameBuf {
        let name = self.names[object.index()].clone();
        match self.scenario.catalogue().versions() {
            Some(it) => name.with_version(it.latest(object, self.start.elapsed().as_secs_f64())),
            None => name,
        }
    }

    /// Of the latest version.
    pub fn chunk_name(&self, object: ObjectId, chunk: u32) -> NameBuf {
        self.latest(object).with_segment(chunk.into())
    }

    pub fn find(&self, object: Name<'_>) -> Option<ObjectId> {
        self.objects.get(&object.to_buf()).copied()
    }

    /// Whether the origin of `object` has the version of this chunk now.
    pub fn is_served(&self, object: ObjectId, chunk: Name<'_>) -> bool {
        let Some(versions) = self.scenario.catalogue().versions() else { return true };
        let now = self.start.elapsed();
        let [oldest, latest] =
            [now.saturating_sub(GRACE), now].map(|at| versions.latest(object, at.as_secs_f64()));
        let version = chunk.split_last().and_then(|it| it.0.split_last()?.1.number(types::VERSION));
        version.is_some_and(|it| (oldest..=latest).contains(&it))
    }

    /// The name by which a client asks for an object's latest version (RDR).
    pub fn metadata_name(&self, object: ObjectId) -> NameBuf {
        self.names[object.index()].clone().with_keyword(b"metadata")
    }

    /// The object that has this [`Self::metadata_name`].
    pub fn described_by(&self, name: Name<'_>) -> Option<ObjectId> {
        self.scenario.catalogue().versions()?;
        self.find(name.split_last()?.0).filter(|&it| self.metadata_name(it).as_name() == name)
    }

    pub fn metadata(&self, object: ObjectId) -> Vec<u8> {
        cairn_tools::put::metadata_packet(self.metadata_name(object), &self.latest(object))
    }

    /// The object and its latest version, if the packet is metadata.
    pub fn read_metadata(&self, data: &Data<'_>) -> Option<(ObjectId, NameBuf)> {
        let object = self.described_by(data.name().split_chunk()?.0)?;
        let latest = Name::parse(Element::parse_as(types::NAME, data.content()).ok()?.value);
        Some((object, latest.ok()?.to_buf()))
    }

    /// The object that has a chunk of this name.
    pub fn object_of(&self, name: Name<'_>) -> Option<ObjectId> {
        let (object, chunk) = name.split_chunk()?;
        let object = self.find(object)?;
        (chunk < self.scenario.catalogue().chunks(object).into()).then_some(object)
    }

    /// The one right packet for a name.
    pub fn packet(&self, name: Name<'_>) -> Vec<u8> {
        let mut bytes = vec![0; links::content_bytes(&self.scenario)];
        Xoshiro256PlusPlus::seed_from_u64(common_hash(name)).fill_bytes(&mut bytes);
        let versions = self.scenario.catalogue().versions();
        let freshness_ms = versions.map_or(FRESHNESS_MS, |it| (it.freshness_s * 1e3) as u64);
        let data = DataBuilder::new(name, &bytes).freshness_ms(freshness_ms);
        let chunks = self.object_of(name).map(|object| self.scenario.catalogue().chunks(object));
        chunks.map_or(data, |chunks| data.final_segment(u64::from(chunks) - 1)).build()
    }

    pub fn is_dead(&self, router: RouterId) -> bool {
        self.dead[router.index()].load(Relaxed)
    }

    pub fn set_dead(&self, router: RouterId, dead: bool) {
        self.dead[router.index()].store(dead, Relaxed);
    }
}

/// The frame that answers an Interest which came with `asked`.
pub(super) fn answer(asked: &LpFields, data: &[u8]) -> Vec<u8> {
    let mut fields = LpFields::default();
    fields.pit_token = asked.pit_token;
    fields.wrap(data)
}
