//! Routers of real engines. Faces below 100 lead to the test, and face 100 + r to router r.

use std::collections::VecDeque;
use std::time::Duration;

use super::disk::MapDisk;
use crate::{
    Burst, Caching, Context, Continuation, Engine, EngineConfig, Erasure, FaceInfo, Io, Message,
    Time,
};
use cairn_tables::{
    Counter, FaceId, FibWriter, NextHop, Snapshot, StoreSettings, Strategy, Tables, router_id,
    settings_snapshot,
};
use cairn_wire::{
    Data, DataBuilder, InterestBuilder, LpFields, LpPacket, NackReason, NameBuf, Nonce, Packet,
};

pub const LINK: u32 = 100;
/// Faces from here to `LINK` are other hosts, and those below are local.
pub const REMOTE: u32 = 50;

pub const ORIGIN: u32 = REMOTE + 9;
pub const WITH_LOCAL_FIELDS: u32 = 40;
pub const ORDINARY_STORE: StoreSettings =
    StoreSettings { capacity: 2000, admit: true, serve: true };

pub fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

pub fn interest_with(
    uri: &str,
    nonce: u32,
    edit: impl for<'a> Fn(InterestBuilder<'a>) -> InterestBuilder<'a>,
) -> Vec<u8> {
    edit(InterestBuilder::new(name(uri).as_name()).nonce(Nonce(nonce))).build()
}

pub fn interest(uri: &str, nonce: u32) -> Vec<u8> {
    interest_with(uri, nonce, |interest| interest)
}

pub fn data(uri: &str) -> Vec<u8> {
    DataBuilder::new(name(uri).as_name(), uri.as_bytes()).freshness_ms(1000).build()
}

/// A packet that left the network.
#[derive(Clone, Debug, PartialEq)]
pub struct Sent {
    pub router: usize,
    pub face: u32,
    pub fields: LpFields,
    pub packet: Vec<u8>,
}

impl Sent {
    pub fn name(&self) -> String {
        match Packet::parse(&self.fields, &self.packet).unwrap() {
            Packet::Data(data) => data.name().to_string(),
            Packet::Interest(interest) | Packet::Nack(interest, _) => interest.name().to_string(),
        }
    }
}

/// Such as `"I 2 /a, D 1 /b, NoRoute 1 /c"`.
pub fn brief(sent: &[Sent]) -> String {
    let line = |sent: &Sent| {
        let kind = match (sent.fields.nack, sent.packet[0]) {
            (Some(reason), _) => format!("{reason:?}"),
            (None, 5) => "I".into(),
            _ => "D".into(),
        };
        format!("{kind} {} {}", sent.face, sent.name())
    };
    sent.iter().map(line).collect::<Vec<_>>().join(", ")
}

#[derive(Debug)]
pub struct InFlight {
    pub router: usize,
    pub worker: usize,
    pub face: FaceId,
    pub fields: LpFields,
    pub continuation: Continuation,
    pub packet: Vec<u8>,
    pub found: Vec<u8>,
}

#[derive(Default)]
struct Wires {
    router: usize,
    queue: VecDeque<InFlight>,
    out: Vec<Sent>,
    crossings: usize,
    dead_router: Option<usize>,
    ended_face: Option<u32>,
}

impl Wires {
    fn arrive(&mut self, router: usize, face: u32, fields: LpFields, packet: &[u8]) {
        // Any worker may get any packet.
        let worker = self.crossings + packet.len();
        let (face, continuation, packet) = (FaceId(face), Continuation::default(), packet.into());
        self.queue.push_back(InFlight {
            router,
            worker,
            face,
            fields,
            continuation,
            packet,
            found: vec![],
        });
    }
}

impl Io for Wires {
    fn face(&self, face: FaceId) -> Option<FaceInfo> {
        match face.0 {
            face if Some(face) == self.ended_face => None,
            WITH_LOCAL_FIELDS => {
                let mut info = FaceInfo::LOCAL;
                info.local_fields = true;
                Some(info)
            }
            0..REMOTE => Some(FaceInfo::LOCAL),
            REMOTE..99 => Some(FaceInfo::REMOTE),
            99 => None,
            _ => Some(FaceInfo::PEER),
        }
    }

    fn send(&mut self, FaceId(face): FaceId, fields: &LpFields, packet: &[u8]) {
        let frame = fields.wrap(packet);
        let fields = LpPacket::parse(&frame).unwrap().fields;
        match face.checked_sub(LINK) {
            Some(to) => {
                self.crossings += 1;
                self.arrive(to as usize, LINK + self.router as u32, fields, packet);
            }
            None => {
                self.out.push(Sent { router: self.router, face, fields, packet: packet.into() })
            }
        }
    }

    fn hand_off(&mut self, worker: u32, message: Message<'_>) {
        let Message { face, fields, errand: continuation, packet, found } = message;
        let (router, worker) = (self.router, worker as usize);
        let (packet, found) = (packet.into(), found.into());
        self.queue.push_back(InFlight {
            router,
            worker,
            face,
            fields,
            continuation,
            packet,
            found,
        });
    }
}

pub struct Router {
    pub config: EngineConfig,
    pub engines: Vec<Engine>,
    tables: Tables,
    routes: FibWriter,
}

pub struct Network {
    pub routers: Vec<Router>,
    disks: Vec<MapDisk>,
    /// Their answers wait.
    pub hold_disks: bool,
    wires: Wires,
    now: Time,
}

impl Network {
    pub fn new(routers: usize, edit: impl Fn(&mut EngineConfig)) -> Self {
        let router = |index: usize| {
            let key = 0x1234_5678_9abc_def1_u64.wrapping_mul(index as u64 + 1);
            let mut config = EngineConfig::new(router_id(&index.to_string()), key);
            (config.store_capacity, config.pending_capacity) = (2000, 256);
            edit(&mut config);
            let (tables, routes) = (Tables::empty(config.hasher), FibWriter::new(config.hasher));
            Router { engines: Engine::for_router(&config).unwrap(), config, tables, routes }
        };
        Self {
            routers: (0..routers).map(router).collect(),
            disks: Vec::new(),
            hold_disks: false,
            wires: Wires::default(),
            now: Time(0),
        }
    }

    /// Router r routes to `towards[r]`, or to the origin if that is r itself. `others` are more
    /// links.
    pub fn mesh(
        towards: &[usize],
        others: &[(usize, usize)],
        strategy: &str,
        edit: impl Fn(usize, &mut EngineConfig),
    ) -> Self {
        let links = towards.iter().copied().enumerate().chain(others.iter().copied());
        let links: Vec<_> =
            links.filter(|(a, b)| a != b).flat_map(|(a, b)| [(a, b), (b, a)]).collect();
        let mut network = Self::new(towards.len(), |config| {
            let index = (0_usize..).find(|it| router_id(&it.to_string()) == config.router).unwrap();
            let own = links.iter().filter(|link| link.0 == index);
            config.peers = own.map(|link| FaceId(LINK + link.1 as u32)).collect();
            config.caching = Caching::named(strategy).unwrap();
            edit(index, config);
        });
        for (router, &next) in towards.iter().enumerate() {
            network.route(router, "/", if next == router { ORIGIN } else { LINK + next as u32 }, 0);
        }
        network
    }

    /// Routers in a row, with the origin behind the last.
    pub fn line(routers: usize, strategy: &str, edit: impl Fn(usize, &mut EngineConfig)) -> Self {
        Self::mesh(&Vec::from_iter((1..routers).chain([routers - 1])), &[], strategy, edit)
    }

    /// Each router's count.
    pub fn counts(&mut self, counter: Counter) -> Vec<u64> {
        (0..self.routers.len()).map(|router| self.count(router, counter)).collect()
    }

    /// One router whose default route is face 9.
    pub fn single(edit: impl Fn(&mut EngineConfig)) -> Self {
        let mut network = Self::new(1, edit);
        network.route(0, "/", 9, 0);
        network
    }

    pub fn add_disk(&mut self, router: usize) -> MapDisk {
        let disk = MapDisk(Default::default(), [router, 0]);
        for (worker, engine) in self.routers[router].engines.iter_mut().enumerate() {
            engine.set_disk(Box::new(MapDisk(disk.0.clone(), [router, worker])));
        }
        self.disks.push(disk.clone());
        disk
    }

    pub fn publish(&mut self, router: usize, snapshots: impl IntoIterator<Item = Snapshot>) {
        self.routers[router].tables = self.routers[router].tables.with(snapshots).unwrap();
    }

    pub fn route(&mut self, router: usize, prefix: &str, face: u32, cost: u32) {
        let routes = &mut self.routers[router].routes;
        routes.add(&name(prefix), NextHop { face: FaceId(face), cost }).unwrap();
        let snapshots = routes.snapshots().unwrap();
        self.publish(router, snapshots);
    }

    pub fn routes(&mut self, router: usize, prefixes: impl Iterator<Item = NameBuf>, face: u32) {
        let (routes, hop) =
            (&mut self.routers[router].routes, NextHop { face: FaceId(face), cost: 0 });
        prefixes.for_each(|prefix| routes.add(&prefix, hop).unwrap());
        let snapshots = routes.snapshots().unwrap();
        self.publish(router, snapshots);
    }

    /// Publishes settings at router 0.
    pub fn settings(&mut self, store: StoreSettings, strategies: &[(&str, Strategy)]) {
        let prefixes: Vec<_> = strategies.iter().map(|(prefix, _)| name(prefix)).collect();
        let strategies =
            prefixes.iter().zip(strategies).map(|(prefix, row)| (prefix.as_name(), row.1));
        self.publish(0, settings_snapshot(self.routers[0].config.hasher, store, strategies));
        self.wait(0);
    }

    /// Erases at router 0, and says how many packets went.
    pub fn erase(&mut self, prefix: &str, most: u64) -> u64 {
        self.erase_at(0, prefix, most)
    }

    pub fn erase_at(&mut self, router: usize, prefix: &str, most: u64) -> u64 {
        let mut order = Erasure::new(name(prefix), most);
        self.routers[router]
            .engines
            .iter_mut()
            .for_each(|engine| while !engine.erase(&mut order) {});
        order.erased()
    }

    /// Packets for this router are lost from now on.
    pub fn kill(&mut self, router: usize) {
        self.wires.dead_router = Some(router);
    }

    pub fn end_face(&mut self, face: u32) {
        self.wires.ended_face = Some(face);
    }

    /// Queues a packet without running anything.
    pub fn inject(&mut self, router: usize, face: u32, fields: LpFields, packet: &[u8]) {
        self.wires.arrive(router, face, fields, packet);
    }

    /// Gives the first engine of router 0 these packets together.
    pub fn burst(&mut self, packets: &[(u32, LpFields, Vec<u8>)]) -> Vec<Sent> {
        let Router { engines, tables, .. } = &mut self.routers[0];
        let cx = &mut Context { tables, now: self.now, io: &mut self.wires };
        let mut burst = Burst::default();
        for (face, fields, packet) in packets {
            engines[0].enqueue(cx, &mut burst, FaceId(*face), fields, packet);
        }
        engines[0].receive_all(cx, &mut burst);
        self.settle()
    }

    /// The names in router 0's store.
    pub fn stored(&self) -> Vec<NameBuf> {
        let packets = self.routers[0].engines.iter().flat_map(Engine::stored);
        packets.map(|it| Data::parse(it).unwrap().name().to_buf()).collect()
    }

    pub fn send_at(&mut self, router: usize, face: u32, packet: &[u8]) -> Vec<Sent> {
        self.inject(router, face, LpFields::default(), packet);
        self.settle()
    }

    /// Sends to router 0, and describes what comes out.
    pub fn send(&mut self, face: u32, packet: &[u8]) -> String {
        brief(&self.send_at(0, face, packet))
    }

    pub fn nack(&mut self, face: u32, interest: &[u8], reason: NackReason) -> Vec<Sent> {
        let mut fields = LpFields::default();
        fields.nack = Some(reason);
        self.inject(0, face, fields, interest);
        self.settle()
    }

    /// Asks at one router, plays the producer if the Interest comes out, and says whether it did.
    pub fn fetch(&mut self, router: usize, face: u32, uri: &str) -> bool {
        let nonce = self.wires.crossings as u32;
        let mut out = self.send_at(router, face, &interest(uri, nonce));
        let missed = out.len() == 1 && out[0].packet[0] == 5 && out[0].fields.nack.is_none();
        if missed {
            out = self.send_at(out[0].router, out[0].face, &data(uri));
        }
        assert_eq!(brief(&out), format!("D {face} {uri}"));
        assert_eq!((out[0].router, &out[0].packet), (router, &data(uri)));
        missed
    }

    pub fn settle(&mut self) -> Vec<Sent> {
        for _ in 0..100_000 {
            for disk in self.disks.iter().filter(|_| !self.hold_disks) {
                self.wires.queue.extend(disk.0.lock().unwrap().answers.drain(..));
            }
            let Some(message) = self.wires.queue.pop_front() else {
                return std::mem::take(&mut self.wires.out);
            };
            let InFlight { router, worker, face, fields, continuation, .. } = message;
            if Some(router) != self.wires.dead_router {
                self.wires.router = router;
                let Router { engines, tables, .. } = &mut self.routers[router];
                let (packet, found, worker) =
                    (&message.packet, &message.found, worker % engines.len());
                let cx = &mut Context { tables, now: self.now, io: &mut self.wires };
                engines[worker]
                    .take_over(cx, Message { face, fields, errand: continuation, packet, found });
            }
        }
        panic!("packets are going round in a loop");
    }

    /// Lets time pass, and wakes engines only when they have asked for it, and once at the end.
    pub fn wait(&mut self, ms: u64) -> Vec<Sent> {
        let (end, mut out) = (self.now + Duration::from_millis(ms), Vec::new());
        loop {
            let engines = self.routers.iter().flat_map(|router| &router.engines);
            let due = engines.filter_map(Engine::next_deadline).min().filter(|&due| due <= end);
            self.now = due.unwrap_or(end).max(self.now);
            for (index, Router { engines, tables, .. }) in self.routers.iter_mut().enumerate() {
                self.wires.router = index;
                for engine in engines {
                    engine.tick(&mut Context { tables, now: self.now, io: &mut self.wires });
                }
            }
            out.extend(self.settle());
            if due.is_none() {
                return out;
            }
        }
    }

    pub fn by_worker(&mut self, router: usize, counter: Counter) -> Vec<u64> {
        self.routers[router].engines.iter_mut().map(|engine| engine.counters()[counter]).collect()
    }

    pub fn count(&mut self, router: usize, counter: Counter) -> u64 {
        self.by_worker(router, counter).iter().sum()
    }

    /// Packets that have crossed a link between routers.
    pub fn crossings(&self) -> usize {
        self.wires.crossings
    }
}
