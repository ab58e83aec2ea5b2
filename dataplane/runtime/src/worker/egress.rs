//! From the engine to a link.

use std::io::IoSlice;
use std::sync::Arc;
use std::time::SystemTime;

use cairn_engine::{FaceInfo, Io, Parcel, Time};
use cairn_tables::{Counter, Counters, FaceId};
use cairn_wire::ethernet::MIN_FRAME;
use cairn_wire::{Fragment, Kind, LpFields};
use socket2::SockRef;

use super::streams::Streams;
use crate::Sender;
use crate::dataplane::Common;
use crate::faces::{Face, FaceTable, Link};
use crate::mailbox::Purpose;

/// What a worker keeps for sending.
pub(super) struct Egress {
    pub worker: usize,
    common: Arc<Common>,
    /// For each port that uses XDP.
    senders: Vec<Option<Sender>>,
    pub streams: Streams,
    /// A bit for each mailbox that has been written to in this burst.
    posted: u128,
    sequence: u64,
    pub counters: Counters,
}

impl Egress {
    pub fn new(worker: usize, common: Arc<Common>, senders: Vec<Option<Sender>>) -> Self {
        // Workers, and lives of the router, must not number fragments alike.
        let clock = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
        let sequence = (worker as u64) << 56 | clock >> 8;
        let streams = Streams::new(worker, common.clone());
        Self {
            worker,
            common,
            senders,
            streams,
            posted: 0,
            sequence,
            counters: Counters::default(),
        }
    }

    pub fn post(&mut self, thread: usize, purpose: Purpose, parts: [&[u8]; 2]) {
        if self.common.mailboxes[thread].post(purpose, parts) {
            self.posted |= 1 << thread;
        } else {
            self.counters[Counter::HandOffFull] += 1;
        }
    }

    /// Ends a burst. Returns whether frames are left over.
    #[inline]
    pub fn flush(&mut self) -> bool {
        while self.posted != 0 {
            self.common.mailboxes[self.posted.trailing_zeros() as usize].wake();
            self.posted &= self.posted - 1;
        }
        let mut unfinished = false;
        for sender in self.senders.iter_mut().flatten() {
            unfinished |= sender.flush();
            self.counters[Counter::SendFailed] += sender.take_dropped();
        }
        self.streams.flush();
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
        self.faces.get(face).map(|face| face.info)
    }

    #[inline]
    fn send(&mut self, id: FaceId, fields: &LpFields, packet: &[u8]) {
        let Some(face) = self.faces.get(id) else {
            return self.egress.counters[Counter::NoFace] += 1;
        };
        let sent = match face.link {
            Link::Stream { home, .. } if home != self.egress.worker => {
                return self.egress.post(home, Purpose::Transmit(id, *fields), [packet, &[]]);
            }
            Link::Stream { .. } => self.egress.streams.send(face, *fields, packet, self.now),
            _ => self.send_datagrams(face, fields, packet),
        };
        if sent {
            let counters = self.egress.common.counters.faces(self.egress.worker);
            counters.sent(id, Kind::of(fields, packet), packet.len());
        } else {
            self.egress.counters[Counter::SendFailed] += 1;
        }
    }

    fn hand_off(&mut self, worker: u32, parcel: Parcel<'_>) {
        let purpose = Purpose::Engine(parcel.face, parcel.fields, parcel.errand);
        self.egress.post(worker as usize, purpose, [parcel.packet, parcel.found]);
    }
}

impl Outlet<'_> {
    #[inline]
    fn send_datagrams(&mut self, face: &Face, fields: &LpFields, packet: &[u8]) -> bool {
        let header = fields.header(packet.len());
        if header.len() + packet.len() <= face.mtu {
            return self.send_frame(face, &header, packet);
        }
        let longest = Fragment { sequence: 0, index: 0, count: u16::MAX };
        let overhead = fields.fragment_header(longest, face.mtu).len();
        let pieces = packet.chunks(face.mtu.saturating_sub(overhead).max(1));
        let count = pieces.len() as u16;
        let first = self.egress.sequence;
        self.egress.sequence = first.wrapping_add(count.into());
        (0..).zip(pieces).all(|(index, piece): (u16, _)| {
            let fragment = Fragment { sequence: first.wrapping_add(index.into()), index, count };
            self.send_frame(face, &fields.fragment_header(fragment, piece.len()), piece)
        })
    }

    #[inline]
    fn send_frame(&mut self, face: &Face, header: &[u8], payload: &[u8]) -> bool {
        let common = &self.egress.common;
        let parts = [header, payload].map(IoSlice::new);
        match &face.link {
            Link::Ethernet { port, encoded, .. } => {
                let short = MIN_FRAME.saturating_sub(encoded.len() + header.len() + payload.len());
                let frame = [encoded, header, payload, &[0; MIN_FRAME][..short]].map(IoSlice::new);
                match &mut self.egress.senders[*port] {
                    Some(sender) => sender.send(&frame),
                    None => common.ports[*port].socket.send(&frame).is_ok(),
                }
            }
            Link::Udp { socket, remote } => {
                let socket = SockRef::from(&self.faces.udp_sockets[*socket]);
                socket.send_to_vectored(&parts, remote).is_ok()
            }
            Link::Control => SockRef::from(&common.control_face).send_vectored(&parts).is_ok(),
            Link::Stream { .. } => false,
        }
    }
}
