//! UDP: through the kernel, or past it where the route leads through a port.

use std::io::{self, IoSlice};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use cairn_engine::FaceInfo;
use cairn_steer::Flow;
use cairn_tables::Remote;
use cairn_wire::MAX_PACKET;
use cairn_wire::ethernet::Mac;
use socket2::{SockAddr, SockRef};

use super::{Connection, Endpoint, FarEnd, Origin, Way, queued_bytes};
use crate::{bind_udp, udp};

#[derive(Clone, Debug)]
pub(crate) struct Udp {
    pub socket: usize,
    pub remote: SockAddr,
    pub bypass: Option<Bypass>,
}

/// The way of a UDP face past the kernel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Bypass {
    pub port: usize,
    pub flow: Flow,
    /// Until it is known, the kernel sends, and so finds it out.
    pub neighbour: Option<Mac>,
    /// A longer frame goes through the kernel, as IP fragments.
    pub max_payload: usize,
}

impl FarEnd for Udp {
    #[inline]
    fn send(&self, way: &mut Way<'_>, frame: [&[u8]; 2]) -> bool {
        let doubted = &way.face.signals.doubted;
        match &self.bypass {
            Some(Bypass { port, flow, neighbour: Some(to), max_payload })
                if frame[0].len() + frame[1].len() <= *max_payload
                    && !(doubted.load(Relaxed) && doubted.swap(false, Relaxed)) =>
            {
                way.wires.datagram_id = way.wires.datagram_id.wrapping_add(1);
                let (room, addresses) = (&mut [0; 64], [*to, way.wires.common.ports[*port].mac]);
                let headers = udp::headers(room, addresses, flow, way.wires.datagram_id, frame);
                way.send_on_port(*port, headers, frame)
            }
            _ => {
                let socket = SockRef::from(&way.faces.udp_sockets[self.socket]);
                socket.send_to_vectored(&frame.map(IoSlice::new), &self.remote).is_ok()
            }
        }
    }

    #[inline]
    fn is_congested(&self, way: &mut Way<'_>, threshold: usize) -> bool {
        if let Some(Bypass { port, neighbour: Some(_), .. }) = self.bypass {
            return way.is_port_congested(port, threshold);
        }
        queued_bytes(&mut way.wires.queues, way.faces.udp_sockets[self.socket].as_fd(), way.now)
            > threshold
    }

    fn origin(&self) -> Option<Origin> {
        Some(Origin::Udp { socket: self.socket, remote: self.remote.as_socket()? })
    }

    fn port(&self) -> Option<usize> {
        self.bypass.map(|bypass| bypass.port)
    }
}

/// The listeners, then the sockets that outgoing faces needed beside them.
pub(crate) struct UdpSockets {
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
        let endpoint = Endpoint::Udp(Udp { socket, remote: remote.into(), bypass: None });
        Ok(Connection { endpoint, info: FaceInfo::REMOTE, mtu: MAX_PACKET, local_uri, user: None })
    }
}
