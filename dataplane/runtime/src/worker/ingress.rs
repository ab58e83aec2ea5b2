//! From a frame to the engine: finding its face, and taking it through the link service.

use std::sync::atomic::Ordering::Relaxed;

use cairn_engine::{Burst, Context, Engine, Message};
use cairn_face::Reassembler;
use cairn_steer::Flow;
use cairn_tables::{Capture, Counter, FaceId, Learning};
use cairn_wire::ethernet::Header;
use cairn_wire::tlv::Element;
use cairn_wire::{CommonFields, Kind, LpFields, LpPacket, MAX_PACKET};

use super::Streams;
use super::egress::Outlet;
use super::shedding::{Counts, Shedding};
use crate::dataplane::Common;
use crate::faces::{Face, FaceTable};
use crate::message_ring::Purpose;
use crate::transport::Origin;
use crate::udp;

/// The parts of a worker that a frame passes through, for the length of one burst.
pub(crate) struct Ingress<'a, 'v> {
    pub common: &'v Common,
    pub faces: &'v FaceTable,
    pub(super) cx: Context<'a, Outlet<'v>>,
    engine: &'a mut Engine,
    reassembler: &'a mut Reassembler,
    pub(super) shedding: &'a mut Shedding,
    /// The last Ethernet frame's port and header, and its face. The next is likely to have the
    /// same.
    last: Option<(usize, Header, &'v Face)>,
}

impl<'a, 'v> Ingress<'a, 'v> {
    #[inline]
    pub(super) fn new(
        common: &'v Common,
        cx: Context<'a, Outlet<'v>>,
        engine: &'a mut Engine,
        (reassembler, shedding): (&'a mut Reassembler, &'a mut Shedding),
    ) -> Self {
        Self { common, faces: cx.io.faces, cx, engine, reassembler, shedding, last: None }
    }

    #[inline]
    pub fn tick(&mut self) {
        self.cx.io.egress.wires.streams.follow(self.faces);
        self.engine.tick(&mut self.cx);
        self.cx.io.egress.counters()[Counter::Reassembly] = self.reassembler.expire(self.cx.now);
    }

    #[inline]
    pub fn count(&mut self, counter: Counter) {
        self.cx.io.egress.counters()[counter] += 1;
    }

    #[inline]
    pub fn streams(&mut self) -> &mut Streams {
        &mut self.cx.io.egress.wires.streams
    }

    pub fn on_message(&mut self, purpose: Purpose, [packet, found]: [&[u8]; 2]) {
        match purpose {
            Purpose::Engine(face, fields, continuation) => {
                self.engine.take_over(
                    &mut self.cx,
                    Message { face, fields, errand: continuation, packet, found },
                );
            }
            Purpose::Transmit(face, fields) => {
                self.cx.io.send_announced(face, &fields, [found, packet])
            }
            Purpose::Received(face) => match self.faces.get(face) {
                Some(face) => self.together(|this, burst| this.frame(burst, face, packet)),
                None => self.count(Counter::NoFace),
            },
            Purpose::Capture(tap) => self.cx.io.show(tap, [packet, found]),
            Purpose::UnknownRemote(_) | Purpose::Broken(_) => {}
        }
    }

    /// Has the engine handle all that `read` puts into a burst.
    #[inline(always)]
    pub fn together<'f, T>(&mut self, read: impl FnOnce(&mut Self, &mut Burst<'f>) -> T) -> T {
        let mut burst = Burst::default();
        let result = read(self, &mut burst);
        self.engine.receive_all(&mut self.cx, &mut burst);
        result
    }

    /// `vlan` is that of a tag which is no longer in the frame.
    #[inline(always)]
    pub fn ethernet<'f>(
        &mut self,
        burst: &mut Burst<'f>,
        port: usize,
        frame: &'f [u8],
        vlan: Option<u16>,
    ) {
        let Some((mut header, payload)) = Header::parse(frame) else {
            return self.bypassed(burst, port, frame);
        };
        header.vlan = vlan.or(header.vlan);
        match self.last {
            Some(last) if (last.0, last.1) == (port, header) => self.frame(burst, last.2, payload),
            _ => self.with_other_header(burst, (port, header), payload),
        }
    }

    #[inline(never)]
    fn with_other_header<'f>(
        &mut self,
        burst: &mut Burst<'f>,
        (port, header): (usize, Header),
        payload: &'f [u8],
    ) {
        let ours = header.destination == self.common.ports[port].mac;
        match self.faces.of_frame(port, &header) {
            Some(face) if ours || header.destination.is_group() => {
                self.last = Some((port, header, face));
                self.frame(burst, face, payload);
            }
            None if ours && self.common.listening[port] => {
                self.datagram(
                    burst,
                    Origin::Ethernet { port, vlan: header.vlan, address: header.source },
                    payload,
                );
            }
            _ => self.count(Counter::NoFace),
        }
    }

    /// A UDP datagram that the XDP program has taken.
    fn bypassed<'f>(&mut self, burst: &mut Burst<'f>, port: usize, frame: &'f [u8]) {
        let checked =
            Flow::of(frame).and_then(|(flow, at)| Some((flow, udp::payload(frame, &flow, at)?)));
        let Some((flow, payload)) = checked else { return self.count(Counter::Malformed) };
        match self
            .faces
            .of_flow(&flow)
            .filter(|_| frame.starts_with(&self.common.ports[port].mac.0))
        {
            Some(face) => self.frame(burst, face, payload),
            None => self.count(Counter::NoFace),
        }
    }

    pub fn datagram<'f>(&mut self, burst: &mut Burst<'f>, origin: Origin, frame: &'f [u8]) {
        match self.faces.of(origin) {
            Some(face) => self.frame(burst, face, frame),
            None if LpPacket::parse(frame).is_err() => self.count(Counter::Malformed),
            None => {
                self.cx.io.egress.post(
                    self.common.face_manager(),
                    Purpose::UnknownRemote(origin),
                    [frame, &[]],
                );
            }
        }
    }

    #[inline]
    pub fn frame<'f>(&mut self, burst: &mut Burst<'f>, face: &Face, frame: &'f [u8]) {
        let Some((fields, packet)) =
            CommonFields::parse(frame).filter(|_| self.faces.taps.is_empty())
        else {
            return self.any_frame(burst, face, frame);
        };
        hear(face);
        self.common.counters.faces(self.cx.io.egress.worker).count_common(face.id, false, packet);
        if !(self.shedding.is_saturated() && self.sheds(face, &LpFields::default(), packet)) {
            self.engine.enqueue_common(&mut self.cx, burst, face.id, fields, packet);
        }
    }

    /// A peer carries many consumers' Interests, and has quotas of its own for them. An
    /// application's may be commands.
    #[inline]
    fn sheds(&mut self, face: &Face, fields: &LpFields, packet: &[u8]) -> bool {
        if face.info.peer || face.info.local || Kind::of(fields, packet) != Kind::Interest {
            return false;
        }
        let answered =
            self.common.counters.faces(self.cx.io.egress.worker).data_sent(face.id) as u32;
        let counts = Counts { unanswered: self.engine.unanswered(face.id), answered };
        let drops = self.shedding.drops(face.id, counts, self.cx.now);
        self.cx.io.egress.counters()[Counter::Shed] += u64::from(drops);
        drops
    }

    #[inline(never)]
    fn any_frame<'f>(&mut self, burst: &mut Burst<'f>, face: &Face, frame: &'f [u8]) {
        let Ok(packet) = &LpPacket::parse(frame) else { return self.count(Counter::Malformed) };
        hear(face);
        if face.link.is_reliable {
            let (home, egress) = (self.common.home(face.id), &mut *self.cx.io.egress);
            if home != egress.worker {
                // Without a short Ethernet frame's padding, or whatever follows it in a datagram.
                let frame = Element::parse(frame).map_or(frame, |outer| outer.wire);
                return egress.post(home, Purpose::Received(face.id), [frame, &[]]);
            }
            if !egress.service.receive(&face.link, frame, self.cx.now) {
                return;
            }
        }
        if face.id == FaceId::CONTROL
            && let Some(Learning::Relay(to)) = Learning::of(&packet.fields)
            && Kind::of(&packet.fields, packet.payload) == Kind::Data
        {
            let mut fields = packet.fields;
            (fields.next_hop, fields.incoming_face) = (None, None);
            return self.cx.io.send_announced(to, &fields, [packet.announcement, packet.payload]);
        }
        if !packet.announcement.is_empty() && !face.info.local {
            self.engine.on_announcement(&mut self.cx, face.id, packet.announcement);
        }
        match packet.fragment {
            _ if packet.payload.is_empty() => {}
            None => {
                note(&mut self.cx, self.common, face, &packet.fields, packet.payload);
                if !(self.shedding.is_saturated()
                    && self.sheds(face, &packet.fields, packet.payload))
                {
                    self.engine.enqueue(
                        &mut self.cx,
                        burst,
                        face.id,
                        &packet.fields,
                        packet.payload,
                    );
                }
            }
            Some(fragment) => {
                let whole = self.reassembler.add(&face.link, fragment, packet, self.cx.now);
                let Some((fields, packet)) = whole else { return };
                // It lasts only until the next fragment, and must not overtake the others.
                self.engine.receive_all(&mut self.cx, burst);
                note(&mut self.cx, self.common, face, fields, packet);
                self.engine.receive(&mut self.cx, face.id, *fields, packet);
            }
        }
    }
}

#[inline(always)]
fn hear(face: &Face) {
    if !face.signals.heard.load(Relaxed) {
        face.signals.heard.store(true, Relaxed);
    }
}

/// Counts a whole packet, and shows it to each `cairn dump`.
#[inline(always)]
fn note(
    cx: &mut Context<'_, Outlet<'_>>,
    common: &Common,
    face: &Face,
    fields: &LpFields,
    packet: &[u8],
) {
    common.counters.faces(cx.io.egress.worker).received(face.id, fields, packet);
    if packet.len() <= MAX_PACKET {
        cx.io.capture(Capture::new(face.id, false), fields, packet);
    }
}
