//! A map's coordinates and hosts, and the tables that hold them.

use cairn_model::{EmbeddingConfig, RouterId, Scheme, Topology};
use cairn_tables::greedy::{
    KeySpace, Metric, Neighbour, Place, coordinates_snapshot, hosts_snapshot,
};
use cairn_tables::{FaceId, NameHasher, Snapshot, TableError, router_id};
use xxhash_rust::xxh3::Xxh3;

use crate::{keys, spanning};

/// Every router's coordinates in some trees, and the host of every key.
#[derive(Debug)]
pub struct Embedding<'a> {
    topology: &'a Topology,
    version: u64,
    metrics: Vec<Metric>,
    places: Vec<Place>,
    keys: KeySpace,
}

impl<'a> Embedding<'a> {
    /// `salt` changes nothing but the version.
    pub fn new(topology: &'a Topology, embedding_config: &EmbeddingConfig, salt: u64) -> Self {
        let trees = spanning::trees(topology, embedding_config);
        let mut places = vec![Place::default(); topology.routers().len()];
        for tree in &trees {
            places.iter_mut().zip(tree.coordinates()).for_each(|(place, it)| place.push(&it));
        }
        let metrics = trees.iter().map(|tree| match embedding_config.scheme {
            Scheme::Hyperbolic => Metric::Hyperbolic(tree.sides()),
            _ => Metric::Hops,
        });
        let (version, keys) = (
            Self::version_of(topology, embedding_config, salt),
            keys::key_space(&trees[0], embedding_config),
        );
        Self { topology, version, metrics: metrics.collect(), places, keys }
    }

    /// The version that [`Self::new`] would give. It covers every link, and not only those of the
    /// trees, so that within one version a key has one path from each router.
    pub fn version_of(topology: &Topology, embedding_config: &EmbeddingConfig, salt: u64) -> u64 {
        let mut hash = Xxh3::with_seed(salt);
        hash.update(format!("{embedding_config} {}", embedding_config.seed).as_bytes());
        let routers = topology.routers().map(|it| router_id(topology.name(it)).0);
        let ends = topology.links().iter().flat_map(|it| [it.source, it.target]);
        routers
            .chain(ends.map(|it| it.index() as u64))
            .for_each(|it| hash.update(&it.to_le_bytes()));
        hash.digest()
    }

    /// The table of hosts, which is the same at all routers.
    pub fn hosts(&self, hasher: NameHasher) -> Result<Snapshot, TableError> {
        hosts_snapshot(hasher, self.version, &self.keys, &self.places)
    }

    /// One router's coordinates, and those of the neighbours that it has a `face` to.
    pub fn coordinates(
        &self,
        hasher: NameHasher,
        router: RouterId,
        face: impl Fn(RouterId) -> Option<FaceId>,
    ) -> Result<Snapshot, TableError> {
        let neighbour = |(it, _): (RouterId, _)| {
            let router = router_id(self.topology.name(it));
            Some(Neighbour { face: face(it)?, router, place: &self.places[it.index()] })
        };
        let neighbours = Vec::from_iter(self.topology.neighbours(router).filter_map(neighbour));
        let own = &self.places[router.index()];
        coordinates_snapshot(hasher, self.version, &self.metrics, own, &neighbours)
    }
}
