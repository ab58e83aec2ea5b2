//! The links of a lab, which stay while routers stop and start on them.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};

use cairn_model::{RouterId, Scenario};
use cairn_runtime::bind_udp;
use toml::Table;

use super::links::frames_per_chunk;
use super::{Endpoint, Namespace, VethEnd, veth};

const MTU: u32 = 1500;
/// Where a router in a namespace of its own listens for hosts.
const INSIDE: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 6363);

/// What the links are made of.
#[derive(Debug)]
pub(super) enum Medium {
    /// The hosts' namespace, and each router's.
    Veth(Namespace, Vec<Namespace>),
    /// Each router's address.
    Loopback(Vec<SocketAddr>),
}

/// For each kind of face, the keys that say where it leads.
#[derive(Debug)]
pub(super) struct Wiring {
    pub medium: Medium,
    /// At each link's source, and at its target.
    pub links: Vec<[Table; 2]>,
    /// For each router.
    pub origins: Vec<Option<Table>>,
    pub clients: Vec<Option<Table>>,
}

/// The far ends of the faces to origins, and of those to clients.
pub(super) type Ends = [Vec<(RouterId, Endpoint)>; 2];

fn ethernet(end: VethEnd) -> Table {
    let uri = format!("ether://[{}]", end.remote);
    Table::from_iter([("uri".into(), uri.into()), ("interface".into(), end.interface.into())])
}

fn udp(address: SocketAddr) -> Table {
    Table::from_iter([("uri".into(), format!("udp://{address}").into())])
}

fn udp_host(router: SocketAddr) -> io::Result<(Endpoint, Table)> {
    let socket = bind_udp((Ipv4Addr::LOCALHOST, 0).into())?;
    socket.connect(router)?;
    let keys = udp(socket.local_addr()?);
    Ok((Endpoint::Udp(socket), keys))
}

impl Wiring {
    pub fn veth(scenario: &Scenario, origins: &[RouterId]) -> io::Result<(Self, Ends)> {
        let routers = scenario.topology().routers().map(|_| Namespace::with_loopback());
        let routers = routers.collect::<Result<_, _>>()?;
        Self::new(scenario, origins, Medium::Veth(Namespace::new()?, routers))
    }

    pub fn loopback(scenario: &Scenario, origins: &[RouterId]) -> io::Result<(Self, Ends)> {
        // These keep the routers' ports until every other one has been chosen.
        let held = scenario.topology().routers().map(|_| UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)));
        let held: Vec<_> = held.collect::<Result<_, _>>()?;
        let addresses = held.iter().map(UdpSocket::local_addr).collect::<Result<_, _>>()?;
        Self::new(scenario, origins, Medium::Loopback(addresses))
    }

    fn new(scenario: &Scenario, origins: &[RouterId], medium: Medium) -> io::Result<(Self, Ends)> {
        let topology = scenario.topology();
        let links = topology.links().iter().map(|link| {
            let [a, b] = [link.source, link.target].map(RouterId::index);
            Ok(match &medium {
                Medium::Veth(_, all) => veth([&all[a], &all[b]], 1, MTU)?.map(ethernet),
                Medium::Loopback(addresses) => [addresses[b], addresses[a]].map(udp),
            })
        });
        let links = links.collect::<io::Result<_>>()?;
        let host = |router: usize| match &medium {
            // Hosts do not fragment, so larger chunks need the kernel's datagrams.
            Medium::Veth(_, all) if frames_per_chunk(scenario) > 1 => {
                all[router].enter(|| udp_host(INSIDE))?
            }
            Medium::Veth(hosts, all) => {
                let [near, far] = veth([&all[router], hosts], 1, MTU)?;
                Ok((Endpoint::ethernet(hosts, &far, None)?, ethernet(near)))
            }
            Medium::Loopback(addresses) => udp_host(addresses[router]),
        };
        let hosts = |routers: &[RouterId]| {
            let (mut faces, mut ends) = (vec![None; topology.routers().len()], Vec::new());
            for &router in routers {
                let (end, keys) = host(router.index())?;
                faces[router.index()] = Some(keys);
                ends.push((router, end));
            }
            io::Result::Ok((faces, ends))
        };
        let ((origins, producers), (clients, consumers)) =
            (hosts(origins)?, hosts(scenario.demand().clients())?);
        Ok((Self { medium, links, origins, clients }, [producers, consumers]))
    }

    pub fn namespace(&self, router: RouterId) -> Option<&Namespace> {
        let Medium::Veth(_, routers) = &self.medium else { return None };
        Some(&routers[router.index()])
    }

    /// Where a router listens for UDP.
    pub fn address(&self, router: RouterId) -> SocketAddr {
        let Medium::Loopback(addresses) = &self.medium else { return INSIDE };
        addresses[router.index()]
    }

    /// Receive frames for each interface. They are locked memory, so large labs get fewer.
    pub fn frames(&self) -> usize {
        let hosts = self.origins.iter().chain(&self.clients).flatten().count();
        (32_768 / (2 * self.links.len() + hosts).max(1)).clamp(256, 2048)
    }
}
