//! What consumers and origins both know: the right bytes for each name, and who waits for it.

use std::collections::HashMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use cairn_input::InputError;
use cairn_model::{ObjectId, RouterId, Scenario};
use cairn_tables::{Shaping, common_hash};
use cairn_wire::{DataBuilder, LpFields, Name, NameBuf};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::claims::Claims;
use crate::lab::{Route, links};

const MAX_OBJECTS: usize = 1_000_000;
/// Longer names would not fit a frame beside the content.
const MAX_NAME: usize = 160;
const FRESHNESS_MS: u64 = 86_400_000;

#[derive(Debug)]
pub(in crate::lab) struct Content {
    pub scenario: Scenario,
    names: Vec<NameBuf>,
    objects: HashMap<NameBuf, ObjectId>,
    pub claims: Claims,
    dead: Vec<AtomicBool>,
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
            names,
        })
    }

    /// Of each object.
    pub fn names(&self) -> &[NameBuf] {
        &self.names
    }

    /// Of all objects together.
    pub fn chunks(&self) -> u64 {
        let catalogue = self.scenario.catalogue();
        catalogue.objects().map(|object| u64::from(catalogue.chunks(object))).sum()
    }

    pub fn chunk_name(&self, object: ObjectId, chunk: u32) -> NameBuf {
        self.names[object.index()].clone().with_segment(chunk.into())
    }

    /// The object that has a chunk of this name.
    pub fn object_of(&self, name: Name<'_>) -> Option<ObjectId> {
        let (object, chunk) = name.split_chunk()?;
        let object = *self.objects.get(&object.to_buf())?;
        (chunk < self.scenario.catalogue().chunks(object).into()).then_some(object)
    }

    /// The one right packet for a name.
    pub fn packet(&self, name: Name<'_>) -> Vec<u8> {
        let mut bytes = vec![0; links::content_bytes(&self.scenario)];
        Xoshiro256PlusPlus::seed_from_u64(common_hash(name)).fill_bytes(&mut bytes);
        let data = DataBuilder::new(name, &bytes).freshness_ms(FRESHNESS_MS);
        let chunks = self.object_of(name).map(|object| self.scenario.catalogue().chunks(object));
        chunks.map_or(data, |chunks| data.final_segment(u64::from(chunks) - 1)).build()
    }

    /// The frame that answers an Interest which came with `asked`.
    pub fn answer(&self, asked: &LpFields, name: Name<'_>) -> Vec<u8> {
        let mut fields = LpFields::default();
        fields.pit_token = asked.pit_token;
        fields.wrap(&self.packet(name))
    }

    pub fn is_dead(&self, router: RouterId) -> bool {
        self.dead[router.index()].load(Relaxed)
    }

    pub fn set_dead(&self, router: RouterId, dead: bool) {
        self.dead[router.index()].store(dead, Relaxed);
    }
}
