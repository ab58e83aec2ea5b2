//! From the description of a face to its link.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::fd::AsFd;
use std::sync::Arc;

use cairn_engine::FaceInfo;
use cairn_tables::{FaceId, Remote, User};
use cairn_wire::ethernet::{Header, Mac};
use cairn_wire::{MAX_FRAME, MAX_PACKET};
use socket2::{Socket, Type};

use super::liveness;
use crate::dataplane::Common;
use crate::faces::Transport;
use crate::listeners::socket_for;
use crate::{bind_udp, kernel};

/// A link, and what follows from its kind.
pub(super) struct Connection {
    pub link: Transport,
    pub info: FaceInfo,
    pub mtu: usize,
    pub local_uri: String,
    pub user: Option<User>,
}

impl Connection {
    pub fn control() -> Self {
        let local_uri = Remote::Control.to_string();
        Self {
            link: Transport::Control,
            info: FaceInfo::LOCAL,
            mtu: MAX_FRAME,
            local_uri,
            user: None,
        }
    }

    pub fn ethernet(
        common: &Common,
        interface: &str,
        to: Mac,
        vlan: Option<u16>,
    ) -> io::Result<Self> {
        let mut ports = common.ports.iter().enumerate();
        let (port, sockets) =
            ports.find(|(_, port)| port.interface.name == interface).ok_or_else(|| {
                let fix = format!(
                    "the router does not use {interface}; list it in `interfaces` under [xdp]"
                );
                io::Error::new(ErrorKind::Unsupported, fix)
            })?;
        let mut info = FaceInfo::REMOTE;
        if to.is_group() {
            sockets.socket.join(to)?;
            info.multi_access = true;
        }
        let header = Header { destination: to, source: sockets.mac, vlan };
        let link = Transport::Ethernet { port, header, encoded: header.encode() };
        let mtu = sockets.interface.mtu.min(MAX_PACKET);
        Ok(Self { link, info, mtu, local_uri: format!("dev://{interface}"), user: None })
    }

    pub fn stream(common: &Common, id: FaceId, socket: Socket) -> io::Result<Self> {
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
        let link = Transport::Stream { socket: Arc::new(socket), home: common.home(id) };
        Ok(Self { link, info, mtu: MAX_PACKET, local_uri, user })
    }
}

/// Begins a TCP connection. The socket is writable once the attempt has ended.
pub(super) fn dial(remote: SocketAddr) -> io::Result<Socket> {
    let socket = socket_for(remote, Type::STREAM)?;
    match socket.connect(&remote.into()) {
        Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
        _ => Ok(socket),
    }
}

/// Whether a connection from [`dial`] stands yet.
pub(super) fn is_connected(socket: &Socket) -> io::Result<bool> {
    socket.take_error()?.map_or(Ok(()), Err)?;
    match socket.peer_addr() {
        Err(error) if error.kind() == ErrorKind::NotConnected => Ok(false),
        result => result.map(|_| true),
    }
}

/// The listeners, then the sockets that outgoing faces needed beside them.
pub(super) struct UdpSockets {
    pub all: Vec<Arc<UdpSocket>>,
    pub listeners: usize,
}

impl UdpSockets {
    /// The link of an outgoing face.
    pub fn connect(&mut self, remote: SocketAddr) -> io::Result<Connection> {
        let socket = self.choose(remote)?;
        self.connection(socket, remote)
    }

    /// A listener is preferred, so that the peer sees the port that its own config names.
    fn choose(&mut self, remote: SocketAddr) -> io::Result<usize> {
        let any = match remote {
            SocketAddr::V4(_) => IpAddr::from(Ipv4Addr::UNSPECIFIED),
            SocketAddr::V6(_) => IpAddr::from(Ipv6Addr::UNSPECIFIED),
        };
        // Connecting sends nothing, and tells which address the kernel would send from.
        let probe = UdpSocket::bind((any, 0))?;
        let source =
            probe.connect(remote).and_then(|()| probe.local_addr()).map_or(any, |at| at.ip());
        let suits = |socket: &Arc<UdpSocket>| {
            socket.local_addr().is_ok_and(|local| {
                let both_loopback = local.ip().is_loopback() && source.is_loopback();
                local.is_ipv4() == any.is_ipv4()
                    && (both_loopback || [any, source].contains(&local.ip()))
            })
        };
        if let Some(socket) = self.all.iter().position(suits) {
            return Ok(socket);
        }
        let local = if source.is_loopback() { source } else { any };
        self.all.push(Arc::new(bind_udp((local, 0).into())?));
        Ok(self.all.len() - 1)
    }

    pub fn connection(&self, socket: usize, remote: SocketAddr) -> io::Result<Connection> {
        let local_uri = Remote::Udp(self.all[socket].local_addr()?).to_string();
        let link = Transport::Udp { socket, remote: remote.into(), bypass: None };
        Ok(Connection { link, info: FaceInfo::REMOTE, mtu: MAX_PACKET, local_uri, user: None })
    }
}
