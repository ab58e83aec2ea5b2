//! The engines, their tables, and which of them work.

use cairn_engine::{Context, Engine, EngineConfig, Erasure, Search, Time};
use cairn_model::{ObjectId, Part, Request, RouterId};
use cairn_tables::{Counter, FaceId, Tables, router_id};
use cairn_wire::{CommonFields, Data, LpFields, NameBuf};
use hashbrown::HashMap;

use super::coders::Coders;
use super::wires::{Event, Fields, Frame, Note, Trip, Wires};
use crate::fabric::FIRST_PEER;
use crate::job::Job;
use crate::packets::{self, Chunk};
use crate::{SimError, tables};

/// Enough for one request at a time.
const FEW_PENDING: usize = 8;
/// The store's smallest block, which a simulated Data packet fits, and its page.
const BLOCK: usize = 32;
/// The same with coding, where a request has many inputs, and a packet is longer.
const CODED_PENDING: usize = 256;
const CODED_BLOCK: usize = 1024;
const PAGE: usize = 64 << 10;
/// The counters that a run reports.
const COUNTED: [Counter; 3] = [Counter::Detours, Counter::DetoursFailed, Counter::PendingFull];

struct Router {
    /// `None` while it has failed.
    engine: Option<Engine>,
    tables: Tables,
    /// The earliest wake that is on the agenda.
    wakes_at: u64,
    /// Its engine has been at work since its deadline was last asked for.
    stirred: bool,
    /// It has not fetched its assignment since it started.
    unfilled: bool,
    /// Of each file in its assignment, the version that it holds and how many chunks.
    versions: HashMap<u32, (u16, u32)>,
}

pub(crate) struct Routers<'a> {
    job: &'a Job<'a>,
    routers: Vec<Router>,
    stirred: Vec<RouterId>,
    /// The failures in force, which may repeat.
    failed: Vec<Part>,
    /// Added to the engines' own counts, this gives the measured ones.
    counts: [u64; COUNTED.len()],
    /// What neighbour search may need: digests, and the bytes of the largest.
    digests: (usize, usize),
    max_pit_entries: usize,
    coders: Option<Coders>,
    /// What a router of a coded plan is being filled with.
    wanted: Option<(RouterId, NameBuf)>,
    /// Of the latest Interest of a fill. These count down, and those of consumers up.
    nonce: u32,
}

impl<'a> Routers<'a> {
    pub fn new(job: &'a Job<'a>, wires: &mut Wires<'_>) -> Result<Self, SimError> {
        let (topology, settings) = (job.scenario.topology(), job.scenario.simulation());
        let is_calm = !settings.overlap && settings.failures.is_empty();
        let (routers, stirred, failed, counts, digests) = Default::default();
        let mut this = Self {
            job,
            routers,
            stirred,
            failed,
            counts,
            digests,
            max_pit_entries: match (is_calm, job.coding) {
                (true, None) => FEW_PENDING,
                (true, Some(_)) => CODED_PENDING,
                (false, _) => settings.max_pending as usize,
            },
            coders: Coders::new(job),
            wanted: None,
            nonce: 0,
        };
        if job.caching.search() == Search::Neighbours {
            let largest = topology.routers().max_by_key(|&it| job.scenario.cache(it));
            this.digests =
                (topology.routers().len(), largest.map_or(0, |it| this.config(it).digest_bytes()));
        }

        let mut assignments =
            job.plan.map(|plan| tables::assignments(job, plan)).transpose()?.into_iter().flatten();
        for (routes, members) in job.routes.iter().zip(tables::members(job, |_| true)?) {
            let tables = routes.with(assignments.next().into_iter().chain([members]))?;
            this.routers.push(Router {
                engine: None,
                tables,
                wakes_at: u64::MAX,
                stirred: false,
                unfilled: true,
                versions: HashMap::new(),
            });
        }
        topology.routers().try_for_each(|router| this.start(router))?;
        this.fill(wires);
        Ok(this)
    }

    pub fn config(&self, router: RouterId) -> EngineConfig {
        let Job { scenario, fabric, caching, seed, .. } = *self.job;
        let topology = scenario.topology();
        let mut config = EngineConfig::new(router_id(topology.name(router)), tables::KEY);
        config.seed = seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ config.router.0;
        config.store_capacity = self.job.capacity(router);
        let (block, pages) = self.job.coding.map_or((BLOCK, 2), |_| (CODED_BLOCK, 32));
        config.store_bytes = Some(config.store_capacity * block + pages * PAGE);
        config.store_by_prefix = false;
        config.caching = caching;
        if caching.name() == "cl4m" {
            config.caching.centrality = topology.betweenness()[router.index()];
        }
        let neighbours = topology.neighbours(router).len();
        config.peers = (FIRST_PEER.0..).map(FaceId).take(neighbours).collect();
        config.max_digests = if caching.radius == 1 { neighbours } else { self.digests.0 };
        config.max_digest_bytes = config.max_digests * self.digests.1;
        config.pending_capacity = self.max_pit_entries;
        config.detour_timeout = fabric.detour_timeout;
        config.reports_uses =
            scenario.catalogue().versions().is_some_and(|it| it.update_s.is_some());
        config
    }

    fn start(&mut self, router: RouterId) -> Result<(), SimError> {
        let engine = Engine::for_router(&self.config(router)).map_err(SimError::Memory)?.pop();
        let it = &mut self.routers[router.index()];
        (it.engine, it.unfilled) = (engine, true);
        self.coders.iter_mut().for_each(|coders| coders.restart(self.job, router));
        self.stir(router);
        Ok(())
    }

    #[inline]
    fn stir(&mut self, router: RouterId) {
        if !std::mem::replace(&mut self.routers[router.index()].stirred, true) {
            self.stirred.push(router);
        }
    }

    #[inline(always)]
    fn with_engine<'w>(
        &mut self,
        wires: &mut Wires<'w>,
        router: RouterId,
        trip: Trip,
        work: impl FnOnce(&mut Engine, &mut Context<'_, Wires<'w>>),
    ) {
        self.stir(router);
        (wires.router, wires.trip) = (router, trip);
        if let Router { engine: Some(engine), tables, .. } = &mut self.routers[router.index()] {
            work(engine, &mut Context { tables, now: Time(wires.now), io: wires });
        }
    }

    #[inline]
    pub fn engine(&self, router: RouterId) -> Option<&Engine> {
        self.routers[router.index()].engine.as_ref()
    }

    /// Has a request's first router begin to look its first chunk up. Returns the hash of that name.
    #[inline]
    pub fn prefetch(&self, request: &Request) -> Option<u64> {
        let origin = self.job.scenario.catalogue().origin(request.object);
        let chunk = Chunk { object: request.object.index() as u32, index: 0, version: 0 };
        let (interest, _) = packets::interest(origin, chunk, 0, 0, self.job.plan.is_some());
        Some(self.engine(request.client)?.prefetch_name(packets::name_of(&interest)))
    }

    /// Gives a router an Interest from its client or its control process.
    #[inline]
    pub fn express(
        &mut self,
        wires: &mut Wires<'_>,
        (router, face): (RouterId, FaceId),
        chunk: Chunk,
        nonce: u32,
        trip: Trip,
    ) {
        let catalogue = self.job.scenario.catalogue();
        let object = catalogue.object(chunk.object as usize);
        let origin = object.and_then(|it| catalogue.origin(it));
        let (lifetime_ms, segmented) = (self.job.fabric.timeout_ms, self.job.plan.is_some());
        if let Some(object) = object.filter(|_| self.coders.is_some()) {
            let name = (packets::object_name(origin, object), chunk.index);
            return self.express_by_name(wires, (router, face), name, nonce, trip);
        }
        let (interest, len) = packets::interest(origin, chunk, nonce, lifetime_ms, segmented);
        self.with_engine(wires, router, trip, |engine, cx| {
            engine.receive_common(cx, face, &CommonFields::NONE, &interest[..len])
        });
    }

    fn express_by_name(
        &mut self,
        wires: &mut Wires<'_>,
        (router, face): (RouterId, FaceId),
        (object, index): (NameBuf, u32),
        nonce: u32,
        trip: Trip,
    ) {
        self.wanted = wires.filling.then(|| (router, object.clone().with_segment(index.into())));
        self.coders.iter_mut().for_each(|coders| coders.request = coders.request.wrapping_add(1));
        let interest = packets::shortest_interest(object, index, nonce, self.job.fabric.timeout_ms);
        self.with_engine(wires, router, trip, |engine, cx| {
            engine.receive(cx, face, LpFields::default(), &interest)
        });
    }

    #[inline(always)]
    pub fn deliver(&mut self, wires: &mut Wires<'_>, frame: Box<Frame>) {
        let channel = &self.job.fabric.channels[frame.channel];
        match channel.face {
            _ if wires.carried[frame.channel].down => return wires.lose(frame),
            Some(face) => {
                self.with_engine(wires, channel.to, frame.trip, |engine, cx| match &frame.fields {
                    Fields::Common(fields) => {
                        engine.receive_common(cx, face, fields, &frame.packet)
                    }
                    Fields::Any(fields) => engine.receive(cx, face, *fields, &frame.packet),
                })
            }
            None => {
                (wires.router, wires.trip) = (channel.to, frame.trip);
                wires.produce(&frame);
            }
        }
        wires.spare.push(frame);
    }

    /// Delivers all that arrives at this moment.
    #[inline]
    pub fn settle(&mut self, wires: &mut Wires<'_>) {
        loop {
            while let Some(frame) = wires.ready.pop_front() {
                self.deliver(wires, frame);
            }
            if self.coders.is_none() || self.pass_note(wires).is_none() {
                return;
            }
        }
    }

    /// Moves one packet between an engine and its coder, if there is any.
    fn pass_note(&mut self, wires: &mut Wires<'_>) -> Option<()> {
        if let Some(note) = wires.notes.as_mut()?.pop_front() {
            let is_it = |(router, name): &mut (RouterId, NameBuf)| {
                *router == note.router
                    && Data::parse(&note.packet).is_ok_and(|it| it.name() == name.as_name())
            };
            wires.filled += u64::from(self.wanted.take_if(is_it).is_some());
            self.coders.as_mut()?.receive(note, wires.now);
        } else {
            let Note { router, trip, fields, packet } = self.coders.as_mut()?.sent.pop()?;
            self.with_engine(wires, router, trip, |engine, cx| {
                engine.receive(cx, FaceId::CONTROL, fields, &packet)
            });
        }
        Some(())
    }

    #[inline]
    pub fn set_alarms(&mut self, wires: &mut Wires<'_>) {
        for router in self.stirred.drain(..) {
            let it = &mut self.routers[router.index()];
            it.stirred = false;
            let engine = it.engine.as_ref().and_then(Engine::next_deadline).map(|Time(due)| due);
            let coder = self.coders.as_ref().and_then(|coders| coders.due(router));
            if let Some(due) = engine.into_iter().chain(coder).min()
                && due.max(wires.now) < it.wakes_at
            {
                it.wakes_at = due.max(wires.now);
                wires.agenda.add(it.wakes_at, Event::Wake(router));
            }
        }
    }

    pub fn wake(&mut self, wires: &mut Wires<'_>, router: RouterId) {
        // An alarm that an earlier one has replaced is ignored.
        if self.routers[router.index()].wakes_at == wires.now {
            self.routers[router.index()].wakes_at = u64::MAX;
            let trip = Trip { measured: wires.measuring, ..Trip::default() };
            self.with_engine(wires, router, trip, |engine, cx| engine.tick(cx));
            self.coders.iter_mut().for_each(|coders| coders.drive(router, trip, wires.now));
        }
    }

    fn fill(&mut self, wires: &mut Wires<'_>) {
        let Some(plan) = self.job.plan else { return };
        wires.filling = true;
        let routers = self.job.scenario.topology().routers();
        for router in Vec::from_iter(routers.filter(|it| self.routers[it.index()].unfilled)) {
            let (before, mut wanted) = (wires.filled, 0);
            for name in self.job.coding.iter().flat_map(|it| &it.assignments[router.index()].1) {
                wanted += 1;
                let (nonce, trip) = (self.next_nonce(), Trip::default());
                self.express_by_name(
                    wires,
                    (router, FaceId::CONTROL),
                    (name.clone(), 0),
                    nonce,
                    trip,
                );
                self.settle(wires);
            }
            for &(object, chunks) in plan.holdings(router).iter().filter(|it| !self.job.codes(it.0))
            {
                wanted += u64::from(chunks);
                self.fetch(wires, router, object, chunks);
            }
            self.routers[router.index()].unfilled = wires.filled - before < wanted;
        }
        wires.filling = false;
    }

    fn next_nonce(&mut self) -> u32 {
        self.nonce = self.nonce.wrapping_sub(1);
        self.nonce
    }

    /// Has a router pin the first `chunks` of an object's latest version, in place of any other.
    fn fetch(&mut self, wires: &mut Wires<'_>, router: RouterId, object: ObjectId, chunks: u32) {
        let (catalogue, it) = (self.job.scenario.catalogue(), &mut self.routers[router.index()]);
        let first = Chunk::latest(catalogue, object, wires.now + wires.skipped);
        if first.version > 0
            && let Some((version, _)) = it.versions.insert(first.object, (first.version, chunks))
            && let Some(engine) = it.engine.as_mut().filter(|_| version != first.version)
        {
            let old = packets::version_name(catalogue.origin(object), Chunk { version, ..first });
            let mut erasure = Erasure::new(old, u64::MAX);
            while !engine.erase(&mut erasure) {}
        }
        for chunk in (0..chunks).map(|index| Chunk { index, ..first }) {
            let nonce = self.next_nonce();
            self.express(wires, (router, FaceId::CONTROL), chunk, nonce, Trip::default());
            self.settle(wires);
        }
    }

    /// Like a live router, one that is asked for a file of its assignment looks for a new version.
    pub fn keep_up(&mut self, wires: &mut Wires<'_>, router: RouterId, asked: Chunk) {
        let catalogue = self.job.scenario.catalogue();
        if let Some(&(held, chunks)) = self.routers[router.index()].versions.get(&asked.object)
            && let Some(object) = catalogue.object(asked.object as usize)
            && held != Chunk::latest(catalogue, object, wires.now + wires.skipped).version
        {
            wires.filling = true;
            self.fetch(wires, router, object, chunks);
            wires.filling = false;
        }
    }

    fn is_up(&self, link: usize) -> bool {
        let ends = &self.job.scenario.topology().links()[link];
        let parts = [Part::Link(link), Part::Router(ends.source), Part::Router(ends.target)];
        !parts.iter().any(|part| self.failed.contains(part))
    }

    /// The neighbours notice at once, as they would a lost carrier. Routes follow later.
    pub fn set_failed(
        &mut self,
        wires: &mut Wires<'_>,
        part: Part,
        failed: bool,
    ) -> Result<(), SimError> {
        match self.failed.iter().position(|&other| other == part) {
            Some(at) if !failed => _ = self.failed.swap_remove(at),
            _ => self.failed.push(part),
        }
        for (channel, carried) in self.job.fabric.channels.iter().zip(&mut wires.carried) {
            carried.down = channel.link.is_some_and(|link| !self.is_up(link));
        }
        let Part::Router(router) = part else { return Ok(()) };
        if !self.failed.contains(&part) {
            return self.start(router);
        }
        if let Some(mut engine) = self.routers[router.index()].engine.take() {
            self.counts = add_counts(self.counts, &mut engine);
        }
        Ok(())
    }

    pub fn reroute(&mut self, wires: &mut Wires<'_>) -> Result<(), SimError> {
        let up: Vec<_> =
            (0..self.job.scenario.topology().links().len()).map(|it| self.is_up(it)).collect();
        let routes = tables::routes(self.job.scenario, |link| up[link])?;
        let members = tables::members(self.job, |link| up[link])?;
        for (router, (routes, members)) in
            self.routers.iter_mut().zip(routes.into_iter().zip(members))
        {
            router.tables = router.tables.with(routes.into_iter().chain([members]))?;
        }
        self.fill(wires);
        Ok(())
    }

    pub fn begin_measuring(&mut self) {
        self.counts = Default::default();
        self.counts = self.counts().map(u64::wrapping_neg);
    }

    /// In the order of [`COUNTED`].
    pub fn counts(&mut self) -> [u64; COUNTED.len()] {
        self.routers.iter_mut().filter_map(|it| it.engine.as_mut()).fold(self.counts, add_counts)
    }

    /// Combinations are left out.
    pub fn stored(&self, router: RouterId) -> impl Iterator<Item = Chunk> {
        let stored = self.routers[router.index()].engine.iter().flat_map(Engine::stored);
        stored.filter(|packet| packets::is_chunk(packet)).map(packets::chunk_of)
    }
}

fn add_counts(counts: [u64; COUNTED.len()], engine: &mut Engine) -> [u64; COUNTED.len()] {
    std::array::from_fn(|at| counts[at].wrapping_add(engine.counters()[COUNTED[at]]))
}
