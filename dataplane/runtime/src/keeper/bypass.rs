//! Taking UDP faces past the kernel, along the kernel's own routes and neighbour addresses.
//!
//! The XDP program takes only the datagrams of faces that exist. A new peer's first datagram, an
//! IP fragment, and whatever is sent before the neighbour is known use the face's ordinary socket.

use std::net::{IpAddr, SocketAddr};

use cairn_wire::ethernet::Mac;
use netlink_packet_route::neighbour::{NeighbourAttribute, NeighbourMessage, NeighbourState};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteMessage, RouteMetric, RouteType,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};

use crate::faces::Bypass;
use crate::kernel::program::Flows;
use crate::{Netlink, PortSockets, udp};

pub(crate) struct Bypasses {
    /// For each port that has the XDP program, and whose map this process may write.
    flows: Vec<Option<Flows>>,
    questions: Netlink,
}

impl Bypasses {
    /// `None` if no port can take UDP.
    pub fn new(ports: &mut [PortSockets]) -> Option<Self> {
        let emptied = |port: &mut PortSockets| {
            port.flows.take().and_then(|mut flows| flows.clear().ok().map(|()| flows))
        };
        let flows: Vec<_> = ports.iter_mut().map(emptied).collect();
        flows.iter().flatten().next()?;
        Some(Self { flows, questions: Netlink::open(0).ok()? })
    }

    /// Has the XDP program take a face's datagrams, or leave them to the kernel again.
    pub fn steer(&mut self, bypass: &Bypass, on: bool) {
        if let Some(flows) = &mut self.flows[bypass.port] {
            _ = flows.set(bypass.flow, on);
        }
    }

    /// How to reach `remote` from a socket bound to `local`, if that is through a port. Also says
    /// whether the kernel doubts the neighbour, which it checks only when it sends there itself.
    pub fn resolve(
        &self,
        ports: &[PortSockets],
        local: SocketAddr,
        remote: SocketAddr,
    ) -> Option<(Bypass, bool)> {
        let (mut source, mut next_hop, mut interface, mut mtu) =
            (local.ip(), remote.ip(), 0, usize::MAX);
        for attribute in self.route(local.ip(), remote)?.attributes {
            match attribute {
                RouteAttribute::Oif(index) => interface = index,
                RouteAttribute::Gateway(gateway) => next_hop = ip(gateway)?,
                RouteAttribute::PrefSource(preferred) if source.is_unspecified() => {
                    source = ip(preferred)?
                }
                RouteAttribute::Metrics(metrics) => {
                    for metric in metrics {
                        if let RouteMetric::Mtu(limit @ 1..) = metric {
                            mtu = limit as usize;
                        }
                    }
                }
                RouteAttribute::Via(_) | RouteAttribute::Encap(_) => return None,
                _ => {}
            }
        }
        let port = ports.iter().position(|port| port.interface.index == interface)?;
        self.flows[port].as_ref().filter(|_| !source.is_unspecified())?;
        let flow = udp::flow(remote, (source, local.port()).into());
        let max_payload = mtu.min(ports[port].interface.mtu).saturating_sub(udp::overhead(&flow));
        let (neighbour, doubted) = self.neighbour(interface, next_hop).unzip();
        Some((Bypass { port, flow, neighbour, max_payload }, doubted == Some(true)))
    }

    fn route(&self, from: IpAddr, to: SocketAddr) -> Option<RouteMessage> {
        let (mut question, bits) = (RouteMessage::default(), if to.is_ipv4() { 32 } else { 128 });
        (question.header.address_family, question.header.destination_prefix_length) =
            (family(to.ip()), bits);
        question.attributes.push(RouteAttribute::Destination(to.ip().into()));
        if !from.is_unspecified() {
            question.header.source_prefix_length = bits;
            question.attributes.push(RouteAttribute::Source(from.into()));
        }
        if let SocketAddr::V6(to) = to {
            question.attributes.push(RouteAttribute::Oif(to.scope_id()));
        }
        match self.questions.ask(RouteNetlinkMessage::GetRoute(question), 0).ok()?? {
            RouteNetlinkMessage::NewRoute(route) if route.header.kind == RouteType::Unicast => {
                Some(route)
            }
            _ => None,
        }
    }

    fn neighbour(&self, interface: u32, address: IpAddr) -> Option<(Mac, bool)> {
        let mut question = NeighbourMessage::default();
        (question.header.family, question.header.ifindex) = (family(address), interface);
        question.attributes.push(NeighbourAttribute::Destination(address.into()));
        let answer = self.questions.ask(RouteNetlinkMessage::GetNeighbour(question), 0).ok()??;
        let RouteNetlinkMessage::NewNeighbour(neighbour) = answer else { return None };
        // The kernel gives the address only in the states in which it would use it.
        let mac = neighbour.attributes.into_iter().find_map(|attribute| match attribute {
            NeighbourAttribute::LinkLayerAddress(bytes) => bytes.try_into().ok(),
            _ => None,
        });
        Some((Mac(mac?), neighbour.header.state == NeighbourState::Stale))
    }
}

fn family(address: IpAddr) -> AddressFamily {
    if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 }
}

fn ip(address: RouteAddress) -> Option<IpAddr> {
    match address {
        RouteAddress::Inet(address) => Some(address.into()),
        RouteAddress::Inet6(address) => Some(address.into()),
        _ => None,
    }
}
