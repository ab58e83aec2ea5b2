use std::io;
use std::net::Ipv4Addr;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use cairn_runtime::{Interface, Netlink};
use cairn_wire::ethernet::Mac;
use netlink_packet_core::{NLM_F_ACK, NLM_F_CREATE, NLM_F_EXCL};
use netlink_packet_route::address::{AddressAttribute, AddressMessage};
use netlink_packet_route::link::{
    InfoData, InfoKind, InfoVeth, LinkAttribute, LinkFlags, LinkInfo, LinkMessage, State,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};

use super::Namespace;

/// One end of a veth pair.
#[derive(Clone, Debug)]
pub struct VethEnd {
    /// The interface's name, which is unique in this process.
    pub interface: String,
    /// Its address.
    pub mac: Mac,
    /// The address of the other end.
    pub remote: Mac,
}

impl VethEnd {
    /// The keys of a `[[face]]` that leads to the other end.
    pub fn face_keys(&self) -> String {
        format!("uri = \"ether://[{}]\"\ninterface = \"{}\"\n", self.remote, self.interface)
    }

    fn message(&self, attributes: impl IntoIterator<Item = LinkAttribute>) -> LinkMessage {
        let mut message = LinkMessage::default();
        message.attributes.push(LinkAttribute::IfName(self.interface.clone()));
        message.attributes.extend(attributes);
        message
    }
}

/// Joins two namespaces, and waits until the link is up.
pub fn veth(sides: [&Namespace; 2], queues: u32, mtu: u32) -> io::Result<[VethEnd; 2]> {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let first = NEXT.fetch_add(2, Relaxed);
    let mac = |number: u32| {
        let [a, b, c, d] = number.to_be_bytes();
        Mac([2, 0, a, b, c, d])
    };
    let end = |number| VethEnd {
        interface: format!("veth{number}"),
        mac: mac(number),
        remote: mac(number ^ 1),
    };
    let ends = [first, first + 1].map(end);
    let [mut request, peer] = [0, 1].map(|side| {
        ends[side].message([
            LinkAttribute::NetNsFd(sides[side].as_fd().as_raw_fd()),
            LinkAttribute::Address(ends[side].mac.0.into()),
            LinkAttribute::Mtu(mtu),
            LinkAttribute::NumRxQueues(queues),
            LinkAttribute::NumTxQueues(queues),
        ])
    });
    let kind =
        [LinkInfo::Kind(InfoKind::Veth), LinkInfo::Data(InfoData::Veth(InfoVeth::Peer(peer)))];
    request.attributes.push(LinkAttribute::LinkInfo(kind.into()));
    ask(sides[0], RouteNetlinkMessage::NewLink(request), NLM_F_ACK | NLM_F_CREATE | NLM_F_EXCL)?;
    for (side, end) in sides.iter().zip(&ends) {
        bring_up(side, &end.interface)?;
    }
    // The kernel notices the carrier a little later, and drops what is sent until then.
    let deadline = Instant::now() + Duration::from_secs(3);
    for (side, end) in sides.iter().zip(&ends) {
        while let Some(RouteNetlinkMessage::NewLink(link)) =
            ask(side, RouteNetlinkMessage::GetLink(end.message([])), 0)?
            && !link.attributes.contains(&LinkAttribute::OperState(State::Up))
            && Instant::now() < deadline
        {
            std::thread::sleep(Duration::from_millis(5));
        }
    }
    Ok(ends)
}

/// Gives an interface an address in a subnet of four.
pub fn add_address(namespace: &Namespace, interface: &str, ip: Ipv4Addr) -> io::Result<()> {
    let mut request = AddressMessage::default();
    request.header.index = namespace.enter(|| Interface::find(interface))??.index;
    (request.header.family, request.header.prefix_len) = (AddressFamily::Inet, 30);
    request.attributes = vec![AddressAttribute::Local(ip.into())];
    ask(namespace, RouteNetlinkMessage::NewAddress(request), NLM_F_ACK | NLM_F_CREATE).map(drop)
}

pub(super) fn bring_up(namespace: &Namespace, interface: &str) -> io::Result<()> {
    let mut request = LinkMessage::default();
    request.attributes.push(LinkAttribute::IfName(interface.into()));
    (request.header.flags, request.header.change_mask) = (LinkFlags::Up, LinkFlags::Up);
    ask(namespace, RouteNetlinkMessage::SetLink(request), NLM_F_ACK).map(drop)
}

fn ask(
    namespace: &Namespace,
    request: RouteNetlinkMessage,
    flags: u16,
) -> io::Result<Option<RouteNetlinkMessage>> {
    namespace.enter(|| Netlink::open(0))??.ask(request, flags)
}
