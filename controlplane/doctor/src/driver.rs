//! What the kernel says of an interface's driver and of XDP on it.

use cairn_runtime::Netlink;
use cairn_wire::ethernet::ETHER_TYPE;
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::link::{LinkAttribute, LinkMessage, LinkXdp, XdpAttached};
use rustix::net::{AddressFamily, SocketFlags, SocketType, netlink, socket_with};

const GENL_ID_CTRL: u16 = 16;
const CTRL_CMD_GETFAMILY: u8 = 3;
const CTRL_ATTR_FAMILY_ID: u16 = 1;
const CTRL_ATTR_FAMILY_NAME: u16 = 2;
const NETDEV_CMD_DEV_GET: u8 = 1;
const NETDEV_A_DEV_IFINDEX: u16 = 1;
const NETDEV_A_DEV_XDP_FEATURES: u16 = 3;
const NETDEV_XDP_ACT_REDIRECT: u64 = 1 << 1;
const NETDEV_XDP_ACT_XSK_ZEROCOPY: u64 = 1 << 3;
const NLM_F_REQUEST: u16 = 1;
/// Netlink's header, and the generic one behind it.
const HEADERS: usize = 20;

/// What a driver can do.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Features {
    pub native: bool,
    pub zero_copy: bool,
}

/// `None` before Linux 6.3, where only attaching a program would tell.
pub(crate) fn features(index: u32) -> Option<Features> {
    let name = (CTRL_ATTR_FAMILY_NAME, &b"netdev\0"[..]);
    let family =
        u16::from_ne_bytes(ask(GENL_ID_CTRL, CTRL_CMD_GETFAMILY, name, CTRL_ATTR_FAMILY_ID)?);
    let device = (NETDEV_A_DEV_IFINDEX, &index.to_ne_bytes()[..]);
    let bits =
        u64::from_ne_bytes(ask(family, NETDEV_CMD_DEV_GET, device, NETDEV_A_DEV_XDP_FEATURES)?);
    Some(Features {
        native: bits & NETDEV_XDP_ACT_REDIRECT != 0,
        zero_copy: bits & NETDEV_XDP_ACT_XSK_ZEROCOPY != 0,
    })
}

/// Puts a question with one attribute to a generic netlink family, and picks one from the answer.
/// The netlink crates have no types for the `netdev` family.
fn ask<const N: usize>(
    family: u16,
    command: u8,
    (kind, value): (u16, &[u8]),
    wanted: u16,
) -> Option<[u8; N]> {
    let len = (HEADERS + 4 + value.len()).next_multiple_of(4);
    let mut request = [
        &(len as u32).to_ne_bytes()[..],
        &family.to_ne_bytes(),
        &NLM_F_REQUEST.to_ne_bytes(),
        &[0; 8],
        &[command, 1, 0, 0],
        &(4 + value.len() as u16).to_ne_bytes(),
        &kind.to_ne_bytes(),
        value,
    ]
    .concat();
    request.resize(len, 0);
    let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
    let socket =
        socket_with(AddressFamily::NETLINK, SocketType::RAW, flags, Some(netlink::GENERIC)).ok()?;
    rustix::io::write(&socket, &request).ok()?;
    let mut answer = [0; 8192];
    let len = rustix::io::read(&socket, &mut answer).ok()?;
    // An error has another type.
    (answer[4..6] == family.to_ne_bytes()).then_some(())?;
    let mut rest = answer.get(HEADERS..len)?;
    loop {
        let &[a, b, c, d] = rest.first_chunk()?;
        let len = usize::from(u16::from_ne_bytes([a, b]));
        let value = rest.get(4..len)?;
        if u16::from_ne_bytes([c, d]) == wanted {
            return value.try_into().ok();
        }
        rest = rest.get(len.next_multiple_of(4)..)?;
    }
}

/// Where an XDP program runs on the interface now, if one does.
pub(crate) fn attached(index: u32) -> Option<XdpAttached> {
    let mut request = LinkMessage::default();
    request.header.index = index;
    let answer = Netlink::open(0).ok()?.ask(RouteNetlinkMessage::GetLink(request), 0).ok()??;
    let RouteNetlinkMessage::NewLink(link) = answer else { return None };
    let xdp = link.attributes.into_iter().find_map(|it| match it {
        LinkAttribute::Xdp(xdp) => Some(xdp),
        _ => None,
    });
    xdp?.into_iter().find_map(|it| match it {
        LinkXdp::Attached(place) if place != XdpAttached::None => Some(place),
        _ => None,
    })
}

/// A router marks each of its interfaces with a packet socket for NDN's EtherType.
pub(crate) fn is_claimed(index: u32) -> bool {
    let mark = [format!("{ETHER_TYPE:04x}"), index.to_string()];
    let table = crate::read("/proc/thread-self/net/packet");
    table.lines().any(|line| line.split_whitespace().skip(3).take(2).eq(&mark))
}
