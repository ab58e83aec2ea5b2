//! How the two processes speak of faces.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroU64;
use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use cairn_wire::ethernet::Mac;
use rustix::net::netdevice::index_to_name;
use serde::{Deserialize, Serialize};

use crate::{Shaping, SharedCounters, Traffic};

/// A face: a slot, and how often that slot has been reused. A table or a PIT entry that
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

    /// What NFD's management protocol and the local fields call this face. Numbers below 256 are
    /// reserved there, and 1 is the forwarder's own.
    #[inline]
    pub fn number(self) -> NonZeroU64 {
        NonZeroU64::MIN.saturating_add(if self == Self::CONTROL {
            0
        } else {
            u64::from(self.0) + 254
        })
    }

    /// The inverse of [`Self::number`].
    #[inline]
    pub fn from_number(number: u64) -> Option<Self> {
        match number {
            1 => Some(Self::CONTROL),
            256.. => u32::try_from(number - 255).ok().map(Self),
            _ => None,
        }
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
    /// A `cairn dump`, which is sent a record of every packet and is in no list of faces.
    Dump,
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
        match self {
            Self::Control | Self::Dump => out.write_str("internal://"),
            Self::Unix { descriptor } => write!(out, "fd://{descriptor}"),
            Self::Ethernet { address, .. } => write!(out, "ether://[{}]", Mac(*address)),
            Self::Udp(address) => write_address(out, "udp", address),
            Self::Tcp(address) => write_address(out, "tcp", address),
        }
    }
}

/// NFD writes the zone of a link-local address as its interface's name.
fn write_address(out: &mut fmt::Formatter<'_>, scheme: &str, address: &SocketAddr) -> fmt::Result {
    let SocketAddr::V6(address) = address else { return write!(out, "{scheme}4://{address}") };
    let name = |index| index_to_name(UnixDatagram::unbound().ok()?, index).ok();
    match Some(address.scope_id()).filter(|&index| index != 0).and_then(name) {
        Some(zone) => write!(out, "{scheme}6://[{}%{zone}]:{}", address.ip(), address.port()),
        None => write!(out, "{scheme}6://{address}"),
    }
}

/// A UDP or TCP peer that the config gives by its host name. It prints as a FaceUri.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct NamedHost {
    /// In lower case.
    pub name: String,
    pub port: u16,
    pub is_tcp: bool,
    /// Whether only IPv4 will do, or only IPv6. `None` takes either.
    pub ipv4: Option<bool>,
}

impl NamedHost {
    /// The far end at one of its addresses. With none, that is the unspecified address.
    pub fn at(&self, address: Option<SocketAddr>) -> Remote {
        let address = address.unwrap_or((Ipv4Addr::UNSPECIFIED, self.port).into());
        if self.is_tcp { Remote::Tcp(address) } else { Remote::Udp(address) }
    }
}

impl fmt::Display for NamedHost {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.is_tcp { "tcp" } else { "udp" };
        let version = self.ipv4.map_or("", |ipv4| if ipv4 { "4" } else { "6" });
        write!(out, "{scheme}{version}://{}:{}", self.name, self.port)
    }
}

/// What a configured face is known by, whichever address it has just now.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FarEnd<'a> {
    Fixed(&'a Remote),
    Named(&'a NamedHost),
    /// A UDP group, and its interface.
    Group(&'a Remote, &'a str),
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

/// When a face marks packets as having met congestion.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Marking {
    /// The first pause between two marks.
    pub interval: Duration,
    /// The bytes in a socket's queue that count as congestion.
    pub threshold: usize,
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
    /// It may use NextHopFaceId, and is sent IncomingFaceId. Only a local face can.
    pub local_fields: bool,
    /// Whether `marking` applies.
    pub congestion_marking: bool,
    /// See [`Marking`].
    pub marking: Marking,
    /// Only an Ethernet or a UDP face can be shaped or cut.
    pub shaping: Shaping,
    /// Its frames are acknowledged, and sent again if lost. The far end has to do the same.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub reliability: bool,
    /// `remote` is the TCP address of a WebSocket client.
    #[doc(hidden)]
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub websocket: bool,
    /// `remote` is the socket of a memif client, which has given its interface this number.
    #[doc(hidden)]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub memif: Option<u32>,
    /// `remote` is a UDP group, and this is where it is joined.
    #[doc(hidden)]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub interface: Option<String>,
    /// It leads to a group whose members do not all hear each other, so the router relays among them.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub ad_hoc: bool,
    /// The host name that `remote` follows.
    #[doc(hidden)]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub host: Option<Box<NamedHost>>,
}

impl FaceSpec {
    /// The least MTU that leaves room for a piece of a packet behind any header.
    pub const MIN_MTU: usize = 192;

    /// A face to an unknown remote, with the link's own MTU and NFD's defaults.
    pub fn new(remote: Remote, persistency: Persistency) -> Self {
        let marking = Marking { interval: Duration::from_millis(100), threshold: 64 << 10 };
        Self {
            remote,
            persistency,
            peer: false,
            mtu: None,
            local_fields: false,
            congestion_marking: true,
            marking,
            shaping: Shaping::default(),
            reliability: false,
            websocket: false,
            memif: None,
            interface: None,
            ad_hoc: false,
            host: None,
        }
    }

    #[doc(hidden)]
    pub fn far_end(&self) -> FarEnd<'_> {
        self.host.as_deref().map_or(self.present_end(), FarEnd::Named)
    }

    /// The same, but by the address that a host name has just now.
    #[doc(hidden)]
    pub fn present_end(&self) -> FarEnd<'_> {
        self.interface
            .as_ref()
            .map_or(FarEnd::Fixed(&self.remote), |it| FarEnd::Group(&self.remote, it))
    }

    /// That of a UDP or TCP peer, once it is known.
    #[doc(hidden)]
    pub fn address(&self) -> Option<SocketAddr> {
        let (Remote::Udp(address) | Remote::Tcp(address)) = self.remote else { return None };
        Some(address).filter(|address| !address.ip().is_unspecified())
    }

    /// Whether it leads to several hosts, whose Acks could not be told apart.
    #[doc(hidden)]
    pub fn is_for_group(&self) -> bool {
        matches!(self.remote, Remote::Ethernet { address, .. } if Mac(address).is_group())
            || self.interface.is_some()
    }

    /// Whether it has a host name, and no address for it.
    #[doc(hidden)]
    pub fn is_unresolved(&self) -> bool {
        self.host.is_some() && self.address().is_none()
    }

    /// The canonical FaceUri, or the one with the host name while there is no address.
    #[doc(hidden)]
    pub fn uri(&self) -> String {
        if let Some(address) = self.address().filter(|_| self.websocket) {
            return format!("wsclient://{address}");
        }
        if let Some(id) = self.memif {
            return format!("memif://{id}");
        }
        if let (Remote::Udp(SocketAddr::V6(group)), Some(interface)) =
            (&self.remote, &self.interface)
        {
            return format!("udp6://[{}%{interface}]:{}", group.ip(), group.port());
        }
        let unresolved = self.host.as_ref().filter(|_| self.is_unresolved());
        unresolved.map_or_else(|| self.remote.to_string(), ToString::to_string)
    }
}

/// Who is at the far end of a local face.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct User {
    /// The user's number.
    pub id: u32,
    /// The numbers of the process's groups.
    pub groups: Vec<u32>,
}

/// A face as it is.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FaceReport {
    /// Its identifier.
    pub id: FaceId,
    /// What was asked for.
    pub spec: FaceSpec,
    /// Whether it stands for a face of the config, or did until a reload.
    pub configured: bool,
    /// Whether it is connected.
    pub up: bool,
    /// This end, as a FaceUri.
    pub local_uri: String,
    /// Whether it leads to an application on this host.
    pub local: bool,
    /// Whether it leads to several hosts.
    pub multi_access: bool,
    /// Known on a Unix socket.
    pub user: Option<User>,
    /// The port that carries it, unless an ordinary socket does.
    pub interface: Option<String>,
    /// The longest frame that it sends.
    pub mtu: usize,
    /// The counts that earlier faces left in its slot, received and sent.
    pub inherited: [Traffic; 2],
    /// Why it has lost its connection to this address, or has failed to make one.
    #[doc(hidden)]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failure: Option<String>,
    /// Why it uses an ordinary socket although its interface has XDP.
    #[doc(hidden)]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub off_xdp: Option<String>,
    /// For the control process's face: the first of the data planes that have handed their faces
    /// down to this one.
    #[doc(hidden)]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub first_dataplane: Option<u32>,
    /// The process that connected to the Unix socket, and its program if that can be seen.
    #[doc(hidden)]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub process: Option<(u32, Option<String>)>,
    /// How often it has been seen to send a packet that is too long, and the bytes of the last.
    #[doc(hidden)]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub oversize: Option<(u64, usize)>,
}

impl FaceReport {
    /// A face that has not been connected yet.
    pub fn new(id: FaceId, spec: FaceSpec, inherited: [Traffic; 2]) -> Self {
        let (configured, up, local, multi_access, user, interface) = Default::default();
        let (local_uri, mtu) = ("null://".into(), cairn_wire::MAX_PACKET);
        Self {
            id,
            spec,
            configured,
            up,
            local_uri,
            local,
            multi_access,
            user,
            interface,
            mtu,
            inherited,
            failure: None,
            off_xdp: None,
            first_dataplane: None,
            process: None,
            oversize: None,
        }
    }

    /// What it has received and sent.
    pub fn traffic(&self, counters: &SharedCounters) -> [Traffic; 2] {
        let all = counters.traffic(self.id);
        [0, 1].map(|way| all[way].since(self.inherited[way]))
    }
}

/// What has happened to a face. The numbers are those of NFD's notifications.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the names say it")]
pub enum FaceEvent {
    Created = 1,
    Destroyed = 2,
    Up = 3,
    Down = 4,
}
