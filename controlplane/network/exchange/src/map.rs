//! The network as its routers describe it.

use std::collections::BTreeMap;
use std::sync::Arc;

use cairn_model::{RouterId, Topology, TopologyBuilder};
use cairn_wire::Name;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::{Origins, PathTo, encode};

/// What a router tells all others of itself.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Advert {
    /// Its name.
    pub router: String,
    /// A higher one replaces a lower.
    pub sequence: u64,
    /// Differs for each of its control processes.
    pub epoch: u64,
    /// The peers that it hears, each with the cost of the link. One that it has lost has an
    /// infinite cost, which no map accepts.
    pub links: Vec<(String, f64)>,
    /// The chunks that a plan may place there.
    pub cache: u32,
    /// The version of its [`crate::Topic::Prefixes`], or 0 if it has none.
    pub prefixes: u64,
    /// A controller is connected to it.
    pub has_controller: bool,
    /// That of its key, or nothing.
    pub certificate: Vec<u8>,
}

/// The routers that one of them can reach, with their caches and origins.
#[derive(Clone, Debug)]
pub struct Map {
    topology: Arc<Topology>,
    /// In the order of the routers.
    adverts: Vec<Advert>,
    here: RouterId,
    pub(crate) origins: Arc<Origins>,
}

impl Map {
    /// A link counts if both ends hear each other, at the higher of their costs. `None` if the
    /// name of the router that looks is too long.
    pub fn new<'a>(here: &str, adverts: impl IntoIterator<Item = &'a Advert>) -> Option<Self> {
        let adverts = BTreeMap::from_iter(adverts.into_iter().map(|it| (it.router.as_str(), it)));
        let mut builder = TopologyBuilder::default();
        builder.link(here, here, 0.0).ok()?;
        for (&router, advert) in &adverts {
            for (other, cost) in advert.links.iter().filter(|it| router < it.0.as_str()) {
                let theirs = adverts.get(other.as_str()).into_iter().flat_map(|it| &it.links);
                for (_, back) in theirs.filter(|it| it.0 == router) {
                    _ = builder.link(router, other, cost.max(*back));
                }
            }
        }
        let topology = builder.component_of(here)?;
        let advert = |router| {
            let name = topology.name(router);
            let unheard = || Advert { router: name.into(), ..Advert::default() };
            adverts.get(name).map_or_else(unheard, |&it| it.clone())
        };
        let (adverts, here) = (topology.routers().map(advert).collect(), topology.find(here).ok()?);
        Some(Self { topology: topology.into(), adverts, here, origins: Arc::default() })
    }

    /// The same map with these origins.
    #[must_use]
    pub fn with_origins(self, origins: Origins) -> Self {
        Self { origins: origins.into(), ..self }
    }

    /// The routers and links.
    pub fn topology(&self) -> &Arc<Topology> {
        &self.topology
    }

    /// The router that looks.
    pub fn here(&self) -> RouterId {
        self.here
    }

    /// Those of the routers, in their order.
    pub fn adverts(&self) -> &[Advert] {
        &self.adverts
    }

    /// The chunks that a plan may place at `router`.
    pub fn cache(&self, router: RouterId) -> u32 {
        self.adverts[router.index()].cache
    }

    /// What the routers have announced.
    pub fn origins(&self) -> &Origins {
        &self.origins
    }

    /// The routers with a producer of `name`, each with the cost from it on to the producer.
    pub fn origins_of(&self, name: Name<'_>) -> impl Iterator<Item = (RouterId, f64)> + Clone {
        let routers = self.origins.of(name).map_or(&[][..], |(_, routers)| routers).iter();
        routers.filter_map(|(router, cost)| Some((self.topology.find(router).ok()?, *cost)))
    }

    /// The one of [`Self::origins_of`] that is cheapest from a router.
    pub fn origin(&self, name: Name<'_>, from: RouterId) -> Option<(RouterId, f64)> {
        let total = |&(router, cost): &(RouterId, f64)| self.topology.cost(from, router) + cost;
        self.origins_of(name).min_by(|a, b| total(a).total_cmp(&total(b)))
    }

    /// The least-cost ways from a router to each other.
    pub fn paths(&self, from: RouterId) -> Vec<PathTo> {
        let (paths, name) = (self.topology.paths_from(from), |it| self.topology.name(it).into());
        let way = |to| {
            Some(PathTo {
                to: name(to),
                neighbour: name(paths.next_hop(to)?),
                cost: paths.cost(to),
            })
        };
        self.topology.routers().filter_map(way).collect()
    }

    /// Equal at routers that see the same links, caches and origins.
    pub fn digest(&self) -> u64 {
        let routers = Vec::from_iter(self.adverts.iter().map(|it| (&it.router, it.cache)));
        let links = self.topology.links().iter();
        let links = Vec::from_iter(links.map(|it| (it.source.index(), it.target.index(), it.cost)));
        xxh3_64(&encode(&(routers, links, &*self.origins)))
    }
}
