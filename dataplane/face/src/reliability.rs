//! NDNLPv2's link reliability: a few quick retransmissions on one link, so that loss there need not
//! cost a consumer's timeout. It keeps no order, and in the end it gives up.
//!
//! Each transmission has a TxSequence of its own, which the far end returns in an Ack. Each frame
//! has a Sequence, by which that end knows one that it has had already.

use std::collections::VecDeque;
use std::time::Duration;

use cairn_engine::Time;
use cairn_tables::{Counter, FaceId};
use cairn_wire::{Fragment, LpFields, Numbering};

use crate::service::{Below, pieces, room_for};
use crate::slab::{Kept, Slab};
use crate::{Faces, Link, Transport};

/// The frames that may wait for their Acks, on all of a worker's faces and on one.
const CAPACITY: usize = 16_384;
const WINDOW: usize = CAPACITY / 2;
/// As in NFD.
const MAX_RETRANSMISSIONS: u8 = 3;
/// A frame is lost once one that was sent so many later is acknowledged, and it is overdue.
const OVERTAKING: u64 = 3;
/// NFD waits 5 ms for a frame that could carry its Acks.
const THEIR_ACK_DELAY: Duration = Duration::from_millis(10);
const ACK_DELAY: Duration = Duration::from_millis(1);
/// So many Acks leave without that wait. The fewer a frame has, the fewer are lost with it.
const ACKS_AT_ONCE: usize = 32;
/// NFD gives up on a packet's other fragments after 500 ms, so timeouts are shorter than its own.
const FIRST_TIMEOUT: Duration = Duration::from_millis(200);
const LONGEST_TIMEOUT: Duration = Duration::from_secs(4);
/// For how long, and among how many, a Sequence is known. The far end may start again from any.
const MEMORY: Duration = Duration::from_secs(8);
const SEEN: usize = 1 << 15;
/// How often a face that is idle is checked for having ended.
const SWEEP: Duration = Duration::from_secs(1);

/// A frame that has not been acknowledged.
#[derive(Clone, Copy)]
struct Unacknowledged {
    /// It starts with so many bytes of a prefix announcement.
    payload: Kept,
    announcement: u16,
    fragment: Fragment,
    sent: Time,
    retransmissions: u8,
}

/// The round trip, after RFC 6298.
#[derive(Clone, Copy)]
struct RoundTrip {
    smoothed: Duration,
    variation: Duration,
    latest: Duration,
}

/// Both directions of one face.
struct State {
    face: FaceId,
    sequence: u64,
    /// By TxSequence, from `first` on.
    window: VecDeque<Option<Unacknowledged>>,
    first: u64,
    /// The TxSequence after the latest that has been acknowledged.
    acknowledged_to: u64,
    round_trip: Option<RoundTrip>,
    /// Timeouts in a row.
    backoff: u32,
    /// Those that the far end is owed, and since when.
    acks: VecDeque<u64>,
    owed_since: Time,
    /// By the low bits of a Sequence: all of it, and until when it is known.
    seen: Vec<[u64; 2]>,
}

impl State {
    #[cold]
    fn new(face: FaceId, now: Time) -> Box<Self> {
        // The far end may remember the numbers of this face's last life.
        let first = now.0 << 8 >> 1;
        Box::new(Self {
            face,
            sequence: first,
            window: VecDeque::with_capacity(WINDOW),
            first,
            acknowledged_to: first,
            round_trip: None,
            backoff: 0,
            acks: VecDeque::with_capacity(WINDOW),
            owed_since: now,
            seen: vec![[0; 2]; SEEN],
        })
    }

    /// When the oldest frame counts as lost, and whether that is for want of any later Ack.
    fn loss_deadline(&self) -> Option<(Time, bool)> {
        let oldest = self.window.front()?.as_ref()?;
        let (wait, is_timeout) = match self.round_trip {
            Some(it) if self.acknowledged_to > self.first + OVERTAKING => {
                (it.smoothed.max(it.latest) * 9 / 8 + ACK_DELAY, false)
            }
            Some(it) => (it.smoothed + 4 * it.variation + THEIR_ACK_DELAY, true),
            None => (FIRST_TIMEOUT, true),
        };
        let wait =
            if is_timeout { (wait * (1 << self.backoff)).min(LONGEST_TIMEOUT) } else { wait };
        Some((oldest.sent + wait, is_timeout))
    }

    fn ack_deadline(&self) -> Option<Time> {
        let wait = if self.acks.len() < ACKS_AT_ONCE { ACK_DELAY } else { Duration::ZERO };
        (!self.acks.is_empty()).then(|| self.owed_since + wait)
    }

    fn next_deadline(&self) -> Option<Time> {
        self.loss_deadline().map(|it| it.0).into_iter().chain(self.ack_deadline()).min()
    }

    /// Keeps the window starting with a frame that waits.
    fn advance(&mut self) {
        while self.window.pop_front_if(|it| it.is_none()).is_some() {
            self.first += 1;
        }
    }

    fn on_ack(&mut self, ack: u64, slab: &mut Slab, now: Time) {
        let waiting = ack.checked_sub(self.first).and_then(|at| self.window.get_mut(at as usize));
        let Some(frame) = waiting.and_then(Option::take) else { return };
        slab.remove(frame.payload);
        // An Ack names one transmission, so that of a retransmission measures as well as any.
        let latest = now - frame.sent;
        self.round_trip = Some(match self.round_trip {
            Some(RoundTrip { smoothed, variation, .. }) => RoundTrip {
                smoothed: (7 * smoothed + latest) / 8,
                variation: (3 * variation + smoothed.abs_diff(latest)) / 4,
                latest,
            },
            None => RoundTrip { smoothed: latest, variation: latest / 2, latest },
        });
        (self.acknowledged_to, self.backoff) = (self.acknowledged_to.max(ack + 1), 0);
        self.advance();
    }
}

/// One worker's reliable faces.
pub(crate) struct Reliability {
    /// By the face's slot, and the slots that have one.
    states: Vec<Option<Box<State>>>,
    slots: Vec<usize>,
    frames: Frames,
    /// No state has anything to do before this.
    due: Time,
}

/// What all faces' frames share.
struct Frames {
    slab: Slab,
    /// By the slab's slot.
    fields: Vec<LpFields>,
    header: Vec<u8>,
}

impl Frames {
    /// Sends a frame with a new TxSequence, and with as many Acks as fit. One that the transport has
    /// no room for is as good as lost.
    fn transmit(
        &mut self,
        state: &mut State,
        below: &mut Below,
        way: (&Link, &mut impl Transport),
        frame: Unacknowledged,
    ) {
        let (payload, fields) =
            (self.slab.get(frame.payload), &self.fields[frame.payload.slot as usize]);
        let (announcement, payload) = payload.split_at(frame.announcement.into());
        let numbering = Numbering {
            fragment: frame.fragment,
            tx_sequence: state.first + state.window.len() as u64,
        };
        let room = way
            .0
            .mtu
            .saturating_sub(numbering.header_len(fields) + room_for(announcement) + payload.len());
        let count = state.acks.len().min(ACKS_AT_ONCE).min(room / Numbering::FIELD_LEN);
        let acks = &state.acks.make_contiguous()[..count];
        numbering.write_header(fields, acks, payload.len(), &mut self.header);
        drop(state.acks.drain(..count));
        state.window.push_back(Some(frame));
        below.counters[Counter::SendFailed] += u64::from(!below.send_announced(
            way,
            [&self.header, announcement, payload],
            frame.sent,
        ));
    }

    fn send_acks(
        &mut self,
        state: &mut State,
        below: &mut Below,
        (link, transport): (&Link, &mut impl Transport),
        now: Time,
    ) {
        let at_once = ACKS_AT_ONCE.min(link.mtu / Numbering::FIELD_LEN - 1);
        for acks in state.acks.make_contiguous().chunks(at_once) {
            Numbering::write_acks(acks, &mut self.header);
            below.send((link, transport), [&self.header, &[]], now);
        }
        state.acks.clear();
    }

    fn retransmit(
        &mut self,
        state: &mut State,
        below: &mut Below,
        (link, transport): (&Link, &mut impl Transport),
        now: Time,
    ) {
        let mut has_timed_out = false;
        while let Some((_, is_timeout)) = state.loss_deadline().filter(|it| it.0 <= now)
            && let Some(mut frame) = state.window.front_mut().and_then(Option::take)
        {
            state.advance();
            has_timed_out |= is_timeout;
            (frame.sent, frame.retransmissions) = (now, frame.retransmissions + 1);
            if frame.retransmissions > MAX_RETRANSMISSIONS {
                self.slab.remove(frame.payload);
                below.counters[Counter::LinkUnacknowledged] += 1;
            } else {
                below.counters[Counter::LinkRetransmitted] += 1;
                self.transmit(state, below, (link, transport), frame);
            }
        }
        state.backoff = (state.backoff + u32::from(has_timed_out)).min(10);
    }
}

impl Reliability {
    #[cold]
    pub fn new() -> Box<Self> {
        let frames = Frames {
            slab: Slab::new(CAPACITY),
            fields: Vec::with_capacity(CAPACITY),
            header: Vec::with_capacity(1024),
        };
        Box::new(Self { states: Vec::new(), slots: Vec::new(), frames, due: Time(0) })
    }

    /// It allocates once for each face.
    fn state(&mut self, face: FaceId, now: Time) -> (&mut State, &mut Frames, &mut Time) {
        let slot = face.slot();
        self.states.resize_with(self.states.len().max(slot + 1), || None);
        self.slots.extend(self.states[slot].is_none().then_some(slot));
        if self.states[slot].as_ref().is_some_and(|state| state.face != face) {
            self.end(slot);
        }
        (
            self.states[slot].get_or_insert_with(|| State::new(face, now)),
            &mut self.frames,
            &mut self.due,
        )
    }

    fn end(&mut self, slot: usize) {
        let frames = self.states[slot].take().into_iter().flat_map(|state| state.window).flatten();
        frames.for_each(|frame| self.frames.slab.remove(frame.payload));
    }

    /// Returns false if it cannot keep the packet, which is then to be sent as on any other face.
    pub fn send(
        &mut self,
        below: &mut Below,
        (link, transport): (&Link, &mut impl Transport),
        (fields, [mut announcement, packet]): (&LpFields, [&[u8]; 2]),
        now: Time,
    ) -> bool {
        let (state, frames, due) = self.state(link.face, now);
        let mut fragment = Fragment { sequence: state.sequence, index: 0, count: 1 };
        let mtu = link.mtu - room_for(announcement);
        let pieces =
            match (Numbering { fragment, tx_sequence: 0 }).header_len(fields) + packet.len() {
                len if len <= mtu => packet.chunks(packet.len().max(1)),
                _ => pieces(fields, packet, mtu - Numbering::TX_SEQUENCE_ROOM),
            };
        if pieces.len() > frames.slab.room().min(WINDOW - state.window.len())
            || (link.is_stream && pieces.len() > 1)
        {
            below.counters[Counter::LinkUnprotected] += 1;
            return false;
        }
        fragment.count = pieces.len() as u16;
        for piece in pieces {
            let first = std::mem::take(&mut announcement);
            let Some(payload) = frames.slab.insert([first, piece]) else { break };
            let slot = payload.slot as usize;
            frames.fields.resize(frames.fields.len().max(slot + 1), LpFields::default());
            frames.fields[slot] = *fields;
            frames.transmit(
                state,
                below,
                (link, transport),
                Unacknowledged {
                    payload,
                    announcement: first.len() as u16,
                    fragment,
                    sent: now,
                    retransmissions: 0,
                },
            );
            (fragment.sequence, fragment.index) = (fragment.sequence + 1, fragment.index + 1);
        }
        state.sequence = fragment.sequence;
        *due = state.next_deadline().map_or(*due, |own| own.min(*due));
        true
    }

    /// Returns false for a frame that has come before.
    pub fn receive(&mut self, link: &Link, frame: &[u8], now: Time) -> bool {
        let (state, frames, due) = self.state(link.face, now);
        let (sequence, tx_sequence) =
            Numbering::read(frame, |ack| state.on_ack(ack, &mut frames.slab, now));
        if state.acks.is_empty() {
            state.owed_since = now;
        }
        state.acks.extend(tx_sequence.filter(|_| state.acks.len() < WINDOW));
        *due = state.next_deadline().map_or(*due, |own| own.min(*due));
        sequence.filter(|_| tx_sequence.is_some()).is_none_or(|sequence| {
            let seen = &mut state.seen[sequence as usize % SEEN];
            let is_new = seen[0] != sequence || seen[1] <= now.0;
            *seen = if is_new { [sequence, (now + MEMORY).0] } else { *seen };
            is_new
        })
    }

    pub fn next_deadline(&self) -> Option<Time> {
        (!self.slots.is_empty()).then_some(self.due)
    }

    #[inline]
    pub fn tick(&mut self, below: &mut Below, faces: &mut impl Faces, now: Time) {
        if now < self.due {
            return;
        }
        let (mut slots, mut due) = (std::mem::take(&mut self.slots), now + SWEEP);
        slots.retain(|&slot| {
            let Some(state) = &mut self.states[slot] else { return false };
            let Some((link, mut transport)) = faces.get(state.face).filter(|it| it.0.is_reliable)
            else {
                self.end(slot);
                return false;
            };
            self.frames.retransmit(state, below, (link, &mut transport), now);
            if state.ack_deadline().is_some_and(|due| due <= now) {
                self.frames.send_acks(state, below, (link, &mut transport), now);
            }
            due = state.next_deadline().map_or(due, |own| own.min(due));
            true
        });
        (self.slots, self.due) = (slots, due);
    }
}
