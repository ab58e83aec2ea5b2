//! A scenario's routers as processes, with a host beside each client and each origin.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Write;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::path::Path;

use anyhow::Result;
use cairn_agent::admin::Status;
use cairn_config::allowed_cpus;
use cairn_model::{RouterId, Scenario, Topology};
use cairn_runtime::bind_udp;
use toml::Value;

use super::{Endpoint, Namespace, RouterProcess, veth};

/// The names of the faces to hosts. The other faces have the names of routers.
const CLIENT: &str = "(client)";
const ORIGIN: &str = "(origin)";

/// What the links are made of.
pub(crate) enum Medium {
    /// The hosts' namespace, and each router's.
    Veth(Namespace, Vec<Namespace>),
    /// Each router's address.
    Loopback(Vec<SocketAddr>),
}

impl Medium {
    pub fn veth(routers: usize) -> std::io::Result<Self> {
        Ok(Self::Veth(
            Namespace::new()?,
            (0..routers).map(|_| Namespace::new()).collect::<Result<_, _>>()?,
        ))
    }

    /// The sockets keep the ports until every other one has been chosen.
    pub fn loopback(routers: usize) -> std::io::Result<(Self, Vec<UdpSocket>)> {
        let held = (0..routers).map(|_| UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)));
        let held: Vec<_> = held.collect::<Result<_, _>>()?;
        Ok((
            Self::Loopback(held.iter().map(UdpSocket::local_addr).collect::<Result<_, _>>()?),
            held,
        ))
    }

    /// The keys of the two routers' faces to each other.
    fn link(&self, [a, b]: [usize; 2]) -> Result<[String; 2]> {
        Ok(match self {
            Self::Veth(_, routers) => {
                veth([&routers[a], &routers[b]], 1, 1500)?.map(|end| end.face_keys())
            }
            Self::Loopback(addresses) => {
                [b, a].map(|to| format!("uri = \"udp://{}\"\n", addresses[to]))
            }
        })
    }

    /// A host, and the keys of the router's face to it.
    fn host(&self, router: usize) -> Result<(Endpoint, String)> {
        match self {
            Self::Veth(hosts, routers) => {
                let [near, far] = veth([&routers[router], hosts], 1, 1500)?;
                Ok((Endpoint::ethernet(hosts, &far, None)?, near.face_keys()))
            }
            Self::Loopback(addresses) => {
                let socket = bind_udp((Ipv4Addr::LOCALHOST, 0).into())?;
                socket.connect(addresses[router])?;
                let keys = format!("uri = \"udp://{}\"\n", socket.local_addr()?);
                Ok((Endpoint::Udp(socket), keys))
            }
        }
    }
}

/// The links stay while routers are started and stopped on them.
pub(crate) struct Network<'a> {
    pub scenario: &'a Scenario,
    routers: Vec<RouterProcess>,
    /// Each router's faces and routes.
    wiring: Vec<String>,
    pub coordinates: Vec<String>,
    pub clients: BTreeMap<RouterId, Endpoint>,
    pub origins: Vec<Endpoint>,
    medium: Medium,
}

fn quoted(text: &str) -> Value {
    text.into()
}

impl<'a> Network<'a> {
    pub fn new(scenario: &'a Scenario, medium: Medium) -> Result<Self> {
        let (topology, catalogue) = (scenario.topology(), scenario.catalogue());
        let coordinates = tree_coordinates(topology);
        let mut wiring = vec![String::new(); coordinates.len()];
        for link in topology.links() {
            let ends = [link.source, link.target];
            for (side, keys) in medium.link(ends.map(RouterId::index))?.into_iter().enumerate() {
                let (text, other) = (&mut wiring[ends[side].index()], ends[1 - side]);
                let (name, coordinate) =
                    (quoted(topology.name(other)), &coordinates[other.index()]);
                writeln!(
                    text,
                    "[[face]]\nname = {name}\n{keys}peer = true\ncoordinate = \"{coordinate}\""
                )?;
            }
        }
        let (mut clients, mut origins) = (BTreeMap::new(), Vec::new());
        for router in topology.routers() {
            let (mut routes, mut hosts) = (Vec::new(), Vec::new());
            for object in catalogue.objects() {
                let next =
                    catalogue.origin(object).and_then(|origin| topology.next_hop(router, origin));
                routes.push((
                    catalogue.name(object),
                    next.map_or(ORIGIN, |next| topology.name(next)),
                ));
            }
            if routes.iter().any(|(_, face)| *face == ORIGIN) {
                let (endpoint, keys) = medium.host(router.index())?;
                origins.push(endpoint);
                hosts.push((ORIGIN, keys));
            }
            if scenario.demand().is_client(router) {
                let (endpoint, keys) = medium.host(router.index())?;
                clients.insert(router, endpoint);
                hosts.push((CLIENT, keys));
                routes.push((format!("/greedy/{}", coordinates[router.index()]), CLIENT));
            }
            let text = &mut wiring[router.index()];
            for (name, keys) in hosts {
                write!(text, "[[face]]\nname = \"{name}\"\n{keys}")?;
            }
            for (prefix, face) in routes {
                writeln!(text, "[[route]]\nprefix = {}\nface = {}", quoted(&prefix), quoted(face))?;
            }
        }
        Ok(Self { scenario, routers: Vec::new(), wiring, coordinates, clients, origins, medium })
    }

    /// Replaces the routers with new ones, whose stores are empty.
    pub fn start(&mut self, binary: &Path, strategy: &str) -> Result<()> {
        self.stop();
        let (topology, cpus) = (self.scenario.topology(), allowed_cpus());
        for router in topology.routers() {
            let at = router.index();
            let (namespace, listen) = match &self.medium {
                Medium::Veth(_, routers) => (Some(&routers[at]), String::new()),
                Medium::Loopback(addresses) => {
                    (None, format!("listen.udp = [\"{}\"]\n", addresses[at]))
                }
            };
            let config = format!(
                "name = {}\nworkers.cpus = [{}]\nstore = {{ capacity = {}, strategy = {} }}\n\
                 xdp.frames = 256\ngreedy.coordinate = \"{}\"\n{listen}{}",
                quoted(topology.name(router)),
                cpus[at % cpus.len()],
                self.scenario.cache(router),
                quoted(strategy),
                self.coordinates[at],
                self.wiring[at],
            );
            self.routers.push(RouterProcess::spawn(binary, &config, namespace)?);
        }
        self.routers.iter_mut().try_for_each(|router| router.ready().map(drop))
    }

    fn stop(&mut self) {
        self.routers.iter_mut().for_each(RouterProcess::ask_to_stop);
        self.routers.clear();
    }

    pub fn router(&self, router: RouterId) -> &RouterProcess {
        &self.routers[router.index()]
    }

    pub fn statuses(&self) -> Result<Vec<Status>> {
        self.routers.iter().map(|router| Ok(router.client().status()?)).collect()
    }

    /// What has crossed the links between routers and to the origins, by the routers' counters.
    pub fn crossings(&self) -> Result<Crossings> {
        let (topology, mut total) = (self.scenario.topology(), Crossings::default());
        let links = topology.links().iter();
        let costs: BTreeMap<_, _> = links
            .flat_map(|link| {
                [[link.source, link.target], [link.target, link.source]]
                    .map(|ends| (ends, link.cost))
            })
            .collect();
        for (router, status) in topology.routers().zip(self.statuses()?) {
            for face in status.faces.iter().filter(|face| face.configured && face.name != CLIENT) {
                let cost = match face.name.as_str() {
                    ORIGIN => self.scenario.origin_cost(),
                    name => costs[&[router, topology.find(name)?]],
                };
                total.interests += face.sent.interests;
                total.interest_cost += face.sent.interests as f64 * cost;
                total.data += face.received.data;
            }
        }
        Ok(total)
    }
}

impl Drop for Network<'_> {
    fn drop(&mut self) {
        self.stop();
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Crossings {
    pub interests: u64,
    pub interest_cost: f64,
    pub data: u64,
}

/// Each router's place in a breadth-first tree from the first one.
fn tree_coordinates(topology: &Topology) -> Vec<String> {
    let mut coordinates = vec![String::new(); topology.routers().len()];
    let mut queue: VecDeque<_> = topology.routers().take(1).collect();
    coordinates[0].push('0');
    while let Some(parent) = queue.pop_front() {
        let ends = topology
            .links()
            .iter()
            .flat_map(|link| [(link.source, link.target), (link.target, link.source)]);
        let children =
            ends.filter(|&(from, to)| from == parent && coordinates[to.index()].is_empty());
        for (number, (_, child)) in children.collect::<Vec<_>>().into_iter().enumerate() {
            coordinates[child.index()] = format!("{}.{number}", coordinates[parent.index()]);
            queue.push_back(child);
        }
    }
    coordinates
}
