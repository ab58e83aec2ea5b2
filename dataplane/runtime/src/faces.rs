//! The faces as workers see them: an immutable table that the keeper replaces whole.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use cairn_engine::FaceInfo;
use cairn_tables::{FaceId, Tables};
use cairn_wire::ethernet::{EncodedHeader, Header, Mac};
use hashbrown::HashMap;
use socket2::{SockAddr, Socket};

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
    pub mtu: usize,
    pub link: Link,
    pub signals: Arc<Signals>,
}

/// What workers tell the keeper about one connection of a face.
#[derive(Debug, Default)]
pub(crate) struct Signals {
    /// A frame has come since the keeper last cleared this.
    pub heard: AtomicBool,
    /// The stream has ended or makes no sense.
    pub broken: AtomicBool,
}

#[derive(Clone, Debug)]
pub(crate) enum Link {
    Control,
    Ethernet {
        port: usize,
        header: Header,
        encoded: EncodedHeader,
    },
    Udp {
        socket: usize,
        remote: SockAddr,
    },
    /// Only its home worker reads or writes it.
    Stream {
        socket: Arc<Socket>,
        home: usize,
    },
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
    slots: Vec<Option<Face>>,
    origins: HashMap<Origin, usize>,
    pub udp_sockets: Vec<Arc<UdpSocket>>,
}

impl FaceTable {
    pub fn new<'a>(
        faces: impl Iterator<Item = &'a Face>,
        udp_sockets: Vec<Arc<UdpSocket>>,
    ) -> Self {
        let mut table = Self { udp_sockets, ..Self::default() };
        for face in faces {
            let slot = face.id.slot();
            table.slots.resize(table.slots.len().max(slot + 1), None);
            table.slots[slot] = Some(face.clone());
            let Some(origin) = face.origin() else { continue };
            table.origins.insert(origin, slot);
            // A NIC may strip the tag before XDP sees the frame.
            if let Origin::Ethernet { port, vlan: Some(_), address } = origin {
                table.origins.entry(Origin::Ethernet { port, vlan: None, address }).or_insert(slot);
            }
        }
        table
    }

    #[inline]
    pub fn get(&self, id: FaceId) -> Option<&Face> {
        self.slots.get(id.slot())?.as_ref().filter(|face| face.id == id)
    }

    #[inline]
    pub fn of(&self, origin: Origin) -> Option<&Face> {
        self.slots[*self.origins.get(&origin)?].as_ref()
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
    pub fn origin(&self) -> Option<Origin> {
        match self.link {
            Link::Ethernet { port, header: Header { destination, vlan, .. }, .. } => {
                Some(Origin::Ethernet { port, vlan, address: destination })
            }
            Link::Udp { socket, ref remote } => {
                Some(Origin::Udp { socket, remote: remote.as_socket()? })
            }
            _ => None,
        }
    }
}
