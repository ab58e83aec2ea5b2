//! The XDP program in the kernel, its twin in user space and the engine, on the same frames.

use std::collections::BTreeMap;
use std::io::IoSlice;
use std::os::fd::OwnedFd;
use std::time::Instant;

use cairn_engine::{Context, Engine, EngineConfig, FaceInfo, Io, Message, Time};
use cairn_runtime::{Interface, PacketSocket, Port, PortOptions, PortSockets, UdpFlow};
use cairn_steer::{Flow, Steering, pit_token, steer};
use cairn_tables::link::IoMode;
use cairn_tables::{FaceId, Tables};
use cairn_wire::ethernet::{Header, Mac, VLAN_TYPE};
use cairn_wire::tlv::Element;
use cairn_wire::*;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustix::net::{AddressFamily, RecvFlags, SocketType, eth, recv, socket};

use crate::support::*;

/// For each number of workers. `CAIRN_STEERING_FRAMES` asks for more.
const FRAMES: usize = 10_000;
/// No ring or socket overflows with so many under way.
const BATCH: usize = 16;
/// Tells the test's frames from the kernel's own. The other address numbers them.
const SOURCE: Mac = Mac([2, 0xf, 0xa, 0xc, 0xe, 0]);
const FACES: [[&str; 2]; 2] =
    [["192.0.2.1:6363", "192.0.2.2:7"], ["[2001:db8::1]:6363", "[2001:db8::2]:7"]];

/// The worker that a frame goes to, or `None` for the kernel.
type Fate = Option<u32>;

/// The committed object, attached to one end of a veth pair.
struct Kernel {
    wire: PacketSocket,
    sockets: PortSockets,
    /// It gets what the program passes.
    stack: OwnedFd,
    _keep: (Port, [Namespace; 2]),
}

impl Kernel {
    fn new(steering: Steering) -> Self {
        let [inside, outside] = [(); 2].map(|()| Namespace::new().unwrap());
        let [near, far] = veth([&inside, &outside], 1, 1500).unwrap();
        let open = || {
            let mut port = Port::new(&near.interface, steering, PortOptions::default()).unwrap();
            let stack = socket(AddressFamily::PACKET, SocketType::RAW, Some(eth::ALL)).unwrap();
            (port.connect().unwrap(), port, stack)
        };
        let (sockets, port, stack) = inside.enter(open).unwrap();
        assert_eq!(sockets.report.io, IoMode::XdpNative, "{}", sockets.report.reason);
        let wire = || PacketSocket::open(&Interface::find(&far.interface).unwrap()).unwrap();
        Self {
            wire: outside.enter(wire).unwrap(),
            sockets,
            stack,
            _keep: (port, [inside, outside]),
        }
    }

    /// The numbers of the frames that have arrived, and where.
    fn arrivals(&mut self) -> Vec<(u32, Fate)> {
        let (mut all, mut buffer) = (Vec::new(), [0; 12]);
        let mut note = |frame: &[u8], fate| {
            if frame[6..12] == SOURCE.0 {
                all.push((u32::from_be_bytes(frame[2..6].try_into().unwrap()), fate));
            }
        };
        for (worker, sockets) in (0..).zip(&mut self.sockets.workers) {
            sockets.receivers[0].begin_burst(64);
            sockets.receivers[0].finish_burst(|frame| note(frame, Some(worker)));
        }
        while recv(&self.stack, &mut buffer, RecvFlags::DONTWAIT).is_ok() {
            note(&buffer, None);
        }
        all
    }
}

/// An engine that is not a packet's owner hands it to the one that is.
struct HandOff(u32);

impl Io for HandOff {
    fn face(&self, _: FaceId) -> Option<FaceInfo> {
        Some(FaceInfo::REMOTE)
    }

    fn send(&mut self, _: FaceId, _: &LpFields, _: &[u8]) {}

    fn hand_off(&mut self, worker: u32, _: Message<'_>) {
        self.0 = worker;
    }
}

/// The worker that the full parser and the first engine choose, if it is a whole and sound packet.
fn owner(engine: &mut Engine, tables: &Tables, workers: u32, payload: &[u8]) -> Option<u32> {
    let frame = LpPacket::parse(payload).ok().filter(|it| it.fragment.is_none())?;
    let packet = Packet::parse(&frame.fields, frame.payload).ok()?;
    let token = frame.fields.pit_token.filter(|_| matches!(packet, Packet::Data(_)));
    let token = token.filter(|it| matches!(it.as_bytes().len(), 2 | 6));
    let is_named =
        |it: &u32| token.is_some_and(|token| token.as_bytes()[..2] == pit_token(*it as u8));
    let name = Element::parse(Element::parse(frame.payload).ok()?.value).ok()?.value;
    (0..workers).find(is_named).or((name.len() > 256).then_some(0)).or_else(|| {
        let (mut fields, mut io) = (LpFields::default(), HandOff(0));
        fields.nack = frame.fields.nack;
        let cx = &mut Context { tables, now: Time(0), io: &mut io };
        engine.receive(cx, FaceId(1), fields, frame.payload);
        Some(io.0)
    })
}

/// A packet in its link header, as the writers make it.
fn packet(random: &mut Xoshiro256PlusPlus, workers: u32) -> Vec<u8> {
    let mut name = NameBuf::default();
    for _ in 0..random.random_range(1..6) {
        // Ones and 32s often look like the start of a digest.
        let most = [4, 12, 40, 150][random.random_range(0..4)];
        let len = random.random_range(0..most);
        let value = (0..len).map(|_| [1, 32, random.random()][random.random_range(0..3)]);
        name = name.with_generic(&Vec::from_iter(value));
    }
    let mut fields = LpFields::default();
    let token = [&pit_token(random.random_range(0..=workers) as u8)[..], &[7; 30]].concat();
    fields.pit_token = PitToken::new(&token[..[0, 0, 1, 2, 6, 32][random.random_range(0..6)]]);
    if random.random() {
        (fields.hop_count, fields.cached, fields.tally, fields.visited) = random.random();
        (fields.direct, fields.congestion_mark) = random.random();
        fields.detour = Some(RouterId(random.random()));
    }
    let packet = if random.random_ratio(1, 3) {
        DataBuilder::new(name.as_name(), &vec![0; random.random_range(0..300)]).build()
    } else {
        fields.nack = random.random_ratio(1, 4).then_some(NackReason::NoRoute);
        let name = if random.random() { name.with_digest(&random.random()) } else { name };
        InterestBuilder::new(name.as_name()).nonce(Nonce(random.random())).build()
    };
    if random.random_ratio(1, 20) {
        let piece = Fragment { sequence: random.random(), index: 0, count: 2 };
        return [&fields.fragment_header(piece, packet.len()), &packet[..]].concat();
    }
    fields.wrap(&packet)
}

/// Changes what follows the addresses.
fn damage(random: &mut Xoshiro256PlusPlus, frame: &mut Vec<u8>) {
    const TELLING: [u8; 14] = [0, 1, 2, 5, 6, 7, 32, 80, 83, 98, 100, 253, 254, 255];
    let reach = [24, 80, 1500][random.random_range(0..3)];
    let at = random.random_range(12..frame.len().min(reach));
    match random.random_range(0..7) {
        0 => frame[at] = random.random(),
        1 => frame[at] = TELLING[random.random_range(0..TELLING.len())],
        2 => frame[at] ^= 1 << random.random_range(0..8),
        3 => frame.insert(at, random.random()),
        4 => drop(frame.remove(at)),
        5 => frame.truncate(at),
        _ => random.fill(&mut frame[at..]),
    }
    frame.resize(frame.len().max(14), 0);
}

fn compare(workers: u32, frames: usize) -> BTreeMap<Fate, usize> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(workers.into());
    let mut config = EngineConfig::new(RouterId(1), random.random());
    (config.steering.workers, config.store_capacity, config.pending_capacity) = (workers, 0, 16);
    let (mut kernel, tables) = (Kernel::new(config.steering), Tables::empty(config.hasher));
    let engine = &mut Engine::for_router(&config).unwrap()[0];
    // The headers of each flow are those of the way back along the other.
    let [_, senders] = [[0, 1], [1, 0]].map(|order| {
        FACES.map(|ends| {
            let [local, remote] = order.map(|at| ends[at].parse().unwrap());
            UdpFlow::take(&mut kernel.sockets, local, remote).unwrap()
        })
    });
    let datagram = |flow: &UdpFlow, to, payload: &[u8]| {
        [flow.headers(&mut [0; 64], [to, SOURCE], [payload, &[]]), payload].concat()
    };
    let taken = senders.map(|it| Flow::of(&datagram(&it, SOURCE, &[])[..]).unwrap().0);

    let (mut fates, mut under_way, mut owned) = (BTreeMap::new(), BTreeMap::new(), 0);
    for number in 0..frames as u32 {
        let ([a, b, c, d], payload) = (number.to_be_bytes(), packet(&mut random, workers));
        let destination = Mac([2, 0, a, b, c, d]);
        let ethernet = |vlan| Header { destination, source: SOURCE, vlan }.encode();
        let mut frame = match random.random_range(0..4) {
            family @ 0..2 => datagram(&senders[family], destination, &payload),
            kind => [&ethernet((kind == 2).then_some(7))[..], &payload].concat(),
        };
        (0..random.random_range(0..3)).for_each(|_| damage(&mut random, &mut frame));

        let fate = steer(&frame[..], &config.steering, |flow| taken.contains(flow));
        *fates.entry(fate).or_default() += 1;
        let datagram = Flow::of(&frame[..]).filter(|(flow, _)| taken.contains(flow));
        let datagram = datagram.map(|(_, udp)| frame.get(udp + 8..).unwrap_or_default());
        let ours = Header::parse(&frame).map(|it| it.1).or(datagram);
        assert_eq!(fate.is_some(), ours.is_some(), "{frame:02x?}");
        if let Some(owner) = ours.and_then(|it| owner(engine, &tables, workers, it)) {
            // What no writer would make may be left to worker 0, which hands it on.
            let is_excused = fate == Some(0) && ours != Some(&payload);
            assert!(fate == Some(owner) || is_excused, "{fate:?}, not {owner}: {frame:02x?}");
            owned += usize::from(fate == Some(owner));
        }

        kernel.wire.send(&[IoSlice::new(&frame)]).unwrap();
        // The kernel drops a frame that ends in or just after its tag, before any socket sees it.
        let is_lost =
            fate.is_none() && frame[12..14] == VLAN_TYPE.to_be_bytes() && frame.len() < 20;
        if !is_lost {
            under_way.insert(number, (fate, frame));
        }
        let (most, began) = (if number as usize + 1 < frames { BATCH } else { 0 }, Instant::now());
        while under_way.len() > most {
            for (number, found) in kernel.arrivals() {
                let (fate, frame) = under_way.remove(&number).expect("a frame arrives once");
                assert_eq!(found, fate, "{frame:02x?}");
            }
            assert!(began.elapsed() < PATIENCE, "never arrived: {under_way:02x?}");
        }
    }
    assert!(owned > frames / 4, "only {owned} frames were whole");
    fates
}

#[test]
fn the_xdp_program_its_twin_and_the_engine_agree_on_sound_and_damaged_frames() {
    needs_root!();
    let frames = std::env::var("CAIRN_STEERING_FRAMES").map_or(FRAMES, |it| it.parse().unwrap());
    for workers in [1, 2, 7, 64] {
        let fates = compare(workers, frames);
        assert_eq!(fates.len() as u32, workers + 1, "each worker and the kernel get some");
        println!("{workers} workers: {} of {frames} frames passed to the kernel", fates[&None]);
    }
}
