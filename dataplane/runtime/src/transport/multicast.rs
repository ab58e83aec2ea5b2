//! A UDP group on one interface, through a socket of its own.

use std::io::{self, IoSlice};
use std::net::{IpAddr, SocketAddr, SocketAddrV6};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use cairn_engine::FaceInfo;
use cairn_nic::Addressed;
use cairn_tables::Remote;
use cairn_wire::MAX_PACKET;
use rustix::event::epoll::EventFlags;
use socket2::{InterfaceIndexOrAddress, SockAddr, Socket};

use super::{Connection, Endpoint, FarEnd, Way, queued_bytes};
use crate::faces::Face;
use crate::listeners::udp_socket;
use crate::worker::{BURST, Ingress};

#[derive(Clone, Debug)]
pub(crate) struct Multicast {
    socket: Arc<Socket>,
    group: SockAddr,
    /// The interface's number and address, which the socket cannot follow.
    pub place: (u32, IpAddr),
}

fn on_interface(address: SocketAddr, index: u32) -> SocketAddr {
    let SocketAddr::V6(it) = address else { return address };
    let is_scoped = it.ip().is_multicast() || it.ip().is_unicast_link_local();
    SocketAddrV6::new(*it.ip(), it.port(), 0, if is_scoped { index } else { 0 }).into()
}

impl Multicast {
    /// `local` is an address of the interface. Other programs on this host may join the group too,
    /// but do not hear what the router sends.
    pub fn connect(
        group: SocketAddr,
        interface: &Addressed,
        local: IpAddr,
    ) -> io::Result<Connection> {
        let (socket, index) = (udp_socket(group)?, interface.index);
        let group = on_interface(group, index);
        socket.set_reuse_address(true)?;
        socket.bind_device(Some(interface.name.as_bytes()))?;
        socket.bind(&group.into())?;
        match group.ip() {
            IpAddr::V4(ip) => {
                socket.join_multicast_v4_n(&ip, &InterfaceIndexOrAddress::Index(index))?;
                socket.set_multicast_loop_v4(false)?;
            }
            IpAddr::V6(ip) => {
                socket.join_multicast_v6(&ip, index)?;
                socket.set_multicast_loop_v6(false)?;
            }
        }
        let (mut info, here) =
            (FaceInfo::REMOTE, on_interface((local, group.port()).into(), index));
        info.multi_access = true;
        let this = Self { socket: socket.into(), group: group.into(), place: (index, local) };
        let (endpoint, local_uri) = (Endpoint::Multicast(this), Remote::Udp(here).to_string());
        Ok(Connection { endpoint, info, mtu: MAX_PACKET, local_uri, user: None })
    }
}

impl FarEnd for Multicast {
    fn send(&self, _: &mut Way<'_>, frame: [&[u8]; 2]) -> bool {
        self.socket.send_to_vectored(&frame.map(IoSlice::new), &self.group).is_ok()
    }

    fn is_congested(&self, way: &mut Way<'_>, threshold: usize) -> bool {
        queued_bytes(&mut way.wires.queues, self.socket.as_fd(), way.now) > threshold
    }

    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        Some(self.socket.as_fd())
    }

    fn on_ready(
        &self,
        face: &Face,
        _: EventFlags,
        buffer: &mut [u8],
        ingress: &mut Ingress<'_, '_>,
    ) {
        for _ in 0..BURST {
            let Ok(len) = rustix::io::read(&self.socket, &mut *buffer) else { return };
            ingress.together(|ingress, burst| ingress.frame(burst, face, &buffer[..len]));
        }
    }
}
