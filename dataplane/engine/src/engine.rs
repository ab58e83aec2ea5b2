use std::io;
use std::sync::Arc;

use cairn_steer::MAX_WORKERS;
use cairn_tables::greedy::Shortcuts;
use cairn_tables::{Counter, Counters, FaceId, Prefixes, Section};
use cairn_wire::{CommonFields, LpFields, MAX_PACKET, Name, Packet};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::admission::Admission;
use crate::burst::BurstHashes;
use crate::containers::Sweep;
use crate::io::Step;
use crate::meter::Meter;
use crate::name_table::{NameTable, name_hash};
use crate::neighbours::Exchange;
use crate::pipeline::{Allowances, Arrival, MAX_NEXT_HOPS, Received, Reuse, Searches, Uses};
use crate::pit::Pit;
use crate::shared::Shared;
use crate::store::{Disk, Part, Store, StoreMemory};
use crate::strategy::{self, Forwarding};
use crate::{Context, EngineConfig, Io, Message, Time};

/// No more timers than this fire between two bursts of packets.
const MAX_TIMERS: usize = 256;
/// Lines in the cache of next hops: one for each router of the largest map.
const SHORTCUTS: usize = 1 << 13;

/// One worker's forwarder.
#[derive(Debug)]
pub struct Engine {
    pub(crate) config: EngineConfig,
    pub(crate) worker: u32,
    pub(crate) shared: Arc<Shared>,
    pub(crate) names: NameTable,
    pub(crate) store: Store,
    pub(crate) pit: Pit,
    pub(crate) admission: Box<dyn Admission>,
    /// What that says, which never changes.
    pub(crate) marks_hits: bool,
    pub(crate) serves_transit: bool,
    /// Unless the store finds only exact names.
    pub(crate) searches: Option<Box<Searches>>,
    /// Only the first engine of a router that searches its neighbours has one.
    pub(crate) exchange: Option<Box<Exchange>>,
    pub(crate) uses: Option<Box<Uses>>,
    pub(crate) random: Xoshiro256PlusPlus,
    pub(crate) counters: Counters,
    pub(crate) meter: Meter,
    /// The packets that have taken the general path.
    #[cfg(test)]
    pub(crate) general: u64,
    pub(crate) strategies: Vec<Box<dyn Forwarding>>,
    pub(crate) allowances: Box<Allowances>,
    /// The store's switches, and the generation that they were read from.
    pub(crate) admits: bool,
    pub(crate) serves: bool,
    settings: u64,
    /// Pins are checked against each new plan, and PIT entries against new routes.
    pub(crate) pin_sweep: Sweep,
    pub(crate) route_sweep: Sweep,
    /// Those for flat names are checked against new mobility entries and coordinates.
    pub(crate) mobility_sweep: Sweep,
    /// The generation of the coordinates, and when hosts will have heard of their names.
    pub(crate) embedding: u64,
    pub(crate) settled_at: Time,
    pub(crate) shortcuts: Shortcuts,
    /// What the name table knows the packet in hand by.
    pub(crate) hash: u64,
    /// The hashes of the prefixes of its name, and of one of its hints.
    pub(crate) name: Prefixes,
    pub(crate) hint: Prefixes,
    /// Those of all names of a burst.
    pub(crate) burst_hashes: BurstHashes,
    /// Where the Interest in hand may go, best first.
    pub(crate) next_hops: Vec<FaceId>,
    /// An Interest as it goes out, one with another address, and a copy of a pending one.
    pub(crate) outgoing: Vec<u8>,
    pub(crate) addressed: Vec<u8>,
    pub(crate) recalled: Vec<u8>,
}

impl Engine {
    /// The engines of one router, one for each worker.
    pub fn for_router(config: &EngineConfig) -> io::Result<Vec<Self>> {
        Self::in_memory(config, None)
    }

    /// The same, with their stores in memory that may have packets already.
    #[doc(hidden)]
    pub fn in_memory(config: &EngineConfig, memory: Option<StoreMemory>) -> io::Result<Vec<Self>> {
        let largest = config.largest_store().max(config.pending_capacity);
        if !(1..=MAX_WORKERS).contains(&config.steering.workers)
            || largest > EngineConfig::MAX_CAPACITY
        {
            return Err(io::Error::other("the number of workers or a capacity is out of range"));
        }
        let mut parts = memory.into_iter().flat_map(|it| it.parts);
        let shared = Arc::new(Shared::new(config));
        let mut random = Xoshiro256PlusPlus::seed_from_u64(config.seed);
        let engine = |worker| {
            random.jump();
            let admission = config.caching.admission();
            // One more, since a new packet has its cell before the victim's is free.
            let mut names = NameTable::new(config.store_slots() + config.pending_capacity + 1);
            let part = parts.next().map_or_else(|| Part::private(config), Ok)?;
            Ok(Self {
                config: config.clone(),
                worker,
                shared: shared.clone(),
                store: Store::new(config, (shared.clone(), worker as usize), part, &mut names),
                names,
                pit: Pit::new(config.pending_capacity, shared.clone())?,
                marks_hits: admission.marks_hits(),
                serves_transit: admission.serves_transit(),
                admission,
                searches: config.store_by_prefix.then(Searches::new).transpose()?,
                exchange: (worker == 0 && shared.neighbours.is_some())
                    .then(|| Exchange::new(config).into()),
                uses: config.reports_uses.then(Uses::new),
                random: random.clone(),
                counters: Counters::default(),
                meter: Meter::new(config, worker),
                #[cfg(test)]
                general: 0,
                strategies: strategy::instances(config),
                allowances: Allowances::new(),
                admits: true,
                serves: true,
                settings: 0,
                pin_sweep: Sweep::default(),
                route_sweep: Sweep::default(),
                mobility_sweep: Sweep::default(),
                embedding: 0,
                settled_at: Time(0),
                shortcuts: Shortcuts::new(config.pending_capacity.min(SHORTCUTS)),
                hash: 0,
                name: Prefixes::new(config.hasher),
                hint: Prefixes::new(config.hasher),
                burst_hashes: BurstHashes::new(),
                next_hops: Vec::with_capacity(MAX_NEXT_HOPS),
                outgoing: Vec::with_capacity(MAX_PACKET + 16),
                addressed: Vec::with_capacity(MAX_PACKET),
                recalled: Vec::with_capacity(MAX_PACKET),
            })
        };
        (0..config.steering.workers).map(engine).collect()
    }

    /// Gives the store a second tier.
    #[doc(hidden)]
    pub fn set_disk(&mut self, disk: Box<dyn Disk>) {
        self.exchange.iter_mut().for_each(|exchange| exchange.sender.make_room_for_disk());
        self.store.set_disk(disk, self.config.store_slots());
    }

    /// Handles a whole packet from a face. Any engine of the router may be given any packet.
    #[inline]
    pub fn receive(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        face: FaceId,
        mut fields: LpFields,
        packet: &[u8],
    ) {
        match CommonFields::of(&fields) {
            Some(fields) => self.receive_common(cx, face, &fields, packet),
            None => self.receive_generally(cx, face, &mut fields, packet),
        }
    }

    /// The same for a packet that has only common fields.
    #[doc(hidden)]
    #[inline(never)]
    pub fn receive_common(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        face: FaceId,
        fields: &CommonFields,
        packet: &[u8],
    ) {
        let received = &Received { face, fields: *fields, packet };
        if !matches!(&self.classify(received), Some(it) if self.try_fast(cx, received, it, &mut Reuse::default()).is_some())
        {
            self.receive_generally(cx, face, &mut fields.into(), packet);
        }
    }

    /// Carries on with what another engine gave to [`Io::hand_off`].
    #[inline]
    pub fn take_over(&mut self, cx: &mut Context<'_, impl Io>, message: Message<'_>) {
        let Message { face, mut fields, errand: continuation, packet, found } = message;
        match continuation.0 {
            Step::Arrive => self.receive(cx, face, fields, packet),
            step => self.handle(cx, face, &mut fields, packet, step, found),
        }
    }

    #[inline]
    pub(crate) fn receive_generally(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        face: FaceId,
        fields: &mut LpFields,
        packet: &[u8],
    ) {
        self.handle(cx, face, fields, packet, Step::Arrive, &[]);
    }

    /// Makes this the name of the packet in hand.
    #[inline]
    pub(crate) fn take_in_hand(&mut self, name: Name<'_>) {
        self.name.fill(name);
        let whole = self.name.all()[self.name.depth()];
        self.hash = name_hash(self.config.hasher, name.as_bytes(), whole);
    }

    /// The general path. Fields and parsed packets are large, so they go on by reference.
    #[inline(never)]
    fn handle(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        face: FaceId,
        fields: &mut LpFields,
        packet: &[u8],
        step: Step,
        found: &[u8],
    ) {
        #[cfg(test)]
        (self.general += 1);
        if packet.len() > MAX_PACKET {
            cx.io.on_oversize(face, packet.len());
        }
        let packet = &Packet::parse(fields, packet);
        if let Ok(packet) = packet {
            self.take_in_hand(packet.data_name());
        }
        let Some(info) = cx.io.face(face) else { return self.count(Counter::NoFace) };
        // The control process makes detours of its own, to fetch a copy that a plan has moved.
        if !info.peer && face != FaceId::CONTROL {
            let trace = if info.local { fields.trace } else { 0 };
            fields.strip_peer_fields();
            fields.trace = trace;
        }
        let from = Arrival { face, info, fields };
        if (fields.next_hop.is_some() || fields.no_cache)
            && !packet.as_ref().is_ok_and(|packet| from.may_carry_fields(packet))
        {
            return self.count(Counter::Malformed);
        }
        let interest = match (packet, step) {
            (Err(_), _) => return self.count(Counter::Malformed),
            (Ok(Packet::Data(data)), Step::Deliver { remaining, decision }) => {
                return self.deliver(cx, &from, data, remaining, decision);
            }
            (Ok(Packet::Data(data)), _) => return self.on_data(cx, &from, data),
            (Ok(Packet::Interest(interest) | Packet::Nack(interest, _)), _) => interest,
        };
        if let Step::Search { remaining, distance } = step {
            return self.search(cx, &from, interest, remaining, (found, distance));
        }
        if let Step::FromDisk(find) = step {
            return self.on_disk_answer(cx, &from, interest, (found, find));
        }
        let owner = self.config.steering.owner(interest.data_name().as_bytes());
        if owner != self.worker {
            return self.hand_off(cx, owner, from.message(Step::Arrive, interest.wire()));
        }
        self.count(Counter::Packets);
        match fields.nack {
            Some(reason) => self.on_nack(cx, &from, interest, reason),
            None if self.has_arrived(interest) => self.on_arrived(cx, &from, interest),
            None => self.on_interest(cx, &from, interest),
        }
    }

    /// Does a bounded amount of what is due. Call it before each burst of packets, and at
    /// [`Self::next_deadline`].
    #[inline]
    pub fn tick(&mut self, cx: &mut Context<'_, impl Io>) {
        for _ in 0..MAX_TIMERS {
            let Some(slot) = self.pit.timers.pop_due(cx.now) else { break };
            if self.pit.is_in_use(slot) {
                self.on_timer(cx, slot);
            }
        }
        self.meter.tick(cx.now);
        let generation = cx.tables.generation(Section::Settings);
        if std::mem::replace(&mut self.settings, generation) != generation
            && let Some(store) = cx.tables.store_settings()
        {
            self.store.capacity = self.config.largest_store().min(store.capacity as usize);
            (self.admits, self.serves) = (store.admit, store.serve);
        }
        self.follow_new_routes(cx);
        self.follow_moves(cx);
        self.check_pins(cx.tables);
        self.store.trim(&mut self.names);
        if self.any_search_waits() {
            self.resume_searches(cx);
        }
        if self.digest_deadline().is_some_and(|due| due <= cx.now) {
            self.send_digest(cx);
        }
    }

    /// When [`Self::tick`] next has something to do, unless a packet or a table comes first.
    #[inline]
    pub fn next_deadline(&self) -> Option<Time> {
        let busy = self.pin_sweep.is_under_way()
            || self.route_sweep.is_under_way()
            || self.mobility_sweep.is_under_way()
            || self.store.is_too_large()
            || self.any_search_waits();
        match (self.pit.next_deadline(), self.digest_deadline()) {
            _ if busy => Some(Time(0)),
            (Some(timer), Some(digest)) => Some(timer.min(digest)),
            (timer, digest) => timer.or(digest),
        }
    }

    /// What this engine has counted, and what it holds now.
    #[inline]
    pub fn counters(&mut self) -> &Counters {
        self.store.report(&mut self.counters);
        self.counters[Counter::Pending] = self.pit.entries.len() as u64;
        self.counters[Counter::PendingPlaces] = self.pit.quotas.taken() as u64;
        &self.counters
    }

    /// The Data packets in this engine's part of the store.
    pub fn stored(&self) -> impl Iterator<Item = &[u8]> {
        let slots = (0..self.store.reach()).filter(|&slot| self.store.is_in_use(slot));
        slots.map(|slot| self.store.packet(slot))
    }

    #[inline]
    fn any_search_waits(&self) -> bool {
        self.searches.as_ref().is_some_and(|it| it.any_wait())
    }

    /// Whether caching strategies count this router.
    #[inline]
    pub(crate) fn has_store(&self) -> bool {
        self.admits && self.store.capacity > 0
    }

    #[inline]
    pub(crate) fn count(&mut self, counter: Counter) {
        self.counters[counter] += 1;
    }

    pub(crate) fn hand_off(
        &mut self,
        cx: &mut Context<'_, impl Io>,
        to: u32,
        message: Message<'_>,
    ) {
        self.count(Counter::HandedOff);
        cx.io.hand_off(to, message);
    }
}
