//! What the kernel says of XDP on an interface.

use cairn_runtime::Netlink;
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::link::{LinkAttribute, LinkMessage, LinkXdp, XdpAttached};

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
