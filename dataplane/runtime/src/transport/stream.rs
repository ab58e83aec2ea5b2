//! Unix and TCP connections. Only a face's home worker reads or writes one, through its `Streams`.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use cairn_engine::FaceInfo;
use cairn_tables::{Counter, Remote};
use cairn_wire::tlv::{self, types};
use cairn_wire::{MAX_FRAME, MAX_PACKET};
use rustix::event::epoll::EventFlags;
use socket2::{Socket, Type};

use super::{Connection, Endpoint, FarEnd, Way};
use crate::face_manager::liveness;
use crate::faces::Face;
use crate::kernel;
use crate::listeners::socket_for;
use crate::worker::Ingress;

/// With several workers, one read brings no more Interests than half a message ring holds.
const SHARED_READ: usize = 12 << 10;

#[derive(Clone, Debug)]
pub(crate) struct Stream {
    pub socket: Arc<Socket>,
}

impl Stream {
    pub fn connect(socket: Socket) -> io::Result<Connection> {
        let (local, mut info) = (socket.local_addr()?, FaceInfo::LOCAL);
        let local_uri = match (local.as_socket(), socket.peer_addr()?.as_socket()) {
            (Some(local), Some(remote)) => {
                socket.set_tcp_nodelay(true)?;
                liveness::probe_often(&socket)?;
                info.local = local.ip().is_loopback() && remote.ip().is_loopback();
                Remote::Tcp(local).to_string()
            }
            _ => format!("unix://{}", local.as_pathname().unwrap_or("".as_ref()).display()),
        };
        let user = local.is_unix().then(|| kernel::peer_user(socket.as_fd())).flatten();
        let endpoint = Endpoint::Stream(Self { socket: Arc::new(socket) });
        Ok(Connection { endpoint, info, mtu: MAX_PACKET, local_uri, user })
    }
}

impl FarEnd for Stream {
    #[inline]
    fn send(&self, way: &mut Way<'_>, frame: [&[u8]; 2]) -> bool {
        way.wires.streams.send(way.face, frame)
    }

    #[inline]
    fn is_congested(&self, way: &mut Way<'_>, threshold: usize) -> bool {
        way.wires.streams.stuck(way.face) > threshold
    }

    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        Some(self.socket.as_fd())
    }

    fn on_ready(
        &self,
        face: &Face,
        events: EventFlags,
        buffer: &mut [u8],
        ingress: &mut Ingress<'_, '_>,
    ) {
        if events.contains(EventFlags::OUT) {
            ingress.streams().unblock(face);
        }
        if events != EventFlags::OUT {
            read(face, buffer, ingress);
        }
    }
}

fn read(face: &Face, buffer: &mut [u8], ingress: &mut Ingress<'_, '_>) {
    let Some(socket) = face.socket() else { return };
    let Some(partial) = ingress.streams().partial(face) else { return };
    let kept = partial.len();
    buffer[..kept].copy_from_slice(partial);
    if ingress.common.is_a_worker_behind() {
        return std::thread::yield_now();
    }
    let buffer =
        if ingress.common.polls.len() > 1 { &mut buffer[..kept + SHARED_READ] } else { buffer };
    let mut rest = match rustix::io::read(socket, &mut buffer[kept..]) {
        Ok(len @ 1..) => &buffer[..kept + len],
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
            return;
        }
        _ => return ingress.streams().close(face),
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
        // Anything else is another protocol, whose bytes only happen to read as a great length.
        if let Ok((types::INTEREST | types::DATA | types::LP_PACKET, header, value)) =
            tlv::peek(rest)
        {
            face.signals.oversize.store(header.saturating_add(value), Relaxed);
        }
        ingress.count(Counter::Malformed);
        return ingress.streams().close(face);
    }
    if let Some(partial) = ingress.streams().partial(face) {
        partial.clear();
        partial.extend_from_slice(rest);
    }
}

/// Begins a TCP connection. The socket is writable once the attempt has ended.
pub(crate) fn dial(remote: SocketAddr) -> io::Result<Socket> {
    let socket = socket_for(remote, Type::STREAM)?;
    match socket.connect(&remote.into()) {
        Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
        _ => Ok(socket),
    }
}

/// Whether a connection from [`dial`] stands yet.
pub(crate) fn is_connected(socket: &Socket) -> io::Result<bool> {
    socket.take_error()?.map_or(Ok(()), Err)?;
    match socket.peer_addr() {
        Err(error) if error.kind() == ErrorKind::NotConnected => Ok(false),
        result => result.map(|_| true),
    }
}
