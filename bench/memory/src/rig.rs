//! One engine between a consumer and a producer.

use std::array::from_fn;
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use cairn_engine::{Burst, Context, Engine, FaceInfo, Io, Message, Time};
use cairn_steer::Steering;
use cairn_tables::greedy::mix;
use cairn_tables::{FaceId, Tables};
use cairn_wire::tlv::types;
use cairn_wire::{CommonFields, Kind, LpFields, LpPacket, MAX_FRAME, NackReason, ShortToken};

use crate::Names;
use crate::frames::Frames;

pub(crate) const CONSUMER: FaceId = FaceId(1);
pub(crate) const PRODUCER: FaceId = FaceId(2);
/// As many frames as a worker takes at once.
const BURST: usize = 64;
/// A far producer answers any of so many of its oldest Interests, as several paths would.
const JITTER: usize = 4096;
/// The clock moves on by this much for each exchange, as at the rate of a fast link.
const EXCHANGE: Duration = Duration::from_micros(1);

/// What a run has done.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Tally {
    /// The Interests of the consumer.
    pub asked: u64,
    /// The Data that it got.
    pub answered: u64,
    /// The Data that the producer sent.
    pub produced: u64,
    /// The time in the engine.
    pub time: Duration,
}

impl Tally {
    /// Exchanges a second.
    pub fn rate(&self) -> f64 {
        self.answered as f64 / self.time.as_secs_f64()
    }
}

/// Where the engine's packets end. Peers refuse what they are asked.
#[derive(Debug, Default)]
pub(crate) struct Sink {
    /// The chunks that the producer has just been asked for, and those that it has yet to send.
    /// Each has its PIT token.
    produce: Vec<(u32, u64)>,
    wanted: VecDeque<(u32, u64)>,
    /// The Interests that peers have got, each with where it is in `asked`.
    refusals: Vec<(FaceId, Range<usize>)>,
    asked: Vec<u8>,
    answered: u64,
    /// The frames for peers that are not Interests, if they are kept.
    pub digests: Option<Vec<Vec<u8>>>,
    frame: Vec<u8>,
}

impl Io for Sink {
    #[inline]
    fn face(&self, face: FaceId) -> Option<FaceInfo> {
        Some(if face.0 > PRODUCER.0 { FaceInfo::PEER } else { FaceInfo::REMOTE })
    }

    #[inline]
    fn send(&mut self, face: FaceId, fields: &LpFields, packet: &[u8]) {
        let header = fields.header(packet.len());
        self.frame[..header.len()].copy_from_slice(&header);
        let token = ShortToken::of(&fields.pit_token).unwrap_or_default();
        self.take(face, (Kind::of(fields, packet), token), header.len(), packet);
    }

    #[inline(always)]
    fn send_common(&mut self, face: FaceId, fields: &CommonFields, packet: &[u8]) {
        let Some(room) = self.frame.first_chunk_mut() else { return };
        let header = fields.write_header(packet.len(), room);
        let kind = if u32::from(packet[0]) == types::DATA { Kind::Data } else { Kind::Interest };
        self.take(face, (kind, fields.pit_token), header, packet);
    }

    fn hand_off(&mut self, _: u32, _: Message<'_>) {
        unreachable!("an engine is fed only the names that it owns");
    }
}

impl Sink {
    /// Copies a packet behind its link header, and does with it what its receiver would.
    #[inline(always)]
    fn take(
        &mut self,
        face: FaceId,
        (kind, token): (Kind, ShortToken),
        header: usize,
        packet: &[u8],
    ) {
        self.frame[header..][..packet.len()].copy_from_slice(packet);
        std::hint::black_box(&self.frame);
        match (face, kind) {
            (CONSUMER, Kind::Data) => self.answered += 1,
            (PRODUCER, _) => self.produce.push((Frames::chunk_of(packet), token.word().0)),
            (_, Kind::Interest) => {
                self.refusals.push((face, self.asked.len()..self.asked.len() + packet.len()));
                self.asked.extend_from_slice(packet);
            }
            _ => self.digests.iter_mut().for_each(|all| all.push(packet.into())),
        }
    }
}

/// The chunks that are asked for, in order.
#[derive(Clone, Debug)]
pub(crate) enum Requests {
    /// From this one on.
    Counting(u32),
    /// These again and again, from this place on.
    Cycle(Arc<[u32]>, usize),
}

impl Requests {
    #[inline]
    fn next(&mut self) -> u32 {
        match self {
            Self::Counting(next) => std::mem::replace(next, next.wrapping_add(1)),
            Self::Cycle(all, at) => {
                *at = if *at + 1 < all.len() { *at + 1 } else { 0 };
                all[*at]
            }
        }
    }
}

/// One engine and its load.
#[derive(Debug)]
pub struct Rig {
    engine: Engine,
    tables: Tables,
    owner: (Steering, u32),
    pub(crate) requests: Requests,
    /// How many Interests the producer holds back.
    pub(crate) pending: usize,
    pub(crate) sink: Sink,
    interests: Frames,
    data: Frames,
    burst: Vec<u32>,
    now: Time,
    nonce: u32,
}

impl Rig {
    pub(crate) fn new(
        engine: Engine,
        tables: Tables,
        owner: (Steering, u32),
        (names, payload): (Names, usize),
    ) -> Self {
        Self {
            engine,
            tables,
            owner,
            requests: Requests::Counting(0),
            pending: 0,
            sink: Sink { frame: vec![0; MAX_FRAME], ..Sink::default() },
            interests: Frames::interests(names, BURST),
            data: Frames::data(names, BURST, payload),
            burst: Vec::new(),
            now: Time(0),
            nonce: 0,
        }
    }

    /// What it measures.
    pub fn engine(&mut self) -> &mut Engine {
        &mut self.engine
    }

    /// The bytes of the packets in its store.
    pub(crate) fn stored_bytes(&self) -> usize {
        self.engine.stored().map(<[u8]>::len).sum()
    }

    /// Gives the engine frames that are no part of the load, once some time has passed.
    pub(crate) fn tell(&mut self, pause: Duration, face: FaceId, frames: &[Vec<u8>]) {
        self.now = self.now + pause;
        let cx = &mut Context { tables: &self.tables, now: self.now, io: &mut self.sink };
        feed(&mut self.engine, cx, &Vec::from_iter(frames.iter().map(|frame| (face, &frame[..]))));
    }

    /// Asks for at least so many chunks, and answers those that miss.
    pub fn run(&mut self, chunks: u64) -> Tally {
        let (mut tally, answered) = (Tally::default(), self.sink.answered);
        while tally.asked < chunks {
            self.exchange(&mut tally);
        }
        Tally { answered: self.sink.answered - answered, ..tally }
    }

    fn exchange(&mut self, tally: &mut Tally) {
        let Self {
            engine, tables, owner, requests, sink, interests, data, burst, now, nonce, ..
        } = self;
        burst.clear();
        while burst.len() < BURST {
            let chunk = requests.next();
            *nonce = nonce.wrapping_add(1);
            let name = interests.write(burst.len(), chunk, *nonce, [*nonce as u8; _]);
            // One face's two Interests for a chunk would get one answer.
            if owner.0.owner(name) == owner.1 && !burst.contains(&chunk) {
                burst.push(chunk);
            }
        }
        *now = *now + EXCHANGE * BURST as u32;
        let cx = &mut Context { tables, now: *now, io: sink };
        tally.asked += BURST as u64;
        tally.time += feed(engine, cx, &from_fn::<_, BURST, _>(|at| (CONSUMER, interests.get(at))));
        while !cx.io.refusals.is_empty() {
            let (mut refusal, Sink { refusals, asked, .. }) = (LpFields::default(), &mut *cx.io);
            refusal.nack = Some(NackReason::NoRoute);
            let refusals = refusals.drain(..).map(|(face, at)| (face, refusal.wrap(&asked[at])));
            let refusals = Vec::from_iter(refusals);
            asked.clear();
            tally.time +=
                feed(engine, cx, &Vec::from_iter(refusals.iter().map(|it| (it.0, &it.1[..]))));
        }
        cx.io.wanted.extend(cx.io.produce.drain(..));
        let count = cx.io.wanted.len().saturating_sub(self.pending).min(BURST);
        for slot in 0..count {
            let any = mix(now.0 + slot as u64) as usize % JITTER.min(self.pending + 1);
            if let Some((chunk, token)) = cx.io.wanted.swap_remove_front(any) {
                let [token @ .., _, _] = token.to_le_bytes();
                data.write(slot, chunk, 0, token);
            }
        }
        if count > 0 {
            tally.produced += count as u64;
            tally.time +=
                feed(engine, cx, &from_fn::<_, BURST, _>(|at| (PRODUCER, data.get(at)))[..count]);
        }
    }
}

/// Does what a worker does with a burst, and returns how long that took.
// `scripts/check-instructions` counts what runs inside a function of this name.
#[inline(never)]
fn feed(engine: &mut Engine, cx: &mut Context<'_, Sink>, frames: &[(FaceId, &[u8])]) -> Duration {
    let start = Instant::now();
    engine.tick(cx);
    let mut burst = Burst::default();
    for &(face, frame) in frames {
        if let Some((fields, packet)) = CommonFields::parse(frame) {
            engine.enqueue_common(cx, &mut burst, face, fields, packet);
        } else if let Ok(frame) = &LpPacket::parse(frame) {
            engine.enqueue(cx, &mut burst, face, &frame.fields, frame.payload);
        }
    }
    engine.receive_all(cx, &mut burst);
    start.elapsed()
}
