//! Unix and TCP connections. Only a face's home worker reads or writes one, through its `Streams`.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::fd::AsFd;
use std::sync::Arc;

use cairn_engine::FaceInfo;
use cairn_tables::Remote;
use cairn_wire::MAX_PACKET;
use socket2::{Socket, Type};

use super::{Connection, Endpoint, FarEnd, Way};
use crate::face_manager::liveness;
use crate::kernel;
use crate::listeners::socket_for;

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
