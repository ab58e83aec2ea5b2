//! The routers that are measured, and what they are asked.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use cairn_engine::{Caching, Engine, EngineConfig};
use cairn_tables::{
    FaceId, FibWriter, Holder, NextHop, PlanWriter, Samples, Sketch, StoreSettings, Strategy,
    Tables, settings_snapshot,
};
use cairn_wire::{NameBuf, RouterId};
use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::rig::{PRODUCER, Requests};
use crate::{Names, Rig};

const KEY: u64 = 0x9e37_79b9_7f4a_7c15;
const EXPONENT: f64 = 0.8;
/// Zipf traffic is for a catalogue of so many times the store.
const CATALOGUE: u32 = 10;
/// With its features on, a router has so many peers and a plan of so many objects.
const PEERS: u32 = 4;
const PLANNED: u32 = 100_000;
/// What peers hold starts here, beyond what is asked for.
const ELSEWHERE: u32 = 1 << 31;
/// What 10 GbE holds over 20 ms.
const PENDING: u32 = 20_000;
/// Beside the routes for the load, a router has these for itself.
const OWN_ROUTES: [&str; 6] = [
    "/localhost/nfd",
    "/localhost/cairn",
    "/localhop/nfd/rib",
    "/localhop/cairn/link",
    "/localhop/cairn/trace",
    "/cairn/router/bench/ping",
];
/// The strategy choices of NFD's sample config, and of a routing daemon.
const STRATEGIES: [(&str, Strategy); 5] = [
    ("/", Strategy::BestRoute),
    ("/localhost", Strategy::Multicast),
    ("/localhost/nfd", Strategy::BestRoute),
    ("/ndn/broadcast", Strategy::Multicast),
    ("/localhop/ndn/nlsr/sync", Strategy::Multicast),
];

/// What the consumer asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Workload {
    /// A new chunk each time, from a producer so far away that 20,000 Interests are pending.
    Miss,
    /// A quarter of what the store holds, in turn.
    Hit,
    /// Chunks whose popularity has the exponent 0.8, out of ten times as many as the store holds.
    Zipf,
}

/// One router and its load.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Setup {
    /// See [`Workload`].
    pub workload: Workload,
    /// Bytes of content in each Data packet.
    pub payload: usize,
    /// The packets in its store.
    pub stored: u32,
    /// Its routes.
    pub routes: u32,
    /// Its engines.
    pub workers: u32,
    /// The cached bit, neighbour search, a plan and the counting of demand.
    pub features: bool,
}

impl Setup {
    /// One engine with the default store, a thousand routes and 1 KiB Data.
    pub fn new(workload: Workload) -> Self {
        Self { workload, payload: 1024, stored: 1 << 16, routes: 1000, workers: 1, features: false }
    }

    /// A rig for each engine. Their stores are full.
    pub fn start(&self) -> Result<Vec<Rig>> {
        let (mut rigs, requests) = (self.empty(0)?, self.requests());
        rigs.iter_mut().for_each(|rig| self.warm_up(rig, requests.clone()));
        for (number, face) in (1..).zip(self.peers()) {
            let pages = self.digest_of_peer(number)?;
            rigs[0].tell(Duration::ZERO, face, &pages);
        }
        Ok(rigs)
    }

    pub(crate) fn warm_up(&self, rig: &mut Rig, requests: Requests) {
        rig.requests = requests;
        rig.pending = if self.workload == Workload::Miss { PENDING as usize } else { 0 };
        let rounds = if self.workload == Workload::Zipf { 4 } else { 2 };
        rig.run(u64::from(self.stored) * rounds + 2 * rig.pending as u64);
    }

    fn peers(&self) -> impl Iterator<Item = FaceId> {
        (PRODUCER.0 + 1..).map(FaceId).take(if self.features { PEERS as usize } else { 0 })
    }

    pub(crate) fn empty(&self, router: u64) -> Result<Vec<Rig>> {
        let (mut config, names) =
            (EngineConfig::new(RouterId(router + 1), KEY), Names { sites: self.routes });
        (config.store_capacity, config.steering.workers) = (self.stored as usize, self.workers);
        // As on a router. Nobody reads the ring, and one name in sixteen is what a usual store has.
        let samples = Arc::new(Samples::new(self.workers as usize)?);
        samples.set_level(4);
        config.samples = Some(samples);
        let (mut routes, mut plan) =
            (FibWriter::new(config.hasher), PlanWriter::new(config.hasher));
        for site in 0..self.routes {
            routes.add(&Names::site(site), NextHop { face: PRODUCER, cost: 0 })?;
        }
        for prefix in OWN_ROUTES {
            routes.add(&prefix.parse()?, NextHop { face: FaceId::CONTROL, cost: 0 })?;
        }
        let prefixes =
            STRATEGIES.iter().map(|it| it.0.parse()).collect::<Result<Vec<NameBuf>, _>>()?;
        let strategies = prefixes.iter().map(NameBuf::as_name).zip(STRATEGIES.map(|it| it.1));
        let store = StoreSettings { capacity: self.stored, admit: true, serve: true };
        let settings = settings_snapshot(config.hasher, store, strategies)?;
        if self.features {
            config.caching = Caching::named("nbsc").context("there is no such strategy")?;
            (config.caching.expiry, config.peers) =
                (Some(Duration::from_secs(86_400)), self.peers().collect());
            config.sketch = Some(Sketch::new(self.workers as usize, 1 << 14)?.into());
            for object in 0..PLANNED {
                plan.object(names.object(object).as_name(), &[(0..Names::CHUNKS, Holder::Here)])?;
            }
        }
        let tables = Tables::empty(config.hasher)
            .with(routes.snapshots()?)?
            .with([plan.finish()?, settings])?;
        let rig = |(worker, engine)| {
            Rig::new(engine, tables.clone(), (config.steering, worker), (names, self.payload))
        };
        Ok((0..).zip(Engine::for_router(&config)?).map(rig).collect())
    }

    pub(crate) fn requests(&self) -> Requests {
        let all: Arc<[u32]> = match self.workload {
            Workload::Miss => return Requests::Counting(0),
            Workload::Hit => (0..self.stored / 4).collect(),
            Workload::Zipf => {
                let (mut random, chunks) =
                    (Xoshiro256PlusPlus::seed_from_u64(1), CATALOGUE * self.stored);
                let law = Zipf::new(chunks.into(), EXPONENT).expect("the catalogue is not empty");
                (0..(16 * self.stored).max(1 << 18))
                    .map(|_| random.sample(law) as u32 - 1)
                    .collect()
            }
        };
        Requests::Cycle(all, 0)
    }

    /// The pages that a router of the same kind sends when its store is full of other chunks.
    fn digest_of_peer(&self, router: u64) -> Result<Vec<Vec<u8>>> {
        let mut rig = Self { payload: 8, workers: 1, ..*self }.empty(router)?.swap_remove(0);
        rig.requests = Requests::Counting(ELSEWHERE + router as u32 * 2 * self.stored);
        rig.run(self.stored.into());
        rig.sink.digests = Some(Vec::new());
        (0..3000).for_each(|_| rig.tell(Duration::from_millis(1), PRODUCER, &[]));
        Ok(rig.sink.digests.unwrap_or_default())
    }
}
