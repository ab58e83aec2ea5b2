//! Reading the ordinary sockets that a worker is home to.

use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::time::Duration;

use cairn_engine::Time;
use cairn_tables::{Counter, FaceId};
use rustix::event::Timespec;
use rustix::event::epoll::{self, Event, EventData};

use super::BURST;
use super::ingress::Ingress;
use crate::transport::Origin;

const BUFFER: usize = 128 << 10;
/// While they are silent, sockets cost a busy worker one system call in this time.
const QUIET_INTERVAL: Duration = Duration::from_micros(50);

/// What a ready socket is.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Source {
    Control,
    Port(usize),
    Udp(usize),
    /// A face's own.
    Face(FaceId),
    /// That of a polled face, which only ends the worker's sleep.
    Interrupt,
}

impl From<Source> for EventData {
    fn from(source: Source) -> Self {
        Self::new_u64(match source {
            Source::Control => 0,
            Source::Port(port) => 1 << 32 | port as u64,
            Source::Udp(socket) => 2 << 32 | socket as u64,
            Source::Face(face) => 3 << 32 | u64::from(face.0),
            Source::Interrupt => 4 << 32,
        })
    }
}

impl From<EventData> for Source {
    fn from(data: EventData) -> Self {
        match (data.u64() >> 32, data.u64() as u32) {
            (0, _) => Self::Control,
            (1, port) => Self::Port(port as usize),
            (2, socket) => Self::Udp(socket as usize),
            (3, face) => Self::Face(FaceId(face)),
            _ => Self::Interrupt,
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

    /// Returns whether any of the worker's polled faces had frames.
    #[inline]
    pub fn poll_faces(&mut self, worker: usize, ingress: &mut Ingress<'_, '_>) -> bool {
        let faces = ingress.faces.polled_by(worker, ingress.common);
        faces.fold(false, |any, face| {
            any | face.endpoint.far_end().poll(face, &mut self.buffer, ingress)
        })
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
                Source::Face(id) => {
                    let Some(face) = ingress.faces.get(id) else { continue };
                    face.endpoint.far_end().on_ready(face, flags, &mut self.buffer, ingress);
                }
                Source::Interrupt => {}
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
