//! Taking UDP faces past the kernel, along the kernel's own routes and neighbour addresses.
//!
//! The XDP program takes only the datagrams of faces that exist. A new peer's first datagram, an
//! IP fragment, whatever is sent before the neighbour is known, and all of a face that IPsec may
//! apply to use the face's ordinary socket.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::{Duration, Instant};

use cairn_wire::ethernet::Mac;
use netlink_packet_route::neighbour::{NeighbourAttribute, NeighbourMessage, NeighbourState};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteMessage, RouteMetric, RouteType,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};

use crate::ipsec::Policies;
use crate::kernel::program::Flows;
use crate::transport::Bypass;
use crate::{Netlink, PortSockets, udp};
use cairn_nic::netlink::has_news;

const ROUTE_NEWS: i32 = libc::RTMGRP_NEIGH
    | libc::RTMGRP_IPV4_IFADDR
    | libc::RTMGRP_IPV4_ROUTE
    | libc::RTMGRP_IPV4_RULE
    | libc::RTMGRP_IPV6_IFADDR
    | libc::RTMGRP_IPV6_ROUTE
    | 1 << (libc::RTNLGRP_IPV6_RULE - 1)
    | 1 << (libc::RTNLGRP_NEXTHOP - 1);
/// A Packet Too Big reaches its raw socket just before the kernel acts on it.
const PATH_MTU_DELAY: Duration = Duration::from_millis(5);

/// Why the kernel has to carry a face's datagrams.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Detour {
    /// Its route is not through an interface that has XDP.
    NoPort,
    Ipsec,
}

pub(crate) struct Bypasses {
    /// For each port that has the XDP program, and whose map this process may write.
    flows: Vec<Option<Flows>>,
    questions: Netlink,
    route_news: Netlink,
    policies: Policies,
    /// The kernel does not announce a path MTU that it has learned. `None` without IPv6.
    packet_too_big: Option<OwnedFd>,
    /// When the kernel will have acted on the last one.
    path_mtu_due: Option<Instant>,
}

impl Bypasses {
    /// `None` if no port can take UDP.
    pub fn new(ports: &mut [PortSockets]) -> Option<Self> {
        let emptied = |port: &mut PortSockets| {
            port.flows.take().and_then(|mut flows| flows.clear().ok().map(|()| flows))
        };
        let flows: Vec<_> = ports.iter_mut().map(emptied).collect();
        // They are the same for all ports.
        let (policies, packet_too_big) =
            Vec::from_iter(ports.iter_mut().filter_map(|port| port.path_news.take())).pop()?;
        flows.iter().flatten().next()?;
        let (questions, route_news) =
            (Netlink::open(0).ok()?, Netlink::open(ROUTE_NEWS as u32).ok()?);
        Some(Self { flows, questions, route_news, policies, packet_too_big, path_mtu_due: None })
    }

    /// The sockets that tell of a change to some path.
    pub fn news(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        let others = self.packet_too_big.iter().map(AsFd::as_fd).chain(self.policies.socket());
        others.chain([self.route_news.as_fd()])
    }

    /// Reads the news of IPsec, and says whether a policy may have changed.
    pub fn has_policy_news(&mut self) -> bool {
        self.policies.follow()
    }

    /// Reads the other news, and says whether a path may have changed.
    pub fn has_news(&mut self) -> bool {
        let is_due = self.path_mtu_due.take_if(|due| *due <= Instant::now()).is_some();
        let is_too_big = self.packet_too_big.as_ref().is_some_and(has_news);
        if is_too_big {
            self.path_mtu_due = Some(Instant::now() + PATH_MTU_DELAY);
        }
        is_due | is_too_big | has_news(&self.route_news)
    }

    /// Whether [`Self::has_news`] is to be asked again soon.
    pub fn expects_news(&self) -> bool {
        self.path_mtu_due.is_some()
    }

    /// Has the XDP program take a face's datagrams, or leave them to the kernel again.
    pub fn steer(&mut self, bypass: &Bypass, on: bool) {
        if let Some(flows) = &mut self.flows[bypass.port] {
            _ = flows.set(bypass.flow, on);
        }
    }

    /// How to reach `remote` from `socket` through a port, or why the kernel has to do it. Also
    /// says whether the kernel doubts the neighbour, which it checks only when it sends there
    /// itself.
    pub(super) fn resolve(
        &self,
        ports: &[PortSockets],
        socket: &UdpSocket,
        remote: SocketAddr,
    ) -> Result<(Bypass, bool), Detour> {
        let (bypass, local, doubted) = self.path(ports, socket, remote).ok_or(Detour::NoPort)?;
        match self.policies.cover(local, remote) {
            true => Err(Detour::Ipsec),
            false => Ok((bypass, doubted)),
        }
    }

    /// Also returns the address that the kernel would send from.
    fn path(
        &self,
        ports: &[PortSockets],
        socket: &UdpSocket,
        remote: SocketAddr,
    ) -> Option<(Bypass, SocketAddr, bool)> {
        let (local, owner) = (socket.local_addr().ok()?, rustix::fs::fstat(socket).ok()?.st_uid);
        let (mut source, mut next_hop, mut interface, mut mtu) =
            (local.ip(), remote.ip(), 0, usize::MAX);
        for attribute in self.route(local, remote, owner)?.attributes {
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
        let local = SocketAddr::from((source, local.port()));
        let flow = udp::flow(remote, local);
        if remote.is_ipv6() {
            mtu = ipv6_mtu(&ports[port].interface.name).map_or(mtu, |link| link.min(mtu));
        }
        let max_payload = mtu.min(ports[port].interface.mtu).saturating_sub(udp::overhead(&flow));
        let (neighbour, doubted) = self.neighbour(interface, next_hop).unzip();
        Some((Bypass { port, flow, neighbour, max_payload }, local, doubted == Some(true)))
    }

    /// The question names all that a rule or a multipath hash can look at in the socket's
    /// datagrams.
    fn route(&self, from: SocketAddr, to: SocketAddr, owner: u32) -> Option<RouteMessage> {
        let (mut question, bits) = (RouteMessage::default(), if to.is_ipv4() { 32 } else { 128 });
        (question.header.address_family, question.header.destination_prefix_length) =
            (family(to.ip()), bits);
        question.attributes.extend([
            RouteAttribute::Destination(to.ip().into()),
            RouteAttribute::IpProto(libc::IPPROTO_UDP as u8),
            RouteAttribute::Sport(from.port()),
            RouteAttribute::Dport(to.port()),
            RouteAttribute::Uid(owner),
        ]);
        if !from.ip().is_unspecified() {
            question.header.source_prefix_length = bits;
            question.attributes.push(RouteAttribute::Source(from.ip().into()));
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

/// It may be below the interface's own, and then no route shows it.
fn ipv6_mtu(interface: &str) -> Option<usize> {
    let text = std::fs::read_to_string(format!("/proc/sys/net/ipv6/conf/{interface}/mtu")).ok()?;
    text.trim().parse().ok()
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
