//! From the engine to a link: the sending half of NFD's `LinkService`.

use std::io::IoSlice;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::SystemTime;

use cairn_engine::{FaceInfo, Io, Message, Time};
use cairn_tables::{Capture, Counter, Counters, FaceId, Shaping};
use cairn_wire::ethernet::{EncodedHeader, MIN_FRAME};
use cairn_wire::{CommonFields, Fragment, Kind, LpFields, LpHeader, MAX_PACKET};
use socket2::SockRef;

use super::BURST;
use super::marking::Marks;
use super::shaper::Shaper;
use super::streams::Streams;
use super::turns::Turns;
use crate::dataplane::Common;
use crate::faces::{Bypass, Face, FaceTable, Transport};
use crate::message_ring::Purpose;
use crate::{Sender, kernel, udp};

/// What a worker keeps for sending.
pub(super) struct Egress {
    pub worker: usize,
    common: Arc<Common>,
    /// For each port that uses XDP.
    pub senders: Vec<Option<Sender>>,
    pub streams: Streams,
    marks: Marks,
    turns: Turns,
    /// With more bytes than this, the queue to the control process is nearly full.
    control_queue: usize,
    /// Made for the first frame on a shaped face.
    shaper: Option<Box<Shaper>>,
    /// For some sockets, the burst in which their queue was last measured, and its bytes.
    queues: [(i32, Time, usize); 16],
    /// A bit for each message ring that has been written to in this burst.
    posted: u128,
    sequence: u64,
    datagram_id: u16,
    captured: u64,
    pub counters: Counters,
}

fn wall_clock() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64
}

impl Egress {
    pub fn new(worker: usize, common: Arc<Common>, senders: Vec<Option<Sender>>) -> Self {
        Self {
            worker,
            streams: Streams::new(worker, common.clone()),
            marks: Marks::new(common.counters.face_slots()),
            turns: Turns::new(common.counters.face_slots()),
            control_queue: SockRef::from(&common.control_face)
                .send_buffer_size()
                .map_or(usize::MAX, |bytes| bytes / 4 * 3),
            shaper: None,
            common,
            senders,
            queues: Default::default(),
            posted: 0,
            // Workers, and lives of the router, must not number fragments alike.
            sequence: (worker as u64) << 56 | wall_clock() >> 8,
            datagram_id: (worker as u16).reverse_bits(),
            captured: 0,
            counters: Counters::default(),
        }
    }

    /// Counts a message that finds no room, unless it is only a copy for `cairn dump`.
    pub fn post(&mut self, thread: usize, purpose: Purpose, parts: [&[u8]; 2]) {
        if self.common.message_rings[thread].post(purpose, parts) {
            self.posted |= 1 << thread;
        } else if !matches!(purpose, Purpose::Capture(_)) {
            self.counters[Counter::HandOffFull] += 1;
        }
    }

    /// When a frame that a shaped face holds back is due.
    #[inline]
    pub fn next_release(&self) -> Option<Time> {
        self.shaper.as_ref()?.next_deadline()
    }

    pub fn free_frames(&self) -> u64 {
        self.senders.iter().flatten().map(Sender::free_frames).sum()
    }

    /// Ends a burst. Returns whether frames are left over.
    #[inline]
    pub fn flush(&mut self) -> bool {
        while self.posted != 0 {
            self.common.message_rings[self.posted.trailing_zeros() as usize].wake();
            self.posted &= self.posted - 1;
        }
        let mut unfinished = false;
        for sender in self.senders.iter_mut().flatten() {
            unfinished |= sender.flush();
            self.counters[Counter::SendFailed] += sender.take_dropped();
        }
        self.streams.flush();
        self.counters[Counter::SendFailed] += std::mem::take(&mut self.streams.dropped);
        unfinished
    }
}

/// The engine's way out, for the length of one burst.
pub(super) struct Outlet<'a> {
    pub faces: &'a FaceTable,
    pub egress: &'a mut Egress,
    pub now: Time,
}

impl Io for Outlet<'_> {
    #[inline]
    fn face(&self, face: FaceId) -> Option<FaceInfo> {
        // A packet among its records would garble a dump.
        self.faces.get(face).filter(|_| !self.faces.taps.contains(&face)).map(|face| face.info)
    }

    #[inline(never)]
    fn send(&mut self, id: FaceId, fields: &LpFields, packet: &[u8]) {
        let Some(face) = self.faces.get(id) else {
            return self.egress.counters[Counter::NoFace] += 1;
        };
        if let Transport::Stream { home, .. } = face.link
            && home != self.egress.worker
        {
            return self.egress.post(home, Purpose::Transmit(id, *fields), [packet, &[]]);
        }
        let (mut fields, mut marked, mut streamed) = (fields, None, None);
        if let Some(marking) = face.marking
            && self.is_congested(face, marking.threshold)
            && self.egress.marks.is_due(id, marking, self.now)
        {
            let marked = marked.insert(*fields);
            marked.congestion_mark = 1;
            fields = marked;
            self.egress.counters[Counter::Marked] += 1;
        }
        let sent = match face.link {
            Transport::Stream { .. } => {
                let streamed = streamed.insert(*fields);
                let header = stream_header(streamed, packet);
                fields = streamed;
                self.egress.streams.send(face, [&header, packet])
            }
            Transport::Control if self.is_out_of_turn(fields, packet) => {
                return self.egress.counters[Counter::ControlBusy] += 1;
            }
            _ => self.send_datagrams(face, fields, packet),
        };
        if sent {
            let counters = self.egress.common.counters.faces(self.egress.worker);
            counters.sent(id, fields, packet);
            self.capture(Capture::new(id, true), fields, packet);
        } else {
            self.egress.counters[Counter::SendFailed] += 1;
        }
    }

    #[inline(always)]
    fn send_common(&mut self, id: FaceId, fields: &CommonFields, packet: &[u8]) {
        if let Some(face) = self.faces.get(id)
            && let Transport::Ethernet { port, encoded, .. } = &face.link
            && face.shaping.is_none()
            && self.faces.taps.is_empty()
            && let Some(sender) = &mut self.egress.senders[*port]
            && !sender.is_congested()
            && sender.send_in_place(|frame| write_frame(frame, (encoded, face.mtu), fields, packet))
        {
            return self
                .egress
                .common
                .counters
                .faces(self.egress.worker)
                .count_common(id, true, packet);
        }
        self.send(id, &fields.into(), packet);
    }

    fn hand_off(&mut self, worker: u32, message: Message<'_>) {
        let purpose = Purpose::Engine(message.face, message.fields, message.errand);
        self.egress.post(worker as usize, purpose, [message.packet, message.found]);
    }
}

/// Writes a face's Ethernet header, the link header and the packet, unless they need fragments.
#[inline(always)]
fn write_frame(
    frame: &mut [u8],
    (ethernet, mtu): (&EncodedHeader, usize),
    fields: &CommonFields,
    packet: &[u8],
) -> Option<usize> {
    *frame.first_chunk_mut()? = ethernet.padded();
    let payload = frame.get_mut(ethernet.len()..)?;
    let header = fields.write_header(packet.len(), payload.first_chunk_mut()?);
    let len = Some(header + packet.len()).filter(|&len| len <= mtu)?;
    payload.get_mut(header..len)?.copy_from_slice(packet);
    let end = ethernet.len() + len;
    if end < MIN_FRAME {
        frame.get_mut(end..MIN_FRAME)?.fill(0);
    }
    Some(end.max(MIN_FRAME))
}

fn stream_header(fields: &mut LpFields, packet: &[u8]) -> LpHeader {
    // Our token steers nothing on a stream.
    if Kind::of(fields, packet) == Kind::Interest {
        fields.pit_token = None;
    }
    let header = fields.header(packet.len());
    if header.len() + packet.len() <= MAX_PACKET {
        return header;
    }
    // ndn-cxx hangs up on a frame that is longer than a packet may be.
    (fields.congestion_mark, fields.incoming_face) = (0, None);
    fields.header(packet.len())
}

impl Outlet<'_> {
    /// Shows a packet to each `cairn dump`.
    #[inline(always)]
    pub fn capture(&mut self, record: Capture, fields: &LpFields, packet: &[u8]) {
        if !self.faces.taps.is_empty() {
            self.record(record, fields, packet);
        }
    }

    #[cold]
    fn record(&mut self, mut record: Capture, fields: &LpFields, packet: &[u8]) {
        let header = fields.header(packet.len());
        self.egress.captured += 1;
        (record.time, record.sequence) = (wall_clock(), self.egress.captured);
        (record.worker, record.len) =
            (self.egress.worker as u8, (header.len() + packet.len()) as u16);
        let mut head = [0; size_of::<Capture>() + LpHeader::MAX_LEN];
        let head = &mut head[..size_of::<Capture>() + header.len()];
        let (first, second) = head.split_at_mut(size_of::<Capture>());
        first.copy_from_slice(&record.to_bytes());
        second.copy_from_slice(&header);
        self.faces.taps.iter().for_each(|&tap| self.show(tap, [head, packet]));
    }

    pub fn show(&mut self, tap: FaceId, record: [&[u8]; 2]) {
        match self.faces.get(tap) {
            Some(&Face { link: Transport::Stream { home, .. }, .. })
                if home != self.egress.worker =>
            {
                self.egress.post(home, Purpose::Capture(tap), record);
            }
            Some(face) => _ = self.egress.streams.send(face, record),
            None => {}
        }
    }

    /// For a packet to the control process. It has asked for any but an Interest.
    #[cold]
    fn is_out_of_turn(&mut self, fields: &LpFields, packet: &[u8]) -> bool {
        let Egress { common, turns, control_queue, .. } = &mut *self.egress;
        let from = fields.incoming_face.and_then(|number| FaceId::from_number(number.get()));
        Kind::of(fields, packet) == Kind::Interest
            && from.is_some_and(|from| turns.is_beyond(from, self.now))
            && kernel::queued_bytes(common.control_face.as_fd()) > *control_queue
    }

    /// Whether the queue in front of a face's link is full, or longer than `threshold` bytes.
    #[inline]
    fn is_congested(&mut self, face: &Face, threshold: usize) -> bool {
        if let Some(shaping) = &face.shaping
            && let Some(backlog) = face.signals.bottleneck.backlog(shaping, self.now)
        {
            return backlog > threshold;
        }
        let Egress { common, senders, queues, streams, .. } = &mut *self.egress;
        let mut is_long = |socket: BorrowedFd<'_>| {
            let known = &mut queues[socket.as_raw_fd() as usize % 16];
            if (known.0, known.1) != (socket.as_raw_fd(), self.now) {
                *known = (socket.as_raw_fd(), self.now, kernel::queued_bytes(socket));
            }
            known.2 > threshold
        };
        match face.link {
            Transport::Ethernet { port, .. }
            | Transport::Udp { bypass: Some(Bypass { port, neighbour: Some(_), .. }), .. } => {
                senders[port].as_ref().map_or_else(
                    || is_long(common.ports[port].socket.as_fd()),
                    Sender::is_congested,
                )
            }
            Transport::Udp { socket, .. } => is_long(self.faces.udp_sockets[socket].as_fd()),
            Transport::Stream { .. } => streams.stuck(face) > threshold,
            Transport::Control => false,
        }
    }

    #[inline]
    fn send_datagrams(&mut self, face: &Face, fields: &LpFields, packet: &[u8]) -> bool {
        let header = fields.header(packet.len());
        match header.len() + packet.len() <= face.mtu {
            true => self.send_frame(face, [&header, packet]),
            false => self.send_fragments(face, fields, packet),
        }
    }

    #[inline(never)]
    fn send_fragments(&mut self, face: &Face, fields: &LpFields, packet: &[u8]) -> bool {
        let longest = Fragment { sequence: 0, index: 0, count: u16::MAX };
        let overhead = fields.fragment_header(longest, face.mtu).len();
        let pieces = packet.chunks(face.mtu.saturating_sub(overhead).max(1));
        let count = pieces.len() as u16;
        let first = self.egress.sequence;
        self.egress.sequence = first.wrapping_add(count.into());
        (0..).zip(pieces).all(|(index, piece): (u16, _)| {
            let fragment = Fragment { sequence: first.wrapping_add(index.into()), index, count };
            self.send_frame(face, [&fields.fragment_header(fragment, piece.len()), piece])
        })
    }

    #[inline]
    fn send_frame(&mut self, face: &Face, frame: [&[u8]; 2]) -> bool {
        let Some(shaping) = &face.shaping else { return self.transmit(face, frame) };
        self.hold_back(face, shaping, frame);
        true
    }

    #[inline(never)]
    fn hold_back(&mut self, face: &Face, shaping: &Shaping, frame: [&[u8]; 2]) {
        let Egress { shaper, counters, sequence, .. } = &mut *self.egress;
        let shaper = shaper.get_or_insert_with(|| Shaper::new(*sequence));
        if let Err(why) = shaper.take((face, shaping), frame, self.now) {
            counters[why] += 1;
        }
    }

    /// Sends the frames that have been held back for long enough. After a stall they leave a
    /// burst at a time, which the far end has room for.
    #[inline]
    pub fn release(&mut self) {
        let Some(mut shaper) = self.egress.shaper.take() else { return };
        for _ in 0..BURST {
            let Some((face, frame)) = shaper.release(self.now) else { break };
            match self.faces.get(face) {
                Some(face) if self.transmit(face, [frame, &[]]) => {}
                _ => self.egress.counters[Counter::SendFailed] += 1,
            }
        }
        self.egress.shaper = Some(shaper);
    }

    #[inline]
    fn transmit(&mut self, face: &Face, frame: [&[u8]; 2]) -> bool {
        match &face.link {
            Transport::Ethernet { port, encoded, .. } => self.send_on_port(*port, encoded, frame),
            Transport::Udp {
                bypass: Some(Bypass { port, flow, neighbour: Some(to), max_payload }),
                ..
            } if frame[0].len() + frame[1].len() <= *max_payload
                && !(face.signals.doubted.load(Relaxed)
                    && face.signals.doubted.swap(false, Relaxed)) =>
            {
                self.egress.datagram_id = self.egress.datagram_id.wrapping_add(1);
                let (room, addresses) = (&mut [0; 64], [*to, self.egress.common.ports[*port].mac]);
                self.send_on_port(
                    *port,
                    udp::headers(room, addresses, flow, self.egress.datagram_id, frame),
                    frame,
                )
            }
            Transport::Udp { socket, remote, .. } => {
                let socket = SockRef::from(&self.faces.udp_sockets[*socket]);
                socket.send_to_vectored(&frame.map(IoSlice::new), remote).is_ok()
            }
            Transport::Control => SockRef::from(&self.egress.common.control_face)
                .send_vectored(&frame.map(IoSlice::new))
                .is_ok(),
            Transport::Stream { .. } => false,
        }
    }

    #[inline]
    fn send_on_port(&mut self, port: usize, headers: &[u8], [header, payload]: [&[u8]; 2]) -> bool {
        let short = MIN_FRAME.saturating_sub(headers.len() + header.len() + payload.len());
        let frame = [headers, header, payload, &[0; MIN_FRAME][..short]].map(IoSlice::new);
        match &mut self.egress.senders[port] {
            Some(sender) => sender.send(&frame),
            None => self.egress.common.ports[port].socket.send(&frame).is_ok(),
        }
    }
}
