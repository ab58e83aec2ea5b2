//! What happens to a packet between two engines.

use std::collections::VecDeque;

use cairn_engine::{FaceInfo, Io, Message, Search};
use cairn_model::RouterId;
use cairn_tables::FaceId;
use cairn_wire::tlv::types;
use cairn_wire::{CommonFields, Data, Kind, LpFields, NackReason, ShortToken};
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

/// A frame's link fields. Most have the short form, which is cheaper to copy.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Fields {
    Common(CommonFields),
    Any(LpFields),
}

impl Default for Fields {
    fn default() -> Self {
        Self::Common(CommonFields::NONE)
    }
}

impl Fields {
    #[inline(always)]
    fn kind(&self, packet: &[u8]) -> Kind {
        match self {
            Self::Common(_) => Kind::of(&LpFields::default(), packet),
            Self::Any(fields) => Kind::of(fields, packet),
        }
    }

    /// Routers make only short ones.
    #[inline(always)]
    fn pit_token(&self) -> ShortToken {
        match self {
            Self::Common(fields) => fields.pit_token,
            Self::Any(fields) => ShortToken::of(&fields.pit_token).unwrap_or_default(),
        }
    }
}

/// A frame's packet. Nearly all are short, and are copied in two fixed steps.
#[derive(Debug, Default)]
pub(crate) struct Bytes {
    len: usize,
    /// At least `len` of them.
    room: Vec<u8>,
}

impl Bytes {
    #[inline(always)]
    fn set(&mut self, packet: &[u8]) {
        self.len = packet.len();
        match (self.room.get_mut(..packet.len()), packet.len()) {
            (Some(room), len @ 16..=32) => {
                room[..16].copy_from_slice(&packet[..16]);
                room[len - 16..].copy_from_slice(&packet[len - 16..]);
            }
            (Some(room), _) => room.copy_from_slice(packet),
            (None, _) => packet.clone_into(&mut self.room),
        }
    }
}

impl std::ops::Deref for Bytes {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        &self.room[..self.len]
    }
}

#[derive(Debug, Default)]
pub(crate) struct Frame {
    pub channel: usize,
    pub trip: Trip,
    pub fields: Fields,
    pub packet: Bytes,
}

#[derive(Debug)]
pub(crate) enum Event {
    Arrival(Box<Frame>),
    /// A router's engine has something due.
    Wake(RouterId),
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
    overlap: bool,
    /// Requests come one at a time, and no link has a rate, a loss or jitter.
    is_plain: bool,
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
    /// The idle time that the clock has left out.
    pub skipped: u64,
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
            overlap: settings.overlap,
            is_plain: !settings.overlap
                && !is_lossy
                && fabric.channels.iter().all(|it| it.ns_per_byte == 0.0 && it.jitter_ns == 0),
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
            skipped: 0,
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
        let fields = CommonFields { pit_token: interest.fields.pit_token(), ..CommonFields::NONE };
        self.trip.from_origin = true;
        self.totals.refilled += u64::from(self.filling && self.measuring);
        let channel = self.fabric.channel_from_origin(self.router);
        let (data, len) = packets::data_for(&interest.packet);
        self.transmit(channel, Fields::Common(fields), &data[..len]);
    }

    #[inline(always)]
    fn transmit(&mut self, index: usize, fields: Fields, packet: &[u8]) {
        let mut frame = self.spare.pop().unwrap_or_default();
        (frame.channel, frame.trip, frame.fields) = (index, self.trip, fields);
        frame.packet.set(packet);
        let (channel, carried) = (&self.fabric.channels[index], &mut self.carried[index]);
        let is_data = u32::from(packet[0]) == types::DATA;
        if !(self.is_plain
            && matches!(fields, Fields::Common(_))
            && (!is_data || packets::is_chunk(packet)))
        {
            return self.carry(frame);
        }
        // What `carry` comes to for an Interest or a chunk, where links only delay.
        if self.trip.measured {
            carried.bytes += if is_data { self.chunk_bytes } else { packet.len() as u64 };
            *if is_data { &mut carried.chunks } else { &mut carried.interests } += 1;
        }
        frame.trip.lag_ns = self.trip.lag_ns.saturating_add(channel.delay_ns);
        self.ready.push_back(frame);
    }

    #[inline(never)]
    fn carry(&mut self, mut frame: Box<Frame>) {
        let Frame { channel: index, ref fields, ref packet, ref mut trip } = *frame;
        let (channel, kind) = (&self.fabric.channels[index], fields.kind(packet));
        let (is_chunk, bytes) = match kind {
            Kind::Data if packets::is_chunk(packet) => (true, self.chunk_bytes),
            // Its coefficients and its digest come on top.
            Kind::Data if Data::parse(packet).is_ok_and(|data| data.name().is_coded()) => {
                (true, self.chunk_bytes + packet.len() as u64)
            }
            _ => (false, packet.len() as u64),
        };
        let carried = &mut self.carried[index];
        if let Some(losses) = &mut self.losses {
            if kind == Kind::Interest {
                losses.note(index, fields, packet);
                // A router that asks again after a silent Nack has waited for its timer.
                if std::mem::take(&mut trip.silent) {
                    trip.lag_ns += self.patience_ns;
                }
            } else if trip.silent {
                return self.ready.push_back(frame);
            }
        }
        let mut takes_ns = channel.delay_ns;
        if channel.jitter_ns > 0 {
            takes_ns = (takes_ns + self.random.random_range(0..=2 * channel.jitter_ns))
                .saturating_sub(channel.jitter_ns);
        }
        if channel.ns_per_byte > 0.0 && !self.filling {
            let wait = carried.busy_until.saturating_sub(self.now);
            if wait > channel.queue_ns {
                return self.lose(frame);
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
                let mut nack = self.spare.pop().unwrap_or_default();
                losses.stand_in(self.fabric, index, kind, &mut nack);
                nack.trip = Trip { silent: true, from_origin: false, ..*trip };
                self.ready.push_back(nack);
            }
            return self.lose(frame);
        }
        let is_timed = self.overlap && !self.filling;
        trip.lag_ns = if is_timed { 0 } else { trip.lag_ns.saturating_add(takes_ns) };
        match is_timed {
            true => self.agenda.add(self.now.saturating_add(takes_ns), Event::Arrival(frame)),
            false => self.ready.push_back(frame),
        }
    }

    #[inline]
    fn answer(&mut self, packet: &[u8]) {
        let (client, chunk) = (self.router, packets::chunk_of(packet));
        self.answers.push_back(Answer { client, chunk, trip: self.trip });
    }

    /// The counts that digests raise, which is all that an idle network sends.
    pub fn idle_counts(&mut self) -> impl Iterator<Item = &mut u64> {
        let Totals { digest_packets, digest_bytes, lost, .. } = &mut self.totals;
        self.carried.iter_mut().map(|it| &mut it.bytes).chain([digest_packets, digest_bytes, lost])
    }

    pub fn lose(&mut self, frame: Box<Frame>) {
        self.totals.lost += u64::from(frame.trip.measured);
        self.spare.push(frame);
    }
}

impl Io for Wires<'_> {
    #[inline(always)]
    fn face(&self, face: FaceId) -> Option<FaceInfo> {
        match face {
            FaceId::CONTROL | CLIENT => Some(FaceInfo::LOCAL),
            ORIGIN => Some(FaceInfo::REMOTE),
            _ => (!self.carried[self.fabric.channel(self.router, face)].down)
                .then_some(FaceInfo::PEER),
        }
    }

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
            CLIENT => self.answer(packet),
            _ => {
                self.transmit(self.fabric.channel(self.router, face), Fields::Any(*fields), packet)
            }
        }
    }

    #[inline(always)]
    fn send_common(&mut self, face: FaceId, fields: &CommonFields, packet: &[u8]) {
        match face {
            FaceId::CONTROL => self.send(face, &fields.into(), packet),
            CLIENT => self.answer(packet),
            _ => self.transmit(
                self.fabric.channel(self.router, face),
                Fields::Common(*fields),
                packet,
            ),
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
    interests: Vec<(ShortToken, Vec<u8>)>,
}

impl Losses {
    fn new(fabric: &Fabric) -> Self {
        Self { interests: vec![Default::default(); fabric.channels.len()] }
    }

    fn note(&mut self, channel: usize, fields: &Fields, interest: &[u8]) {
        let noted = &mut self.interests[channel];
        noted.0 = fields.pit_token();
        noted.1.clear();
        noted.1.extend_from_slice(interest);
    }

    /// Makes `frame` the Nack for a packet of this kind that `channel` has lost.
    fn stand_in(&self, fabric: &Fabric, channel: usize, kind: Kind, frame: &mut Frame) {
        let back = fabric.opposite(channel);
        let (asked, answered) =
            if kind == Kind::Interest { (channel, back) } else { (back, channel) };
        let (token, interest) = &self.interests[asked];
        let mut fields = LpFields::default();
        (fields.pit_token, fields.nack) = (token.get(), Some(NackReason::NoRoute));
        (frame.channel, frame.fields) = (answered, Fields::Any(fields));
        frame.packet.set(interest);
    }
}
