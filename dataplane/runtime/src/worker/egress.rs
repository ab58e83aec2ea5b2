//! From the engine to a face: through the link service to its transport, or to its home worker.

use std::num::NonZeroU64;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::SystemTime;

use cairn_engine::{FaceInfo, Io, Message, Time};
use cairn_face::LinkService;
use cairn_tables::{Capture, Counter, Counters, FaceId};
use cairn_wire::{CommonFields, Kind, LpFields, LpHeader};
use socket2::SockRef;

use super::turns::Turns;
use crate::dataplane::Common;
use crate::faces::FaceTable;
use crate::message_ring::Purpose;
use crate::transport::{Endpoint, Ways, Wires};
use crate::{Sender, kernel};

/// What a worker keeps for sending.
pub(super) struct Egress {
    pub worker: usize,
    common: Arc<Common>,
    pub service: LinkService,
    pub wires: Wires,
    turns: Turns,
    /// With more bytes than this, the queue to the control process is nearly full.
    control_queue: usize,
    /// A bit for each message ring that has been written to in this burst.
    posted: u128,
    captured: u64,
    sleeps_precisely: bool,
}

fn wall_clock() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64
}

impl Egress {
    pub fn new(worker: usize, common: Arc<Common>, senders: Vec<Option<Sender>>) -> Self {
        let slots = common.counters.face_slots();
        Self {
            worker,
            service: LinkService::new(slots, (worker as u64) << 56 | wall_clock() >> 8),
            wires: Wires::new(worker, common.clone(), senders),
            turns: Turns::new(slots),
            control_queue: SockRef::from(&common.control_face)
                .send_buffer_size()
                .map_or(usize::MAX, |bytes| bytes / 4 * 3),
            common,
            posted: 0,
            captured: 0,
            sleeps_precisely: false,
        }
    }

    #[inline(always)]
    pub fn counters(&mut self) -> &mut Counters {
        self.service.counters()
    }

    /// Counts a message that finds no room, unless it is only a copy for `cairn dump`.
    pub fn post(&mut self, thread: usize, purpose: Purpose, parts: [&[u8]; 2]) {
        if self.common.message_rings[thread].post(purpose, parts) {
            self.posted |= 1 << thread;
        } else if !matches!(purpose, Purpose::Capture(_)) {
            self.counters()[Counter::HandOffFull] += 1;
        }
    }

    /// When the link service has a frame to send. Once it has had one, the calling thread's sleeps
    /// are precise.
    #[inline]
    pub fn next_deadline(&mut self) -> Option<Time> {
        let due = self.service.next_deadline()?;
        if !std::mem::replace(&mut self.sleeps_precisely, true) {
            _ = rustix::thread::set_current_timer_slack(Some(NonZeroU64::MIN));
        }
        Some(due)
    }

    pub fn free_frames(&self) -> u64 {
        self.wires.senders.iter().flatten().map(Sender::free_frames).sum()
    }

    /// Ends a burst. Returns whether frames are left over.
    #[inline]
    pub fn flush(&mut self) -> bool {
        while self.posted != 0 {
            self.common.message_rings[self.posted.trailing_zeros() as usize].wake();
            self.posted &= self.posted - 1;
        }
        let (mut unfinished, counters) = (false, self.service.counters());
        for sender in self.wires.senders.iter_mut().flatten() {
            unfinished |= sender.flush();
            counters[Counter::SendFailed] += sender.take_dropped();
        }
        self.wires.streams.flush();
        counters[Counter::SendFailed] += std::mem::take(&mut self.wires.streams.dropped);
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
        self.transmit(id, fields, [&[], packet]);
    }

    #[inline(always)]
    fn send_common(&mut self, id: FaceId, fields: &CommonFields, packet: &[u8]) {
        if let Some(face) = self.faces.get(id)
            && let Endpoint::Ethernet(ethernet) = &face.endpoint
            && face.link.is_plain()
            && self.faces.taps.is_empty()
            && ethernet.send_whole(&mut self.egress.wires, face.link.mtu, fields, packet)
        {
            let counters = self.egress.common.counters.faces(self.egress.worker);
            return counters.count_common(id, true, packet);
        }
        self.send(id, &fields.into(), packet);
    }

    fn for_each_remote(&self, visit: &mut dyn FnMut(FaceId)) {
        self.faces.all().filter(|face| !face.info.local).for_each(|face| visit(face.id));
    }

    #[cold]
    fn on_oversize(&mut self, face: FaceId, len: usize) {
        self.faces.get(face).inspect(|face| face.signals.oversize.store(len, Relaxed));
    }

    fn hand_off(&mut self, worker: u32, message: Message<'_>) {
        let purpose = Purpose::Engine(message.face, message.fields, message.errand);
        self.egress.post(worker as usize, purpose, [message.packet, message.found]);
    }
}

impl Outlet<'_> {
    #[inline(always)]
    fn transmit(&mut self, id: FaceId, fields: &LpFields, [announcement, packet]: [&[u8]; 2]) {
        let Some(face) = self.faces.get(id) else {
            return self.egress.counters()[Counter::NoFace] += 1;
        };
        if face.has_home()
            && let home = self.egress.common.home(id)
            && home != self.egress.worker
        {
            return self.egress.post(home, Purpose::Transmit(id, *fields), [packet, announcement]);
        }
        if id == FaceId::CONTROL && self.is_out_of_turn(fields, packet) {
            return self.egress.counters()[Counter::ControlBusy] += 1;
        }
        let (Egress { service, wires, .. }, fields) = (&mut *self.egress, &mut { *fields });
        let mut ways = Ways { wires, faces: self.faces, now: self.now };
        if service.send((&face.link, &mut ways.to(face)), fields, [announcement, packet], self.now)
        {
            self.egress.common.counters.faces(self.egress.worker).sent(id, fields, packet);
            self.capture(Capture::new(id, true), fields, packet);
        } else {
            self.egress.counters()[Counter::SendFailed] += 1;
        }
    }

    /// [`Io::send`], with a prefix announcement unless that is empty.
    #[inline(never)]
    pub fn send_announced(&mut self, id: FaceId, fields: &LpFields, parts: [&[u8]; 2]) {
        self.transmit(id, fields, parts);
    }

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
        let home = self.egress.common.home(tap);
        match self.faces.get(tap) {
            Some(_) if home != self.egress.worker => {
                self.egress.post(home, Purpose::Capture(tap), record)
            }
            Some(face) => _ = self.egress.wires.streams.send(face, record),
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

    /// Sends the frames whose time has come.
    #[inline]
    pub fn tick(&mut self) {
        let Egress { service, wires, .. } = &mut *self.egress;
        service.tick(&mut Ways { wires, faces: self.faces, now: self.now }, self.now);
    }
}
