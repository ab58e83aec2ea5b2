//! A consumer, a flooder and a producer, each on its own link to one router. They use AF_XDP and
//! templates, so that one thread is fast enough for all three.

use std::collections::HashSet;
use std::io::IoSlice;
use std::time::{Duration, Instant};

use cairn_config::Config;
use cairn_lab::lab::VethEnd;
use cairn_runtime::{Port, PortOptions, WorkerSockets};
use cairn_tables::link::IoMode;
use cairn_wire::ethernet::{EncodedHeader, Header};
use cairn_wire::{LpFields, LpPacket, NackReason};

use super::processes::while_stopped;
use crate::support::*;

/// Marks the number's place in a template.
const MARK: &[u8; 8] = b"########";
const BURST: u64 = 64;
/// Once no answer has come for this long, the rest are lost.
const SILENCE: Duration = Duration::from_secs(2);

struct Template(Vec<u8>, Vec<usize>);

impl Template {
    fn new(packet: Vec<u8>) -> Self {
        let places = (0..packet.len()).filter(|&at| packet[at..].starts_with(MARK)).collect();
        Self(packet, places)
    }

    fn with(&mut self, number: u64) -> &[u8] {
        self.1.iter().for_each(|&at| self.0[at..][..8].copy_from_slice(&number.to_be_bytes()));
        &self.0
    }

    fn number_in(&self, packet: &[u8]) -> Option<u64> {
        packet.get(self.1[0]..)?.first_chunk().copied().map(u64::from_be_bytes)
    }
}

struct Wire {
    sockets: WorkerSockets,
    header: EncodedHeader,
    _attachment: Port,
}

impl Wire {
    fn open(namespace: &Namespace, end: &VethEnd, frames: u32) -> Self {
        let mut options = PortOptions::default();
        options.frames = frames;
        let steering = Config::read(None).unwrap().engine(0).steering;
        let open = || {
            let mut port = Port::new(&end.interface, steering, options).unwrap();
            (port.connect().unwrap().workers.remove(0), port)
        };
        let (sockets, _attachment) = namespace.enter(open).unwrap();
        let header = Header { destination: end.remote, source: end.mac, vlan: None }.encode();
        Self { sockets, header, _attachment }
    }

    fn send(&mut self, packet: &[u8]) -> bool {
        self.sockets.sender.send(&[&self.header, packet].map(IoSlice::new))
    }

    /// Sends what is queued, and shows `handle` a burst with a way to answer. Returns its length.
    fn exchange(
        &mut self,
        mut handle: impl FnMut(LpPacket<'_>, &mut dyn FnMut(&[u8], &[u8])),
    ) -> u32 {
        let WorkerSockets { receivers, sender, .. } = &mut self.sockets;
        let count = receivers[0].begin_burst(4 * BURST as u32);
        receivers[0].finish_burst(|frame| {
            handle(LpPacket::parse(&frame[14..]).unwrap(), &mut |header, packet| {
                sender.send(&[&self.header, header, packet].map(IoSlice::new));
            });
        });
        sender.flush();
        count
    }
}

/// Interests a second, and how many of the consumer's may be under way.
#[derive(Clone, Copy)]
pub struct Pace {
    pub consumer: f64,
    pub window: usize,
    pub flood: f64,
    /// The flood takes a link that does not lead to the router, so it costs only the sender.
    pub astray: bool,
}

impl Pace {
    pub fn new(consumer: f64, window: usize, flood: f64) -> Self {
        Self { consumer, window, flood, astray: false }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Outcome {
    pub asked: u64,
    /// Data with the right bytes. Any other ends the test.
    pub answered: u64,
    pub flooded: u64,
    /// The flooder's Congestion Nacks.
    pub nacked: u64,
}

pub struct Load {
    wires: [Wire; 3],
    /// Both ends of the link to nowhere.
    sideline: [Wire; 2],
    /// The consumer's Interest, the flooder's, and the Data.
    templates: [Template; 3],
    next: u64,
    awaited: HashSet<u64>,
    pub router: RouterProcess,
    /// The router's ends of the consumer's link, the flooder's and the producer's.
    pub links: [VethEnd; 3],
    pub inside: Namespace,
}

impl Load {
    /// The flooder's Interests live for `lifetime_ms`, and the producer ignores them.
    pub fn start(keys: &str, lifetime_ms: u64) -> Self {
        let (inside, outside) = (Namespace::new().unwrap(), Namespace::new().unwrap());
        ip(&inside, "link set lo up");
        let links = [(); 3].map(|()| veth([&inside, &outside], 1, 1500).unwrap());
        // The producer's ring must have room for all that two of the router's hold.
        let frames = Config::from_text("".as_ref(), keys).unwrap().xdp.frames;
        let open = |end: &VethEnd| Wire::open(&outside, end, 2 * frames);
        let wires = links.each_ref().map(|[_, end]| open(end));
        let links = links.map(|[end, _]| end);
        let sideline = veth([&outside; 2], 1, 1500).unwrap().each_ref().map(open);
        let [consumer, flooder, producer] = links.each_ref().map(VethEnd::face_keys);
        let faces =
            format!("[[face]]\n{consumer}[[face]]\n{flooder}[[face]]\nname = 'up'\n{producer}");
        let config = format!("{keys}\n{faces}[[route]]\nprefix = '/'\nface = 'up'\n");
        let router = super::launch(&config, &inside);
        assert!(router.client().status().unwrap().faces.iter().all(|it| it.io != IoMode::Socket));
        let [good, evil] = ["/good", "/evil"].map(|stem| name(stem).with_generic(MARK));
        let templates = [
            interest(&good.to_string()),
            interest_with(&evil.to_string(), |it| it.lifetime_ms(lifetime_ms)),
            cairn_wire::DataBuilder::new(good.as_name(), &[&MARK[..], &[7; 1016]].concat()).build(),
        ];
        let (templates, awaited) = (templates.map(Template::new), HashSet::new());
        Self { wires, sideline, templates, next: 0, awaited, router, links, inside }
    }

    /// Nothing is asked for twice, so whatever is lost or refused goes unanswered.
    pub fn run(&mut self, pace: Pace, length: Duration) -> Outcome {
        let (mut outcome, start) = (Outcome::default(), Instant::now());
        while start.elapsed() < length {
            let due = |rate: f64, sent: u64| {
                ((rate * start.elapsed().as_secs_f64()) as u64).saturating_sub(sent).min(BURST)
            };
            let room = (pace.window - self.awaited.len()) as u64;
            let counts =
                [due(pace.consumer, outcome.asked).min(room), due(pace.flood, outcome.flooded)];
            self.turn(counts, pace.astray, &mut outcome);
        }
        self.finish(outcome)
    }

    /// Has so many of the consumer's and the flooder's Interests wait in the router's rings before
    /// its worker begins, which saturates it as no single sender could. Returns the goodput.
    pub fn backlog(&mut self, [asks, floods]: [u64; 2]) -> f64 {
        let mut outcome = Outcome::default();
        while_stopped(self.router.client().status().unwrap().dataplane_pid, || {
            while outcome.asked < asks || outcome.flooded < floods {
                let left = [asks - outcome.asked, floods - outcome.flooded];
                self.turn(left.map(|it| it.min(BURST)), false, &mut outcome);
            }
        });
        let start = Instant::now();
        let outcome = self.finish(outcome);
        assert_eq!(outcome.answered, asks, "{:?}", self.router.client().status().unwrap().counters);
        asks as f64 / start.elapsed().as_secs_f64()
    }

    fn finish(&mut self, mut outcome: Outcome) -> Outcome {
        let mut heard = (Instant::now(), self.awaited.len());
        while !self.awaited.is_empty() && heard.0.elapsed() < SILENCE {
            self.turn([0, 0], false, &mut outcome);
            if self.awaited.len() < heard.1 {
                heard = (Instant::now(), self.awaited.len());
            }
        }
        self.awaited.clear();
        outcome
    }

    /// Sends so many of the consumer's and the flooder's Interests, and handles what has come.
    fn turn(&mut self, [asks, floods]: [u64; 2], astray: bool, outcome: &mut Outcome) {
        let Self { wires: [consumer, flooder, producer], sideline: [near, far], .. } = self;
        let ([good, evil, data], awaited) = (&mut self.templates, &mut self.awaited);
        for _ in 0..asks {
            self.next += 1;
            consumer.send(good.with(self.next));
            awaited.insert(self.next);
            outcome.asked += 1;
        }
        let flooder = if astray { near } else { flooder };
        for _ in 0..floods {
            self.next += 1;
            outcome.flooded += u64::from(flooder.send(evil.with(self.next)));
        }
        let mut frames = consumer.exchange(|answer, _| {
            if answer.fields.nack.is_some() {
                awaited.remove(&good.number_in(answer.payload).unwrap());
                return;
            }
            let number = data.number_in(answer.payload).unwrap();
            assert_eq!(answer.payload, data.with(number));
            outcome.answered += u64::from(awaited.remove(&number));
        });
        frames += flooder.exchange(|answer, _| {
            outcome.nacked += u64::from(answer.fields.nack == Some(NackReason::Congestion));
        });
        frames += producer.exchange(|asked, answer| {
            let number = good.number_in(asked.payload);
            if let Some(number) = number.filter(|&it| good.with(it) == asked.payload) {
                let (data, mut fields) = (data.with(number), LpFields::default());
                fields.pit_token = asked.fields.pit_token;
                answer(&fields.header(data.len()), data);
            }
        });
        far.sockets.receivers[0].begin_burst(4 * BURST as u32);
        far.sockets.receivers[0].finish_burst(|_| {});
        if frames.max(asks.max(floods) as u32) < 16 {
            std::thread::sleep(Duration::from_micros(100));
        }
    }

    /// The flooder sends these frames at once.
    pub fn flood_with(&mut self, frames: impl IntoIterator<Item = Vec<u8>>) {
        frames.into_iter().for_each(|frame| _ = self.wires[1].send(&frame));
        self.wires[1].sockets.sender.flush();
    }
}
