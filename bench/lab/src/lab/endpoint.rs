use std::io::{self, IoSlice};
use std::net::UdpSocket;
use std::os::fd::{AsFd, BorrowedFd};

use cairn_runtime::{Interface, PacketSocket};
use cairn_wire::MAX_FRAME;
use cairn_wire::ethernet::{Header, MAX_HEADER};

use super::{Namespace, VethEnd};

/// A host at the far end of one of a router's faces. It never blocks.
#[derive(Debug)]
pub enum Endpoint {
    /// It sends with this header, and takes only frames of the same VLAN.
    Ethernet(PacketSocket, Header),
    /// A connected socket.
    Udp(UdpSocket),
}

impl Endpoint {
    /// A host on a veth end, which is in `namespace`.
    pub fn ethernet(namespace: &Namespace, end: &VethEnd, vlan: Option<u16>) -> io::Result<Self> {
        let socket =
            namespace.enter(|| PacketSocket::open(&Interface::find(&end.interface)?))??;
        Ok(Self::Ethernet(socket, Header { destination: end.remote, source: end.mac, vlan }))
    }

    /// Sends a bare packet, or an LpPacket.
    pub fn send(&self, frame: &[u8]) -> io::Result<()> {
        match self {
            Self::Ethernet(socket, header) => {
                socket.send(&[&header.encode(), frame].map(IoSlice::new))
            }
            Self::Udp(socket) => socket.send(frame).map(drop),
        }
    }

    /// The next frame that has come, with any padding.
    pub fn receive(&self) -> Option<Vec<u8>> {
        let mut buffer = [0; MAX_HEADER + MAX_FRAME];
        match self {
            Self::Ethernet(socket, own) => loop {
                let (frame, vlan) = socket.receive(&mut buffer).ok()?;
                if let Some((header, payload)) = Header::parse(frame)
                    && vlan.or(header.vlan) == own.vlan
                {
                    return Some(payload.into());
                }
            },
            Self::Udp(socket) => socket.recv(&mut buffer).ok().map(|len| buffer[..len].into()),
        }
    }
}

impl AsFd for Endpoint {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Ethernet(socket, _) => socket.as_fd(),
            Self::Udp(socket) => socket.as_fd(),
        }
    }
}
