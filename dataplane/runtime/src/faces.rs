//! The faces as workers see them: an immutable table that the face manager replaces whole.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use cairn_engine::FaceInfo;
use cairn_steer::Flow;
use cairn_tables::{FaceId, Marking, Shaping, Tables};
use cairn_wire::ethernet::{EncodedHeader, Header, Mac};
use hashbrown::HashMap;
use socket2::{SockAddr, Socket};

use crate::bottleneck::Bottleneck;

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

#[derive(Debug, Default)]
pub(crate) struct FaceTable {
    /// Without gaps. Faces take all slots in turn, and a copy of them all for each change would be
    /// a megabyte, which fragments the heap.
    faces: Vec<Face>,
    /// Where in there each slot's face is, and likewise each origin's and flow's.
    slots: Vec<u32>,
    origins: HashMap<Origin, usize>,
    flows: HashMap<Flow, usize>,
    /// The faces of `cairn dump`.
    pub taps: Vec<FaceId>,
    /// Differs from that of the table before.
    pub generation: u64,
    pub udp_sockets: Vec<Arc<UdpSocket>>,
}

impl FaceTable {
    /// Each face comes with whether it is a tap.
    pub fn new<'a>(
        faces: impl Iterator<Item = (&'a Face, bool)>,
        udp_sockets: Vec<Arc<UdpSocket>>,
        generation: u64,
    ) -> Self {
        let mut table = Self { udp_sockets, generation, ..Self::default() };
        for (at, (face, tap)) in faces.enumerate() {
            let slot = face.id.slot();
            table.slots.resize(table.slots.len().max(slot + 1), u32::MAX);
            table.slots[slot] = at as u32;
            table.faces.push(face.clone());
            table.taps.extend(tap.then_some(face.id));
            table.flows.extend(face.bypass().map(|bypass| (bypass.flow, at)));
            table.origins.extend(face.origin().map(|origin| (origin, at)));
        }
        table
    }

    #[inline]
    pub fn get(&self, id: FaceId) -> Option<&Face> {
        self.faces.get(*self.slots.get(id.slot())? as usize).filter(|face| face.id == id)
    }

    #[inline]
    pub fn of(&self, origin: Origin) -> Option<&Face> {
        self.faces.get(*self.origins.get(&origin)?)
    }

    #[inline]
    pub fn of_flow(&self, flow: &Flow) -> Option<&Face> {
        self.faces.get(*self.flows.get(flow)?)
    }

    /// The face for a frame that is addressed to this router or to a group.
    #[inline]
    pub fn of_frame(&self, port: usize, header: &Header) -> Option<&Face> {
        let of = |address| self.of(Origin::Ethernet { port, vlan: header.vlan, address });
        let group = header.destination.is_group().then(|| of(header.destination));
        group.flatten().or_else(|| of(header.source))
    }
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
