//! The routers of a call and the links between them. A router is made when it is first needed.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use cairn_embed::Embedding;
use cairn_engine::{Context, Engine, EngineConfig, FaceInfo, Io, Message, Time};
use cairn_exchange::Port;
use cairn_mobility::{MobilityTable, Settings};
use cairn_model::{RouterId, Scenario};
use cairn_tables::{FaceId, FibWriter, NameHasher, NextHop, Tables, router_id};
use cairn_wire::{InterestBuilder, LpFields, LpPacket, NameBuf, Nonce, Packet};
use rand::{Rng, RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::forwarding::Virtual;
use super::message::router_prefix;
use crate::SimError;
use crate::agenda::Agenda;
use crate::fabric::{Channel, FIRST_PEER, Fabric, face_on};
use crate::tables::KEY;

/// A party's faces are from this one on, with a new one for each of its moves.
pub(super) const FIRST_PARTY: u32 = 1 << 16;
/// No more of a call's packets than this are worth keeping.
const MAX_STORED: u32 = 4096;

#[derive(Debug)]
pub(super) enum Event {
    /// A frame comes to a router's engine.
    In(RouterId, FaceId, Vec<u8>),
    /// One leaves it for a party, or for its control process.
    Out(RouterId, FaceId, Vec<u8>),
    Wake(RouterId),
    Virtual(RouterId, Virtual),
    /// These are the parties' own: one has something due, or the move with this index goes on.
    Ring(usize),
    Leave(usize),
    Arrive(usize),
}

pub(super) struct Wires<'a> {
    fabric: &'a Fabric,
    pub agenda: Agenda<Event>,
    pub now: u64,
    zero: Instant,
    random: Xoshiro256PlusPlus,
    /// Where each party is, unless it is between two routers.
    pub parties: [Option<(RouterId, FaceId)>; 3],
}

/// One face of one router. Its engine sends through it, and whoever is on its far side.
pub(super) struct Door<'w, 'a>(&'w mut Wires<'a>, RouterId, FaceId);

impl<'a> Wires<'a> {
    pub fn instant(&self) -> Instant {
        self.zero + Duration::from_nanos(self.now)
    }

    pub fn ns(&self, moment: Instant) -> u64 {
        ((moment - self.zero).as_nanos() as u64).max(self.now)
    }

    pub fn after(&mut self, ns: u64, event: Event) {
        self.agenda.add(self.now.saturating_add(ns), event);
    }

    pub fn door(&mut self, router: RouterId, face: FaceId) -> Door<'_, 'a> {
        Door(self, router, face)
    }
}

fn is_link(face: FaceId) -> bool {
    (FIRST_PEER.0..FIRST_PARTY).contains(&face.0)
}

impl Io for Door<'_, '_> {
    fn face(&self, face: FaceId) -> Option<FaceInfo> {
        let mut info = if is_link(face) { FaceInfo::PEER } else { FaceInfo::LOCAL };
        info.local_fields = face == FaceId::CONTROL;
        (face.0 < FIRST_PARTY || self.0.parties.contains(&Some((self.1, face)))).then_some(info)
    }

    fn send(&mut self, face: FaceId, fields: &LpFields, packet: &[u8]) {
        let (Self(wires, router, _), frame) = (self, fields.wrap(packet));
        if !is_link(face) {
            return wires.after(0, Event::Out(*router, face, frame));
        }
        let channel = wires.fabric.channels[wires.fabric.channel(*router, face)];
        if let Some(face) = channel.face.filter(|_| wires.random.random::<f64>() >= channel.loss) {
            wires.after(channel.delay_ns, Event::In(channel.to, face, frame));
        }
    }

    fn hand_off(&mut self, _: u32, _: Message<'_>) {
        unreachable!("a simulated router has one engine");
    }
}

impl Port for Door<'_, '_> {
    fn express(&mut self, interest: InterestBuilder<'_>, face: Option<FaceId>) {
        let (mut fields, nonce) = (LpFields::default(), Nonce(self.0.random.next_u32()));
        fields.next_hop = face.map(FaceId::number);
        self.put(&fields.wrap(&interest.nonce(nonce).build()));
    }

    fn put(&mut self, frame: &[u8]) {
        self.0.after(0, Event::In(self.1, self.2, frame.into()));
    }
}

pub(super) struct Node {
    engine: Engine,
    tables: Tables,
    routes: FibWriter,
    mobility_table: Option<MobilityTable>,
    /// The Interests for an end that has left, under Interest forwarding.
    pub kept: Vec<Vec<u8>>,
    wakes_at: u64,
}

pub(super) struct Network<'a> {
    scenario: &'a Scenario,
    pub wires: Wires<'a>,
    /// Under MobiCCN: the embedding, tables with its hosts, and whose keys count.
    greedy: Option<(Embedding<'a>, Tables, Settings)>,
    /// For each router that a name leads to, each router's link towards it.
    ways: HashMap<RouterId, Vec<Option<usize>>>,
    nodes: HashMap<RouterId, Node>,
}

impl<'a> Network<'a> {
    pub fn new(
        (scenario, fabric): (&'a Scenario, &'a Fabric),
        greedy: Option<(Embedding<'a>, Settings)>,
        places: impl Iterator<Item = RouterId>,
        seed: u64,
    ) -> Result<Self, SimError> {
        let (hasher, random) = (NameHasher::new(KEY), Xoshiro256PlusPlus::seed_from_u64(seed));
        let with_hosts = |(embedding, settings): (Embedding<'a>, _)| {
            Tables::empty(hasher)
                .with([embedding.hosts(hasher)?])
                .map(|it| (embedding, it, settings))
        };
        let mut ways = HashMap::new();
        for place in places.filter(|_| greedy.is_none()) {
            ways.entry(place).or_insert_with(|| scenario.topology().links_towards(place, |_| true));
        }
        let (agenda, zero) = (Agenda::default(), Instant::now());
        let wires = Wires { fabric, agenda, now: 0, zero, random, parties: [None; 3] };
        Ok(Self {
            scenario,
            wires,
            greedy: greedy.map(with_hosts).transpose()?,
            ways,
            nodes: HashMap::new(),
        })
    }

    fn face_towards(&self, router: RouterId, place: RouterId) -> Option<FaceId> {
        Some(face_on(self.scenario, router, self.ways.get(&place)?[router.index()]?))
    }

    pub fn channel_towards(&self, router: RouterId, place: RouterId) -> Option<Channel> {
        let fabric = self.wires.fabric;
        Some(fabric.channels[fabric.channel(router, self.face_towards(router, place)?)])
    }

    pub fn node(&mut self, router: RouterId) -> Result<&mut Node, SimError> {
        if !self.nodes.contains_key(&router) {
            self.nodes.insert(router, self.start(router)?);
        }
        Ok(self.nodes.get_mut(&router).expect("it has just been made"))
    }

    fn start(&self, router: RouterId) -> Result<Node, SimError> {
        let (scenario, topology) = (self.scenario, self.scenario.topology());
        let mut config = EngineConfig::new(router_id(topology.name(router)), KEY);
        config.seed = config.router.0;
        config.store_capacity = scenario.cache(router).min(MAX_STORED) as usize;
        config.pending_capacity = 256 + 32 * scenario.call().rate as usize;
        let (hasher, mut routes) = (config.hasher, FibWriter::new(config.hasher));
        let (mut tables, mut mobility_table) = (Tables::empty(hasher), None);
        for &place in self.ways.keys() {
            let hop = self.face_towards(router, place).map(|face| NextHop { face, cost: 0 });
            routes.set(&router_prefix(place.index()), hop.into_iter().collect())?;
        }
        if let Some((embedding, hosts, settings)) = &self.greedy {
            let face =
                |other| Some(face_on(scenario, router, topology.link_between(router, other)?));
            tables = hosts.with([embedding.coordinates(hasher, router, face)?])?;
            let own =
                MobilityTable::new(config.router, hasher, settings.clone(), 0, self.wires.zero);
            mobility_table.insert(own).embed(tables.clone());
            for prefix in MobilityTable::prefixes() {
                routes.add(&prefix, NextHop { face: FaceId::CONTROL, cost: 0 })?;
            }
        }
        let engine = Engine::for_router(&config).map_err(SimError::Memory)?.swap_remove(0);
        let tables = tables.with(routes.snapshots()?)?;
        Ok(Node { engine, tables, routes, mobility_table, kept: Vec::new(), wakes_at: u64::MAX })
    }

    /// Makes this the only route for a prefix.
    pub fn route(
        &mut self,
        router: RouterId,
        prefix: &NameBuf,
        face: FaceId,
    ) -> Result<(), SimError> {
        let node = self.node(router)?;
        node.routes.set(prefix, vec![NextHop { face, cost: 0 }])?;
        node.tables = node.tables.with(node.routes.snapshots()?)?;
        Ok(())
    }

    /// Gives a router a frame, for its engine or from that for its control process, or only the
    /// time.
    pub fn work(&mut self, router: RouterId, event: &Event) -> Result<(), SimError> {
        self.node(router)?;
        let (Some(node), wires) = (self.nodes.get_mut(&router), &mut self.wires) else {
            return Ok(());
        };
        let (now, instant) = (Time(wires.now), wires.instant());
        match event {
            Event::Out(_, _, frame) => _ = node.on_control_frame(frame, instant),
            Event::Wake(_) if node.wakes_at == now.0 => node.wakes_at = u64::MAX,
            Event::Wake(_) => return Ok(()),
            _ => {}
        }
        let (door, mut due) = (&mut wires.door(router, FaceId::CONTROL), None);
        if let Some(mobility_table) = &mut node.mobility_table {
            due = mobility_table.drive(instant, |_| true, door);
            if mobility_table.is_stale() {
                node.tables = node.tables.with(mobility_table.snapshots(false)?)?;
            }
            mobility_table.answers.drain(..).for_each(|answer| door.put(&answer));
            mobility_table.arrivals.clear();
        }
        let cx = &mut Context { tables: &node.tables, now, io: door };
        node.engine.tick(cx);
        if let Event::In(_, face, frame) = event
            && let Ok(frame) = LpPacket::parse(frame)
        {
            node.engine.receive(cx, *face, frame.fields, frame.payload);
        }
        let due = due.map(|due| wires.ns(due)).into_iter();
        let due = due.chain(node.engine.next_deadline().map(|due| due.0.max(now.0))).min();
        if let Some(due) = due.filter(|&due| due < node.wakes_at) {
            node.wakes_at = due;
            wires.agenda.add(due, Event::Wake(router));
        }
        Ok(())
    }
}

impl Node {
    fn on_control_frame(&mut self, frame: &[u8], now: Instant) -> Option<()> {
        let frame = LpPacket::parse(frame).ok()?;
        let from = FaceId::from_number(frame.fields.incoming_face?.get())?;
        match (Packet::parse(&frame.fields, frame.payload).ok()?, &mut self.mobility_table) {
            (Packet::Interest(it), Some(mobility_table)) => {
                _ = mobility_table.on_interest(&it, from, is_link(from), now)
            }
            (Packet::Data(data), Some(mobility_table)) => mobility_table.on_data(&data, from),
            (Packet::Interest(interest), None) => self.kept.push(interest.wire().into()),
            _ => {}
        }
        Some(())
    }
}
