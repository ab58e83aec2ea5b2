//! From a frame to the engine.

use std::sync::atomic::Ordering::Relaxed;

use cairn_engine::{Context, Engine, Parcel};
use cairn_tables::Counter;
use cairn_wire::ethernet::Header;
use cairn_wire::{Kind, LpPacket};

use super::egress::Outlet;
use super::reassembly::Reassembler;
use crate::dataplane::Common;
use crate::faces::{Face, FaceTable, Origin};
use crate::mailbox::Purpose;

/// The parts of a worker that a frame passes through, for the length of one burst.
pub(super) struct Ingress<'a, 'v> {
    pub common: &'v Common,
    pub faces: &'v FaceTable,
    pub cx: Context<'a, Outlet<'v>>,
    engine: &'a mut Engine,
    reassembler: &'a mut Reassembler,
}

impl<'a, 'v> Ingress<'a, 'v> {
    #[inline]
    pub fn new(
        common: &'v Common,
        cx: Context<'a, Outlet<'v>>,
        engine: &'a mut Engine,
        reassembler: &'a mut Reassembler,
    ) -> Self {
        Self { common, faces: cx.io.faces, cx, engine, reassembler }
    }

    #[inline]
    pub fn tick(&mut self) {
        self.engine.tick(&mut self.cx);
        self.cx.io.egress.counters[Counter::Reassembly] = self.reassembler.expire(self.cx.now);
    }

    #[inline]
    pub fn count(&mut self, counter: Counter) {
        self.cx.io.egress.counters[counter] += 1;
    }

    pub fn letter(&mut self, purpose: Purpose, [packet, found]: [&[u8]; 2]) {
        match purpose {
            Purpose::Engine(face, fields, errand) => {
                self.engine.take_over(&mut self.cx, Parcel { face, fields, errand, packet, found });
            }
            Purpose::Transmit(face, fields) => {
                cairn_engine::Io::send(self.cx.io, face, &fields, packet)
            }
            Purpose::Admitted(face) => match self.faces.get(face) {
                Some(face) => self.frame(face, packet),
                None => self.count(Counter::NoFace),
            },
            Purpose::Stranger(_) => {}
        }
    }

    /// Lets the engine fetch what it will need for an Ethernet frame later in this burst.
    #[inline]
    pub fn expect(&self, frame: &[u8]) {
        if let Some((_, payload)) = Header::parse(frame) {
            self.engine.expect(payload);
        }
    }

    /// `vlan` is that of a tag which is no longer in the frame.
    #[inline]
    pub fn ethernet(&mut self, port: usize, frame: &[u8], vlan: Option<u16>) {
        let Some((mut header, payload)) = Header::parse(frame) else {
            return self.count(Counter::Malformed);
        };
        header.vlan = vlan.or(header.vlan);
        let ours =
            header.destination == self.common.ports[port].mac || header.destination.is_group();
        match self.faces.of_frame(port, &header).filter(|_| ours) {
            Some(face) => self.frame(face, payload),
            None => self.count(Counter::NoFace),
        }
    }

    pub fn datagram(&mut self, origin: Origin, frame: &[u8]) {
        match self.faces.of(origin) {
            Some(face) => self.frame(face, frame),
            None if LpPacket::parse(frame).is_err() => self.count(Counter::Malformed),
            None => {
                self.cx.io.egress.post(
                    self.common.keeper(),
                    Purpose::Stranger(origin),
                    [frame, &[]],
                );
            }
        }
    }

    #[inline]
    pub fn frame(&mut self, face: &Face, frame: &[u8]) {
        let Ok(packet) = LpPacket::parse(frame) else { return self.count(Counter::Malformed) };
        if !face.signals.heard.load(Relaxed) {
            face.signals.heard.store(true, Relaxed);
        }
        let whole = match packet.fragment {
            _ if packet.payload.is_empty() => None,
            None => Some((&packet.fields, packet.payload)),
            Some(fragment) => self.reassembler.add(face.id, fragment, &packet, self.cx.now),
        };
        let Some((fields, packet)) = whole else { return };
        let counters = self.common.counters.faces(self.cx.io.egress.worker);
        counters.received(face.id, Kind::of(fields, packet), packet.len());
        self.engine.receive(&mut self.cx, face.id, *fields, packet);
    }
}
