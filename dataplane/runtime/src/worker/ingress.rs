//! From a frame to the engine.

use std::sync::atomic::Ordering::Relaxed;

use cairn_engine::{Context, Engine, Parcel};
use cairn_steer::Flow;
use cairn_tables::{Capture, Counter};
use cairn_wire::ethernet::Header;
use cairn_wire::{LpPacket, MAX_PACKET};

use super::egress::Outlet;
use super::reassembly::Reassembler;
use crate::dataplane::Common;
use crate::faces::{Face, FaceTable, Origin};
use crate::mailbox::Purpose;
use crate::udp;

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
        self.cx.io.egress.streams.follow(self.faces);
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
            Purpose::Capture(tap) => self.cx.io.show(tap, [packet, found]),
            Purpose::Stranger(_) => {}
        }
    }

    /// Lets the engine prepare for a burst of Ethernet frames.
    #[inline]
    pub fn expect<'f>(&mut self, frames: impl Iterator<Item = &'f [u8]>) {
        let payloads = frames.filter_map(|frame| {
            let datagram = || frame.get(Flow::of(frame)?.1 + 8..);
            Header::parse(frame).map(|(_, payload)| payload).or_else(datagram)
        });
        self.engine.expect(self.cx.tables, payloads);
    }

    /// `vlan` is that of a tag which is no longer in the frame.
    #[inline]
    pub fn ethernet(&mut self, port: usize, frame: &[u8], vlan: Option<u16>) {
        let Some((mut header, payload)) = Header::parse(frame) else {
            return self.bypassed(port, frame);
        };
        header.vlan = vlan.or(header.vlan);
        let ours = header.destination == self.common.ports[port].mac;
        match self.faces.of_frame(port, &header) {
            Some(face) if ours || header.destination.is_group() => self.frame(face, payload),
            None if ours && self.common.listening[port] => {
                self.datagram(
                    Origin::Ethernet { port, vlan: header.vlan, address: header.source },
                    payload,
                );
            }
            _ => self.count(Counter::NoFace),
        }
    }

    /// A UDP datagram that the XDP program has taken.
    fn bypassed(&mut self, port: usize, frame: &[u8]) {
        let checked =
            Flow::of(frame).and_then(|(flow, at)| Some((flow, udp::payload(frame, &flow, at)?)));
        let Some((flow, payload)) = checked else { return self.count(Counter::Malformed) };
        match self
            .faces
            .of_flow(&flow)
            .filter(|_| frame.starts_with(&self.common.ports[port].mac.0))
        {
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
        counters.received(face.id, fields, packet);
        if packet.len() <= MAX_PACKET {
            self.cx.io.capture(Capture::new(face.id, false), fields, packet);
        }
        self.engine.receive(&mut self.cx, face.id, *fields, packet);
    }
}
