//! How the two processes speak of faces.

use std::fmt;
use std::net::SocketAddr;

use cairn_wire::ethernet::Mac;
use serde::{Deserialize, Serialize};

use crate::Traffic;

/// A face: a slot, and how often that slot has been reused. A table or a pending entry that
/// outlives its face therefore never reaches the slot's next occupant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct FaceId(pub u32);

impl FaceId {
    /// The face of the control process.
    pub const CONTROL: Self = Self(0);

    /// How many faces can exist at once.
    pub const SLOTS: usize = 1 << 16;

    /// The face at `index` in the router's config.
    pub fn configured(index: usize) -> Self {
        Self(index as u32 + 1)
    }

    /// Where the face is in arrays of faces.
    #[inline]
    pub fn slot(self) -> usize {
        self.0 as usize % Self::SLOTS
    }

    /// The identifier for the next face in the same slot.
    #[must_use]
    pub fn successor(self) -> Self {
        Self(self.0.wrapping_add(Self::SLOTS as u32))
    }
}

/// The far end of a face. It prints as NFD's canonical FaceUri.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Remote {
    /// The control process.
    Control,
    /// An application on the Unix socket.
    Unix {
        /// The connection's descriptor in the data plane.
        descriptor: i32,
    },
    /// A host, or a multicast group, on one of the router's interfaces.
    Ethernet {
        /// The interface's name.
        interface: String,
        /// The host's or the group's address.
        address: [u8; 6],
        /// The 802.1Q tag.
        vlan: Option<u16>,
    },
    /// A UDP peer.
    Udp(SocketAddr),
    /// A TCP peer.
    Tcp(SocketAddr),
}

impl fmt::Display for Remote {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let family = |address: &SocketAddr| if address.is_ipv4() { 4 } else { 6 };
        match self {
            Self::Control => out.write_str("internal://"),
            Self::Unix { descriptor } => write!(out, "fd://{descriptor}"),
            Self::Ethernet { address, .. } => write!(out, "ether://[{}]", Mac(*address)),
            Self::Udp(address) => write!(out, "udp{}://{address}", family(address)),
            Self::Tcp(address) => write!(out, "tcp{}://{address}", family(address)),
        }
    }
}

/// What ends a face.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Persistency {
    /// The other side began it. It ends when it fails, or falls silent on a datagram link.
    OnDemand,
    /// It ends when it fails.
    Persistent,
    /// It is connected again when it fails.
    Permanent,
}

/// A face as it is asked for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FaceSpec {
    /// Where it leads.
    pub remote: Remote,
    /// What ends it.
    pub persistency: Persistency,
    /// It leads to a Cairn router whose header fields are believed.
    pub peer: bool,
    /// Longer frames are fragmented, though the link would carry them.
    pub mtu: Option<usize>,
}

impl FaceSpec {
    /// The least MTU that leaves room for a piece of a packet behind any header.
    pub const MIN_MTU: usize = 256;

    /// A face to a stranger, with the link's own MTU.
    pub fn new(remote: Remote, persistency: Persistency) -> Self {
        Self { remote, persistency, peer: false, mtu: None }
    }
}

/// A face as it is.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FaceReport {
    /// Its identifier.
    pub id: FaceId,
    /// What was asked for.
    pub spec: FaceSpec,
    /// This end, as a FaceUri. `None` while the face is not connected.
    pub local_uri: Option<String>,
    /// The longest frame that it sends.
    pub mtu: usize,
    /// The counts that earlier faces left in its slot, received and sent.
    pub inherited: [Traffic; 2],
}
