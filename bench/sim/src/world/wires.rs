//! What happens to a packet between two engines.

use std::collections::VecDeque;

use cairn_engine::{FaceInfo, Io, Message, Search};
use cairn_model::{Part, RouterId};
use cairn_tables::FaceId;
use cairn_wire::{Data, Kind, LpFields, NackReason, PitToken};
use rand::RngExt;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::agenda::Agenda;
use crate::fabric::{CLIENT, Fabric, NS_PER_MS, ORIGIN};
use crate::job::Job;
use crate::packets::{self, Chunk};

/// What a packet hands on to those that it causes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Trip {
    /// The delay that the clock has not shown.
    pub lag_ns: u64,
    pub from_origin: bool,
    /// It is for a request after the warm-up.
    pub measured: bool,
    /// It is the silent Nack of [`Losses`].
    pub silent: bool,
    /// Tells the requests of one client apart, unless they overlap and so share an Interest.
    pub turn: u32,
}

#[derive(Debug, Default)]
pub(crate) struct Frame {
    pub channel: usize,
    pub trip: Trip,
    pub fields: LpFields,
    pub packet: Vec<u8>,
}

#[derive(Debug)]
pub(crate) enum Event {
    Arrival(Box<Frame>),
    /// A router's engine has something due.
    Wake(RouterId),
    Fail(Part),
    Mend(Part),
    Reroute,
}

/// A packet between an engine and its coder.
#[derive(Debug)]
pub(crate) struct Note {
    pub router: RouterId,
    pub trip: Trip,
    pub fields: LpFields,
    pub packet: Vec<u8>,
}

/// Data that has reached a consumer, or a silent Nack.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Answer {
    pub client: RouterId,
    pub chunk: Chunk,
    pub trip: Trip,
}

/// The measured packets that were put on a channel.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Carried {
    pub interests: u64,
    pub chunks: u64,
    pub bytes: u64,
    pub down: bool,
    busy_until: u64,
}

/// Measured, over all channels.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Totals {
    pub digest_packets: u64,
    pub digest_bytes: u64,
    /// Of Nacks and the Interests that they return.
    pub refused_bytes: u64,
    pub lost: u64,
    /// The chunks that origins sent to fill stores.
    pub refilled: u64,
}

#[derive(Debug)]
pub(crate) struct Wires<'a> {
    fabric: &'a Fabric,
    chunk_bytes: u64,
    queue_ns: u64,
    overlap: bool,
    /// `None` with overlap, where timers deal with a loss, and where nothing can be lost.
    losses: Option<Losses>,
    /// How long a router waits for a detour.
    patience_ns: u64,
    /// A plan is being filled, which takes no time and loses nothing.
    pub filling: bool,
    pub filled: u64,
    /// The warm-up is over, or there is none, so that even the first fill counts.
    pub measuring: bool,
    /// The chunks that routers were asked for, of objects that a plan puts there.
    pub uses: VecDeque<(RouterId, Chunk)>,
    random: Xoshiro256PlusPlus,
    pub now: u64,
    /// The router whose engine is at work, and the trip of the packet in its hand.
    pub router: RouterId,
    pub trip: Trip,
    /// Frames that arrive at this very moment.
    pub ready: VecDeque<Box<Frame>>,
    #[expect(clippy::vec_box, reason = "frames move between queues as boxes")]
    pub spare: Vec<Box<Frame>>,
    pub agenda: Agenda<Event>,
    pub answers: VecDeque<Answer>,
    /// What the engines have sent their coders, if they have any.
    pub notes: Option<VecDeque<Note>>,
    pub carried: Vec<Carried>,
    pub totals: Totals,
}

impl<'a> Wires<'a> {
    pub fn new(job: &Job<'a>, random: Xoshiro256PlusPlus) -> Self {
        let (fabric, settings) = (job.fabric, job.scenario.simulation());
        let is_lossy = fabric.channels.iter().any(|it| it.loss > 0.0);
        Self {
            fabric,
            chunk_bytes: settings.chunk_bytes.into(),
            queue_ns: (settings.queue_ms * NS_PER_MS) as u64,
            overlap: settings.overlap,
            losses: (is_lossy && !settings.overlap).then(|| Losses::new(fabric)),
            patience_ns: match job.caching.search() {
                // The engine gives the responsible router half of an Interest's lifetime.
                Search::Hash => u64::from(fabric.timeout_ms) * NS_PER_MS as u64 / 2,
                _ => fabric.detour_timeout.as_nanos() as u64,
            },
            filling: false,
            filled: 0,
            measuring: job.scenario.warmup() == 0,
            uses: VecDeque::new(),
            random,
            now: 0,
            router: fabric.channels[0].to,
            trip: Trip::default(),
            ready: VecDeque::new(),
            spare: Vec::new(),
            agenda: Agenda::default(),
            answers: VecDeque::new(),
            notes: job.coding.map(|_| VecDeque::new()),
            carried: vec![Carried::default(); fabric.channels.len()],
            totals: Totals::default(),
        }
    }

    /// Plays the origin behind the router at work.
    #[inline]
    pub fn produce(&mut self, interest: &Frame) {
        let mut fields = LpFields::default();
        fields.pit_token = interest.fields.pit_token;
        self.trip.from_origin = true;
        self.totals.refilled += u64::from(self.filling && self.measuring);
        let channel = self.fabric.channel_from_origin(self.router);
        let (data, len) = packets::data_for(&interest.packet);
        self.transmit(channel, &fields, &data[..len]);
    }

    #[inline]
    fn transmit(&mut self, index: usize, fields: &LpFields, packet: &[u8]) {
        let (channel, kind) = (&self.fabric.channels[index], Kind::of(fields, packet));
        let (is_chunk, bytes) = match kind {
            Kind::Data if packets::is_chunk(packet) => (true, self.chunk_bytes),
            // Its coefficients and its digest come on top.
            Kind::Data if Data::parse(packet).is_ok_and(|data| data.name().is_coded()) => {
                (true, self.chunk_bytes + packet.len() as u64)
            }
            _ => (false, packet.len() as u64),
        };
        let (carried, mut trip) = (&mut self.carried[index], self.trip);
        if let Some(losses) = &mut self.losses {
            if kind == Kind::Interest {
                losses.note(index, fields, packet);
                // A router that asks again after a silent Nack has waited for its timer.
                if std::mem::take(&mut trip.silent) {
                    trip.lag_ns += self.patience_ns;
                }
            } else if trip.silent {
                let frame = self.frame(index, trip, fields, packet);
                return self.ready.push_back(frame);
            }
        }
        let mut takes_ns = channel.delay_ns;
        if channel.ns_per_byte > 0.0 && !self.filling {
            let wait = carried.busy_until.saturating_sub(self.now);
            if wait > self.queue_ns {
                return self.lose(trip);
            }
            let sent_after = wait + (channel.ns_per_byte * bytes as f64) as u64;
            carried.busy_until = if self.overlap { self.now.saturating_add(sent_after) } else { 0 };
            takes_ns = takes_ns.saturating_add(sent_after);
        }
        if trip.measured {
            carried.bytes += bytes;
            match kind {
                Kind::Interest => carried.interests += 1,
                Kind::Nack => self.totals.refused_bytes += 2 * bytes,
                Kind::Data if is_chunk => carried.chunks += 1,
                Kind::Data => {
                    self.totals.digest_packets += 1;
                    self.totals.digest_bytes += bytes;
                }
            }
        }
        if channel.loss > 0.0 && !self.filling && self.random.random::<f64>() < channel.loss {
            if let Some(losses) = self.losses.as_ref().filter(|_| is_chunk || kind != Kind::Data) {
                let mut frame = self.spare.pop().unwrap_or_default();
                losses.stand_in(self.fabric, index, kind, &mut frame);
                frame.trip = Trip { silent: true, from_origin: false, ..trip };
                self.ready.push_back(frame);
            }
            return self.lose(trip);
        }
        let is_timed = self.overlap && !self.filling;
        trip.lag_ns = if is_timed { 0 } else { trip.lag_ns.saturating_add(takes_ns) };
        let frame = self.frame(index, trip, fields, packet);
        match is_timed {
            true => self.agenda.add(self.now.saturating_add(takes_ns), Event::Arrival(frame)),
            false => self.ready.push_back(frame),
        }
    }

    #[inline(always)]
    fn frame(
        &mut self,
        channel: usize,
        trip: Trip,
        fields: &LpFields,
        packet: &[u8],
    ) -> Box<Frame> {
        let mut frame = self.spare.pop().unwrap_or_default();
        (frame.channel, frame.trip, frame.fields) = (channel, trip, *fields);
        frame.packet.clear();
        frame.packet.extend_from_slice(packet);
        frame
    }

    pub fn lose(&mut self, trip: Trip) {
        self.totals.lost += u64::from(trip.measured);
    }
}

impl Io for Wires<'_> {
    #[inline]
    fn face(&self, face: FaceId) -> Option<FaceInfo> {
        match face {
            FaceId::CONTROL | CLIENT => Some(FaceInfo::LOCAL),
            ORIGIN => Some(FaceInfo::REMOTE),
            _ => (!self.carried[self.fabric.channel(self.router, face)].down)
                .then_some(FaceInfo::PEER),
        }
    }

    #[inline(always)]
    fn send(&mut self, face: FaceId, fields: &LpFields, packet: &[u8]) {
        match face {
            FaceId::CONTROL if let Some(notes) = &mut self.notes => {
                let (router, trip, fields) = (self.router, self.trip, *fields);
                notes.push_back(Note { router, trip, fields, packet: packet.into() });
            }
            // A consumer that is refused tries again when it would have given up waiting.
            FaceId::CONTROL | CLIENT if fields.nack.is_some() && !self.trip.silent => {}
            FaceId::CONTROL if Kind::of(fields, packet) == Kind::Interest => {
                self.uses.push_back((self.router, packets::chunk_of(packet)));
            }
            FaceId::CONTROL => self.filled += 1,
            CLIENT => {
                let (client, chunk) = (self.router, packets::chunk_of(packet));
                self.answers.push_back(Answer { client, chunk, trip: self.trip });
            }
            _ => self.transmit(self.fabric.channel(self.router, face), fields, packet),
        }
    }

    fn hand_off(&mut self, _: u32, _: Message<'_>) {
        unreachable!("a simulated router has one engine");
    }
}

/// A loss while requests come one at a time.
///
/// The clock stands still during a request, so no timer can fire before the next one begins. Where
/// an answer will not come, a silent Nack takes its place. It crosses links in no time, is not
/// counted, and has each router do at once what it would do when its timer fires.
#[derive(Debug)]
struct Losses {
    /// The latest Interest on each channel, with its token.
    interests: Vec<(Option<PitToken>, Vec<u8>)>,
}

impl Losses {
    fn new(fabric: &Fabric) -> Self {
        Self { interests: vec![Default::default(); fabric.channels.len()] }
    }

    fn note(&mut self, channel: usize, fields: &LpFields, interest: &[u8]) {
        let noted = &mut self.interests[channel];
        noted.0 = fields.pit_token;
        noted.1.clear();
        noted.1.extend_from_slice(interest);
    }

    /// Makes `frame` the Nack for a packet of this kind that `channel` has lost.
    fn stand_in(&self, fabric: &Fabric, channel: usize, kind: Kind, frame: &mut Frame) {
        let back = fabric.opposite(channel);
        let (asked, answered) =
            if kind == Kind::Interest { (channel, back) } else { (back, channel) };
        let (token, interest) = &self.interests[asked];
        (frame.channel, frame.fields) = (answered, LpFields::default());
        (frame.fields.pit_token, frame.fields.nack) = (*token, Some(NackReason::NoRoute));
        frame.packet.clone_from(interest);
    }
}
