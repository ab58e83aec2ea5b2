//! Which caches a router may use when cooperation has a radius.

use std::collections::{BTreeMap, VecDeque};
use std::iter::successors;

use cairn_model::{RouterId, Topology};

/// The fewest links from any of `starts` to each router, whatever the links cost.
pub(crate) fn hops_from(
    topology: &Topology,
    starts: impl IntoIterator<Item = RouterId>,
) -> Vec<u32> {
    let mut hops = vec![u32::MAX; topology.routers().len()];
    let mut frontier = VecDeque::from_iter(starts);
    frontier.iter().for_each(|start| hops[start.index()] = 0);
    while let Some(router) = frontier.pop_front() {
        for (neighbour, _) in topology.neighbours(router) {
            if hops[neighbour.index()] == u32::MAX {
                hops[neighbour.index()] = hops[router.index()] + 1;
                frontier.push_back(neighbour);
            }
        }
    }
    hops
}

/// The routers within a radius of any router on a client's path to an origin: eq. 7.10 of Wang,
/// *Content, Topology and Cooperation in In-network Caching*.
pub(crate) struct Reach(Option<Vec<bool>>);

impl Reach {
    pub fn new(
        topology: &Topology,
        radius: Option<u32>,
        client: RouterId,
        origin: Option<RouterId>,
    ) -> Self {
        Self(radius.map(|radius| {
            let path = successors(Some(client), |&at| topology.next_hop(at, origin?));
            hops_from(topology, path).into_iter().map(|hops| hops <= radius).collect()
        }))
    }

    #[inline]
    pub fn has(&self, router: RouterId) -> bool {
        self.0.as_ref().is_none_or(|within| within[router.index()])
    }
}

/// One client's reach towards each origin, worked out when it is first needed.
pub(crate) struct Reaches<'a> {
    topology: &'a Topology,
    radius: Option<u32>,
    client: RouterId,
    known: BTreeMap<Option<RouterId>, Reach>,
}

impl<'a> Reaches<'a> {
    pub fn new(topology: &'a Topology, radius: Option<u32>, client: RouterId) -> Self {
        Self { topology, radius, client, known: BTreeMap::new() }
    }

    pub fn to(&mut self, origin: Option<RouterId>) -> &Reach {
        let known = self.known.entry(origin.filter(|_| self.radius.is_some()));
        known.or_insert_with(|| Reach::new(self.topology, self.radius, self.client, origin))
    }
}
