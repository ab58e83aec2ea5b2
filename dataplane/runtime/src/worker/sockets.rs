//! Reading the ordinary sockets that a worker is home to.

use std::io::ErrorKind;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::time::Duration;

use cairn_engine::Time;
use cairn_tables::{Counter, FaceId};
use cairn_wire::{MAX_FRAME, tlv};
use rustix::event::Timespec;
use rustix::event::epoll::{self, Event, EventData, EventFlags};

use super::BURST;
use super::ingress::Ingress;
use crate::faces::Face;
use crate::message_ring::MessageRing;
use crate::transport::Origin;

const BUFFER: usize = 128 << 10;
/// With several workers, one read brings no more Interests than half a message ring holds.
const SHARED_READ: usize = 12 << 10;
/// While they are silent, sockets cost a busy worker one system call in this time.
const QUIET_INTERVAL: Duration = Duration::from_micros(50);

/// What a ready socket is.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Source {
    Control,
    Port(usize),
    Udp(usize),
    Stream(FaceId),
}

impl From<Source> for EventData {
    fn from(source: Source) -> Self {
        Self::new_u64(match source {
            Source::Control => 0,
            Source::Port(port) => 1 << 32 | port as u64,
            Source::Udp(socket) => 2 << 32 | socket as u64,
            Source::Stream(face) => 3 << 32 | u64::from(face.0),
        })
    }
}

impl From<EventData> for Source {
    fn from(data: EventData) -> Self {
        match (data.u64() >> 32, data.u64() as u32) {
            (0, _) => Self::Control,
            (1, port) => Self::Port(port as usize),
            (2, socket) => Self::Udp(socket as usize),
            (_, face) => Self::Stream(FaceId(face)),
        }
    }
}

pub(super) struct Sockets {
    buffer: Vec<u8>,
    next_look: Time,
}

impl Sockets {
    pub fn new() -> Self {
        Self { buffer: vec![0; BUFFER], next_look: Time(0) }
    }

    /// Has the next burst look at the sockets, if they may be ready.
    pub fn expect(&mut self, ready: bool) {
        if ready {
            self.next_look = Time(0);
        }
    }

    /// Returns whether any socket was ready.
    #[inline]
    pub fn read(&mut self, poll: &OwnedFd, ingress: &mut Ingress<'_, '_>) -> bool {
        if ingress.cx.now < self.next_look {
            return false;
        }
        let mut room = [MaybeUninit::uninit(); BURST as usize];
        let ready = epoll::wait(poll, &mut room, Some(&Timespec::default()));
        let events: &[Event] = ready.map_or(&[], |(events, _)| events);
        for &Event { flags, data, .. } in events {
            match data.into() {
                Source::Stream(id) => {
                    let Some(face) = ingress.faces.get(id) else { continue };
                    if flags.contains(EventFlags::OUT) {
                        ingress.cx.io.egress.wires.streams.unblock(face);
                    }
                    if flags != EventFlags::OUT {
                        read_stream(face, &mut self.buffer, ingress);
                    }
                }
                source => {
                    _ = (0..BURST).try_for_each(|_| read_one(source, &mut self.buffer, ingress));
                }
            }
        }
        if events.is_empty() {
            self.next_look = ingress.cx.now + QUIET_INTERVAL;
        }
        !events.is_empty()
    }
}

fn read_one(source: Source, buffer: &mut [u8], ingress: &mut Ingress<'_, '_>) -> Option<()> {
    match source {
        Source::Port(port) => {
            let sockets = &ingress.common.ports[port];
            let (frame, vlan) = sockets.socket.receive(buffer).ok()?;
            if vlan.is_some_and(|vlan| sockets.leaves_vlan(vlan)) {
                return Some(());
            }
            if sockets.filter.is_some() {
                ingress.count(Counter::XdpPassed);
            }
            ingress.together(|ingress, burst| ingress.ethernet(burst, port, frame, vlan));
        }
        Source::Udp(socket) => {
            let (len, remote) = ingress.faces.udp_sockets.get(socket)?.recv_from(buffer).ok()?;
            let origin = Origin::Udp { socket, remote };
            ingress.together(|ingress, burst| ingress.datagram(burst, origin, &buffer[..len]));
        }
        _ => {
            let len = rustix::io::read(&ingress.common.control_face, &mut *buffer).ok()?;
            let face = ingress.faces.get(FaceId::CONTROL)?;
            ingress.together(|ingress, burst| ingress.frame(burst, face, &buffer[..len]));
        }
    }
    Some(())
}

fn read_stream(face: &Face, buffer: &mut [u8], ingress: &mut Ingress<'_, '_>) {
    let Some(socket) = face.socket() else { return };
    let Some(partial) = ingress.cx.io.egress.wires.streams.partial(face) else { return };
    let kept = partial.len();
    buffer[..kept].copy_from_slice(partial);
    let workers = &ingress.common.message_rings[..ingress.common.face_manager()];
    // A stream can wait, so it loses nothing to a worker that is behind.
    if workers.iter().any(MessageRing::is_half_full) {
        return std::thread::yield_now();
    }
    let buffer = if workers.len() > 1 { &mut buffer[..kept + SHARED_READ] } else { buffer };
    let mut rest = match rustix::io::read(socket, &mut buffer[kept..]) {
        Ok(len @ 1..) => &buffer[..kept + len],
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
            return;
        }
        _ => return ingress.cx.io.egress.wires.streams.close(face),
    };
    let is_sound = ingress.together(|ingress, burst| {
        loop {
            let len = match tlv::peek(rest) {
                Ok((_, header, value)) => header.saturating_add(value),
                Err(error) => return error == cairn_wire::Error::Truncated,
            };
            match rest.split_at_checked(len).filter(|_| len <= MAX_FRAME) {
                Some((frame, after)) => {
                    ingress.frame(burst, face, frame);
                    rest = after;
                }
                None => return len <= MAX_FRAME,
            }
        }
    });
    // Nothing tells where the next packet would start.
    if !is_sound {
        ingress.count(Counter::Malformed);
        return ingress.cx.io.egress.wires.streams.close(face);
    }
    if let Some(partial) = ingress.cx.io.egress.wires.streams.partial(face) {
        partial.clear();
        partial.extend_from_slice(rest);
    }
}
