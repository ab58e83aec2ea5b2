//! A router's engines, with a table of each kind, fed any packets.
//!
//! The first part's tag picks the strategy and the workers. Each other tag has the face in its low
//! three bits, then three bits of time that passes, and then what the part is: a frame, or a cue to
//! answer the last Interest that left.

use std::collections::VecDeque;
use std::time::Duration;

use cairn_engine::{
    Burst, Caching, Context, Continuation, Engine, EngineConfig, Eviction, FaceInfo,
};
use cairn_engine::{Io, Message, Time};
use cairn_tables::greedy::Key;
use cairn_tables::{Counter, FaceId, StoreSettings, Strategy, Tables, settings_snapshot};
use cairn_wire::*;

use crate::support::{TABLES, hasher, join, name, parts, sent};

const CAPACITY: usize = 4;
const PAUSES_MS: [u64; 8] = [0, 0, 0, 1, 30, 150, 1100, 5000];
const ANSWER: u8 = 2 << 6;
const REFUSE: u8 = 3 << 6;
const DIGEST: &str = "/localhop/cairn/digest";

/// A worker, and a copy of the message for it.
type Posted = (u32, FaceId, LpFields, Continuation, [Vec<u8>; 2]);

#[derive(Default)]
struct Wires {
    /// Every packet that has come in.
    received: Vec<(FaceId, Vec<u8>)>,
    sent: Vec<(FaceId, LpFields, Vec<u8>)>,
    messages: VecDeque<Posted>,
}

impl Io for Wires {
    fn face(&self, face: FaceId) -> Option<FaceInfo> {
        let [local, remote, peer] = [FaceInfo::LOCAL, FaceInfo::REMOTE, FaceInfo::PEER];
        let mut info = *[local, remote, peer, peer, local, remote, local].get(face.0 as usize)?;
        (info.local_fields, info.multi_access) = (matches!(face.0, 0 | 6), face.0 == 5);
        info.ad_hoc = info.multi_access;
        Some(info)
    }

    fn for_each_remote(&self, visit: &mut dyn FnMut(FaceId)) {
        [1, 2, 3, 5].map(FaceId).into_iter().for_each(visit);
    }

    fn send(&mut self, face: FaceId, fields: &LpFields, packet: &[u8]) {
        let frame = fields.wrap(packet);
        let parsed = sent(&frame);
        let is_local = parsed.data_name().strip_prefix(name("/localhost").as_name()).is_some();
        assert!(!is_local || self.face(face).is_none_or(|it| it.local), "/localhost has left");
        if let Packet::Data(data) = parsed
            && data.name() != name(DIGEST).as_name()
        {
            assert!(self.received.iter().any(|it| it.1.starts_with(packet)), "Data was changed");
            let asked = self.received.iter().filter(|it| it.0 == face);
            let answers = |it: Interest<'_>| {
                let rest = data.name().strip_prefix(it.data_name());
                rest.is_some_and(|rest| rest.is_empty() || it.can_be_prefix())
                    && it.digest().is_none_or(|digest| *digest == data.digest())
            };
            let was_asked = asked.filter_map(|it| Interest::parse(&it.1).ok()).any(answers);
            assert!(was_asked || face == FaceId::CONTROL, "{face:?} has not asked for this");
        }
        self.sent.push((face, *fields, packet.into()));
    }

    fn hand_off(&mut self, worker: u32, message: Message<'_>) {
        let Message { face, fields, errand: continuation, packet, found } = message;
        self.messages.push_back((
            worker,
            face,
            fields,
            continuation,
            [packet, found].map(Vec::from),
        ));
    }
}

struct Router {
    engines: Vec<Engine>,
    tables: Tables,
    wires: Wires,
    now: Time,
}

impl Router {
    fn new(choice: u8, options: &[u8]) -> Self {
        use Eviction::*;
        let mut config = EngineConfig::new(RouterId(9), 1);
        let strategy = Caching::names().cycle().nth(usize::from(choice >> 1)).unwrap();
        config.caching = Caching::named(strategy).unwrap();
        let evictions = [Lru, Fifo, Lfu, Random, Sieve, Utility, S3Fifo, Eviction::Arc, TinyLfu];
        config.caching.eviction = options.first().map(|it| evictions[usize::from(it % 9)]);
        (config.caching.radius, config.steering.workers) = (2, 1 + u32::from(choice & 1) * 2);
        (config.store_capacity, config.pending_capacity) = (CAPACITY, 16);
        (config.max_digests, config.max_digest_bytes) = (2, 4096);
        (config.peers, config.regions) = (vec![FaceId(2), FaceId(3)], vec![name("/region")]);
        let store = StoreSettings { capacity: CAPACITY as u32, admit: true, serve: true };
        let adaptive = Strategy::Adaptive { probe_ms: 100, max_timeouts: 1 };
        let learning = "self-learning".parse::<cairn_config::NamedStrategy>().unwrap().strategy;
        let strategies = [
            ("/film/m", Strategy::Multicast),
            ("/film/a", adaptive),
            ("/film/l", learning),
            ("/lan", learning),
        ];
        let strategies = strategies.map(|(prefix, it)| (name(prefix), it));
        let strategies = strategies.iter().map(|(prefix, it)| (prefix.as_name(), *it));
        let tables = TABLES.with(settings_snapshot(hasher(), store, strategies)).unwrap();
        let engines = Engine::for_router(&config).unwrap();
        Self { engines, tables, wires: Wires::default(), now: Time(0) }
    }

    fn settle(&mut self) {
        for _ in 0..100_000 {
            let Some((worker, face, fields, continuation, [packet, found])) =
                &self.wires.messages.pop_front()
            else {
                return;
            };
            let cx = &mut Context { tables: &self.tables, now: self.now, io: &mut self.wires };
            let message =
                Message { face: *face, fields: *fields, errand: *continuation, packet, found };
            self.engines[*worker as usize].take_over(cx, message);
        }
        panic!("a message goes round and round");
    }

    fn wait(&mut self, time: Duration) {
        self.now = self.now + time;
        for engine in &mut self.engines {
            engine.tick(&mut Context { tables: &self.tables, now: self.now, io: &mut self.wires });
        }
        self.settle();
    }

    /// Frames that come with no time between them make one burst.
    fn receive(&mut self, frames: &mut Vec<(FaceId, Vec<u8>)>) {
        let (mut burst, engine) = (Burst::default(), &mut self.engines[0]);
        let cx = &mut Context { tables: &self.tables, now: self.now, io: &mut self.wires };
        for (face, frame) in frames.iter() {
            let Ok(frame) = LpPacket::parse(frame) else { continue };
            cx.io.received.push((*face, frame.payload.into()));
            engine.enqueue(cx, &mut burst, *face, &frame.fields, frame.payload);
        }
        engine.receive_all(cx, &mut burst);
        drop(burst);
        frames.clear();
        self.settle();
    }

    /// Data under the name of the last Interest that left, or its Nack.
    fn reply(&self, is_nack: bool, suffix: &[u8]) -> Option<(FaceId, Vec<u8>)> {
        let asked = self.wires.sent.iter().rev().filter(|it| it.1.nack.is_none());
        let (face, mut fields, interest) =
            { asked }.find_map(|it| Some((it.0, it.1, Interest::parse(&it.2).ok()?)))?;
        let reasons = [NackReason::NoRoute, NackReason::Duplicate, NackReason::Congestion];
        fields.nack = is_nack.then_some(reasons[suffix.len() % 3]);
        let name = interest.data_name().to_buf().with_name(Name::parse(suffix).unwrap_or_default());
        let data = DataBuilder::new(name.as_name(), b"content").freshness_ms(1000).build();
        Some((face, fields.wrap(if is_nack { interest.wire() } else { &data })))
    }

    fn count(&mut self, counter: Counter) -> u64 {
        self.engines.iter_mut().map(|engine| engine.counters()[counter]).sum()
    }
}

fn play(bytes: &[u8]) -> Option<Router> {
    let mut parts = parts(bytes);
    let (choice, options) = parts.next()?;
    let (mut router, mut frames) = (Router::new(choice, options), Vec::new());
    router.wait(Duration::ZERO);
    for (tag, part) in parts {
        let pause = PAUSES_MS[usize::from(tag >> 3 & 7)];
        if pause > 0 || tag >= ANSWER {
            router.receive(&mut frames);
            router.wait(Duration::from_millis(pause));
        }
        frames.extend(match tag {
            ANSWER.. => router.reply(tag >= REFUSE, part),
            _ => Some((FaceId(u32::from(tag & 7)), part.into())),
        });
    }
    router.receive(&mut frames);
    Some(router)
}

pub fn run(bytes: &[u8]) -> Option<()> {
    let mut router = play(bytes)?;
    let has_sent = !router.wires.sent.is_empty();
    (0..4).for_each(|_| router.wait(Duration::from_secs(100 * 86_400)));
    assert_eq!(router.count(Counter::Pending), 0, "a PIT entry never ends");
    let stored = router.engines.iter().flat_map(Engine::stored).count() as u64;
    assert_eq!(stored, router.count(Counter::Stored));
    has_sent.then_some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    const LATER: u8 = 3 << 3;
    let ask = |tag: u8, uri: &str| {
        (tag, InterestBuilder::new(name(uri).as_name()).nonce(Nonce(tag.into())).build())
    };
    let (answer, refuse) = ((ANSWER, vec![]), (REFUSE, vec![]));
    let choose = |strategy: &str, workers: u8| {
        ((Caching::names().position(|it| it == strategy).unwrap() as u8) << 1 | workers, vec![])
    };
    let mut all = Vec::from_iter(Caching::names().map(|strategy| {
        let fetch = |chunk| [ask(4 | LATER, &format!("/film/seg={chunk}")), answer.clone()];
        join([choose(strategy, 1)].into_iter().chain([0, 2, 9, 10, 11, 12, 9].map(fetch).concat()))
    }));

    let (film, flat) = (name("/film/x"), name("/greedy/zed/x"));
    let prefix = InterestBuilder::new(film.as_name()).can_be_prefix(true).must_be_fresh(true);
    let prefix = (4 | LATER, prefix.hop_limit(2).lifetime_ms(500).build());
    all.push(join([choose("all", 1), prefix.clone(), (ANSWER, b"\x08\x01y".into()), prefix]));
    for uri in [
        "/film/m/1",
        "/film/a/1",
        "/film/l/1",
        "/lan/1",
        "/greedy/ann/1",
        "/greedy/bob/1",
        "/greedy/zed/1",
    ] {
        let asks = [ask(1, uri), ask(5, uri), ask(6, "/localhost/x")];
        all.push(join(
            [&[choose("all", 0)], &asks[..], &[refuse.clone(), answer.clone()]].concat(),
        ));
    }
    for host in ["/greedy/1", "/greedy/2", "/greedy/3"] {
        let address = TABLES.host_of(Key::of(name(host).as_name())).unwrap().1;
        let interest = InterestBuilder::new(flat.as_name()).hint(address.hint()).build();
        all.push(join([choose("all", 0), (2, interest), ask(4, "/a"), answer.clone()]));
    }
    for frame in crate::packet::seeds() {
        all.push(join([choose("cachedbit", 0), (2, frame), ask(4, "/a"), answer.clone()]));
    }

    // A digest of this router's own, as if from router 7, and then a name that it shows.
    let stored = [choose("nbsa", 0), ask(4, "/a"), answer.clone(), ask(4 | 6 << 3, "/b")];
    let sent = play(&join(stored)).unwrap().wires.sent;
    let mut pages = sent.iter().filter_map(|it| Data::parse(&it.2).ok());
    let page = pages.rfind(|it| it.name() == name(DIGEST).as_name()).unwrap();
    let content = [&7_u64.to_le_bytes(), &page.content()[8..]].concat();
    let page = DataBuilder::new(page.name(), &content).freshness_ms(3000).build();
    all.push(join([choose("nbsa", 1), (2, page), ask(4 | LATER, "/a"), refuse, answer]));
    all
}
