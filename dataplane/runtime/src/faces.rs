//! The faces as workers see them.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use cairn_engine::FaceInfo;
use cairn_steer::Flow;
use cairn_tables::{FaceId, Marking, Shaping, Tables};
use cairn_wire::ethernet::{EncodedHeader, Header, Mac};
use socket2::{SockAddr, Socket};

use crate::bottleneck::Bottleneck;
pub(crate) use crate::face_table::FaceTable;

/// Everything that a worker reads during one burst.
#[derive(Debug)]
pub(crate) struct View {
    pub tables: Tables,
    pub faces: Arc<FaceTable>,
}

#[derive(Clone, Debug)]
pub(crate) struct Face {
    pub id: FaceId,
    pub info: FaceInfo,
    /// The longest frame that the link carries, and that this face sends.
    pub link_mtu: usize,
    pub mtu: usize,
    pub marking: Option<Marking>,
    /// `None` unless it is felt.
    pub shaping: Option<Shaping>,
    pub link: Transport,
    pub signals: Arc<Signals>,
}

/// What workers and the face manager tell each other about one connection of a face.
#[derive(Debug, Default)]
pub(crate) struct Signals {
    /// A frame has come since the face manager last cleared this.
    pub heard: AtomicBool,
    /// The stream has ended or makes no sense.
    pub broken: AtomicBool,
    /// The next datagram is to go through the kernel, which then checks on the neighbour.
    pub doubted: AtomicBool,
    pub bottleneck: Bottleneck,
}

#[derive(Clone, Debug)]
pub(crate) enum Transport {
    Control,
    Ethernet {
        port: usize,
        header: Header,
        encoded: EncodedHeader,
    },
    Udp {
        socket: usize,
        remote: SockAddr,
        bypass: Option<Bypass>,
    },
    /// Only its home worker reads or writes it.
    Stream {
        socket: Arc<Socket>,
        home: usize,
    },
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

/// Who sent a datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Origin {
    /// The sender's address, or the group that it sent to.
    Ethernet {
        port: usize,
        vlan: Option<u16>,
        address: Mac,
    },
    Udp {
        socket: usize,
        remote: SocketAddr,
    },
}

impl Face {
    pub fn bypass(&self) -> Option<&Bypass> {
        let Transport::Udp { bypass, .. } = &self.link else { return None };
        bypass.as_ref()
    }

    pub fn origin(&self) -> Option<Origin> {
        match self.link {
            Transport::Ethernet { port, header: Header { destination, vlan, .. }, .. } => {
                Some(Origin::Ethernet { port, vlan, address: destination })
            }
            Transport::Udp { socket, ref remote, .. } => {
                Some(Origin::Udp { socket, remote: remote.as_socket()? })
            }
            _ => None,
        }
    }
}
