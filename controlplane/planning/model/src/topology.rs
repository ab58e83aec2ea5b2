//! A connected map of routers and two-way links.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::path::Path;
use std::sync::OnceLock;

use cairn_input::{InputError, nearest};
use unicode_normalization::{UnicodeNormalization, is_nfc};

use crate::builder::{MAX_LINKS, MAX_ROUTERS};
use crate::paths::{Graph, Paths};
use crate::{RouterId, TopologyError, Warning, betweenness, files};

/// A router's name in Unicode's composed form, so that every system's `ü` is the same letter.
pub fn router_name(text: &str) -> Cow<'_, str> {
    if is_nfc(text) { text.into() } else { text.nfc().collect() }
}

/// A two-way link.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// The end whose name comes first.
    pub source: RouterId,
    /// The other end.
    pub target: RouterId,
    /// The cost of crossing it, in either direction.
    pub cost: f64,
    /// What else the map says of it.
    pub medium: Medium,
    /// Its cost on the map, whatever a scenario has chosen in its place.
    pub(crate) listed_cost: f64,
}

impl Link {
    /// The milliseconds that stand for its delay if nothing gives one: its cost on the map.
    pub fn cost_as_delay(&self) -> f64 {
        self.listed_cost
    }

    /// The end that `router` is not.
    pub fn other(&self, router: RouterId) -> RouterId {
        if router == self.source { self.target } else { self.source }
    }
}

/// How a link carries packets, in each direction, as far as that is known.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Medium {
    /// One way.
    pub delay_ms: Option<f64>,
    /// Above zero.
    pub bandwidth_mbps: Option<f64>,
    /// The fraction of packets that never arrive.
    pub loss: Option<f64>,
    /// How far a packet's delay may be from `delay_ms`, either way.
    pub jitter_ms: Option<f64>,
    /// How many packets may wait for it.
    pub queue_packets: Option<f64>,
}

impl Medium {
    /// With what `other` knows and it does not.
    pub(crate) fn or(self, other: Self) -> Self {
        Self {
            delay_ms: self.delay_ms.or(other.delay_ms),
            bandwidth_mbps: self.bandwidth_mbps.or(other.bandwidth_mbps),
            loss: self.loss.or(other.loss),
            jitter_ms: self.jitter_ms.or(other.jitter_ms),
            queue_packets: self.queue_packets.or(other.queue_packets),
        }
    }

    /// How long a full queue takes at this speed, if the map gives its length and each packet is a chunk.
    pub fn queue_ms(&self, chunk_bytes: u32, mbps: f64) -> Option<f64> {
        Some(self.queue_packets? * f64::from(chunk_bytes) * 8e-3 / mbps)
    }

    /// How a delay may be written.
    pub const DELAY_UNITS: cairn_input::Units = crate::files::units::MILLISECONDS;
    /// How a bandwidth may be.
    pub const BANDWIDTH_UNITS: cairn_input::Units = crate::files::units::MBPS;
    /// How a loss may be.
    pub const LOSS_UNITS: cairn_input::Units = crate::files::units::FRACTION;
}

/// A name that belongs to no router, with the likeliest fix.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown router `{name}`; {fix}")]
pub struct UnknownRouter {
    name: String,
    fix: String,
}

impl UnknownRouter {
    /// Suggests the nearest of the `known` names, or lists the first few.
    pub fn new<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        const LISTED: usize = 5;
        let known: Vec<&str> = known.into_iter().collect();
        let fix = match nearest(name, known.iter().copied()) {
            Some(meant) => format!("did you mean `{meant}`?"),
            None if known.is_empty() => "no router is listed, so add it".into(),
            None if known.len() <= LISTED => format!("use one of `{}`", known.join("`, `")),
            None => format!("use a name such as `{}`", known[..LISTED].join("`, `")),
        };
        Self { name: name.to_owned(), fix }
    }
}

/// A connected map with at least one router, and the least-cost paths across it.
#[derive(Debug)]
pub struct Topology {
    names: Vec<String>,
    /// By name, and by the id that the file has beside a label.
    pub(crate) ids: HashMap<String, RouterId>,
    /// Labels that do not tell routers apart, each with the ids of those that have it.
    pub(crate) unused_labels: HashMap<String, Vec<String>>,
    /// By name in lower case, unless several share that.
    any_case: OnceLock<HashMap<String, Option<RouterId>>>,
    /// What the map's demands from and to each router add up to, where that is above zero.
    pub(crate) traffic: BTreeMap<RouterId, f64>,
    positions: Vec<Option<[f64; 2]>>,
    links: Vec<Link>,
    /// Routers of the same file that lie in other components.
    pub(crate) left_out: Vec<String>,
    graph: Graph,
    /// Found on first use, since a lone router needs only its own.
    paths: Vec<OnceLock<Paths>>,
    betweenness: OnceLock<Vec<f64>>,
}

impl Topology {
    pub(crate) fn new(
        names: Vec<String>,
        positions: Vec<Option<[f64; 2]>>,
        links: Vec<Link>,
        left_out: Vec<String>,
    ) -> Self {
        Self {
            ids: names.iter().cloned().zip((0..).map(RouterId)).collect(),
            unused_labels: HashMap::new(),
            any_case: OnceLock::new(),
            traffic: BTreeMap::new(),
            graph: Graph::new(names.len(), &links),
            paths: names.iter().map(|_| OnceLock::new()).collect(),
            names,
            positions,
            betweenness: OnceLock::new(),
            links,
            left_out,
        }
    }

    /// Reads a map, or a scenario's, and keeps its largest component. The warnings say what was
    /// left out.
    pub fn read(path: &Path) -> Result<(Self, Vec<Warning>), InputError> {
        match files::scenario::is_scenario(path) {
            true => files::scenario::read_topology(path),
            false => files::maps::read(path),
        }
    }

    /// Whether the map is small enough for paths between all its routers, as a scenario's is.
    pub fn check_routable(&self) -> Result<(), TopologyError> {
        if self.names.len() > MAX_ROUTERS {
            return Err(TopologyError::TooManyRouters(MAX_ROUTERS));
        }
        if self.links.len() > MAX_LINKS {
            return Err(TopologyError::TooManyLinks(MAX_LINKS));
        }
        Ok(())
    }

    /// The same map, with each link at another cost.
    pub(crate) fn with_costs(mut self, cost: impl Fn(&Link) -> f64) -> Self {
        self.links.iter_mut().for_each(|link| link.cost = cost(link));
        Self {
            ids: self.ids,
            unused_labels: self.unused_labels,
            traffic: self.traffic,
            ..Self::new(self.names, self.positions, self.links, self.left_out)
        }
    }

    /// Every router, in the order of their names.
    pub fn routers(&self) -> impl ExactSizeIterator<Item = RouterId> + Clone + use<> {
        (0..self.names.len() as u32).map(RouterId)
    }

    /// The name that the map gives to `router`.
    pub fn name(&self, router: RouterId) -> &str {
        &self.names[router.index()]
    }

    /// The router with this name. Letter case counts.
    pub fn find(&self, name: &str) -> Result<RouterId, UnknownRouter> {
        let name = &*router_name(name);
        self.ids.get(name).copied().ok_or_else(|| {
            let mut error = UnknownRouter::new(name, self.names.iter().map(String::as_str));
            if self.left_out.iter().any(|other| other == name) {
                error.fix = "it is cut off from the map's largest component, so link it".into();
            } else if let Some(ids) = self.unused_labels.get(name) {
                error.fix =
                    format!("the map's labels repeat, so use an id: `{}`", ids.join("` or `"));
            }
            error
        })
    }

    /// The router that a person means by this name. Letter case counts only if it tells routers apart.
    pub(crate) fn written_as(&self, name: &str) -> Option<RouterId> {
        let any_case = || {
            let mut all = HashMap::<_, Option<_>>::new();
            for (name, &id) in &self.ids {
                all.entry(name.to_lowercase()).or_insert(Some(id)).take_if(|other| *other != id);
            }
            all
        };
        let name = &*router_name(name);
        self.ids
            .get(name)
            .copied()
            .or_else(|| *self.any_case.get_or_init(any_case).get(&name.to_lowercase())?)
    }

    pub(crate) fn find_as_written(&self, name: &str) -> Result<RouterId, UnknownRouter> {
        self.written_as(name).map_or_else(|| self.find(name), Ok)
    }

    /// Where the map puts `router`: east, then north.
    pub fn position(&self, router: RouterId) -> Option<[f64; 2]> {
        self.positions[router.index()]
    }

    /// The neighbours of `router` in order, each with the index of the link to it.
    pub fn neighbours(&self, router: RouterId) -> impl ExactSizeIterator<Item = (RouterId, usize)> {
        self.graph.neighbours[router.index()].iter().map(|arc| (arc.to, arc.link))
    }

    /// The index of the link that joins two routers, if one does.
    pub fn link_between(&self, one: RouterId, other: RouterId) -> Option<usize> {
        self.neighbours(one).find(|&(neighbour, _)| neighbour == other).map(|(_, link)| link)
    }

    /// For each router, the index of its link towards `target`, over the links that are `up`.
    /// While all are, these are the paths of [`Self::next_hop`].
    pub fn links_towards(
        &self,
        target: RouterId,
        up: impl Fn(usize) -> bool,
    ) -> Vec<Option<usize>> {
        self.graph.links_towards(target, up)
    }

    /// Every link, once.
    pub fn links(&self) -> &[Link] {
        &self.links
    }

    /// The least-cost paths from `source` to every router.
    pub fn paths_from(&self, source: RouterId) -> &Paths {
        self.paths[source.index()].get_or_init(|| self.graph.paths_from(source))
    }

    /// The cost of the least-cost path, which is the same in both directions.
    pub fn cost(&self, from: RouterId, to: RouterId) -> f64 {
        self.paths_from(from).cost(to)
    }

    /// The number of links on the least-cost path.
    pub fn hops(&self, from: RouterId, to: RouterId) -> u32 {
        self.paths_from(from).hops(to)
    }

    /// For each router by index, the fewest links between it and `from`, whatever they cost.
    pub fn fewest_hops(&self, from: RouterId) -> Vec<u32> {
        let (mut hops, mut queue) = (vec![u32::MAX; self.names.len()], VecDeque::from([from]));
        hops[from.index()] = 0;
        while let Some(router) = queue.pop_front() {
            for (neighbour, _) in self.neighbours(router) {
                if hops[neighbour.index()] == u32::MAX {
                    hops[neighbour.index()] = hops[router.index()] + 1;
                    queue.push_back(neighbour);
                }
            }
        }
        hops
    }

    /// The neighbour of `from` on the least-cost path, or `None` if `from` is `to`.
    pub fn next_hop(&self, from: RouterId, to: RouterId) -> Option<RouterId> {
        self.paths_from(from).next_hop(to)
    }

    /// For each router by index, how many pairs of other routers it lies between. A pair with
    /// several least-cost paths of the fewest hops is split evenly among them.
    pub fn betweenness(&self) -> &[f64] {
        self.betweenness.get_or_init(|| betweenness::of(&self.graph))
    }
}
