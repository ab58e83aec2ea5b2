//! Queries from random routers for random names, through the tables that workers would have.

use cairn_model::{EmbeddingConfig, RouterId, Topology};
use cairn_tables::greedy::{Hop, Key, Shortcuts};
use cairn_tables::{FaceId, NameHasher, TableError, Tables};
use cairn_wire::NameBuf;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::Serialize;

use crate::Embedding;

const SHORTCUTS: usize = 1 << 18;

/// Why a survey has no result.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SurveyError {
    /// A table could not be made.
    #[error(transparent)]
    Table(#[from] TableError),
    /// No embedding is meant to do this.
    #[error("a query for {0} did not get beyond {1}")]
    Undelivered(NameBuf, String),
}

/// What came of the queries. `docs/study/greedy.md` defines each field.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
#[expect(missing_docs, reason = "they are the fields of `cairn embed --json`")]
pub struct Figures {
    pub stretch: f64,
    pub max_stretch: f64,
    pub mean_hops: f64,
    pub max_storage_share: f64,
    pub max_storage_ratio: f64,
    pub max_traffic_share: f64,
    pub load_correlation: Option<f64>,
    pub address_bytes: f64,
}

impl Figures {
    /// The mean of each figure.
    pub fn mean(runs: &[Self]) -> Self {
        let mean =
            |figure: fn(&Self) -> f64| runs.iter().map(figure).sum::<f64>() / runs.len() as f64;
        let correlation = runs.iter().map(|it| it.load_correlation).sum::<Option<f64>>();
        Self {
            stretch: mean(|it| it.stretch),
            max_stretch: mean(|it| it.max_stretch),
            mean_hops: mean(|it| it.mean_hops),
            max_storage_share: mean(|it| it.max_storage_share),
            max_storage_ratio: mean(|it| it.max_storage_ratio),
            max_traffic_share: mean(|it| it.max_traffic_share),
            load_correlation: correlation.map(|sum| sum / runs.len() as f64),
            address_bytes: mean(|it| it.address_bytes),
        }
    }
}

#[derive(Debug, Default)]
struct Sums {
    queries: u64,
    hops: u64,
    address_bytes: u64,
    /// Over the queries that do not start at their host.
    stretch: f64,
    max_stretch: f64,
    travellers: u64,
}

/// One embedding of one map, and the count of the queries so far.
#[derive(Debug)]
pub struct Survey<'a> {
    topology: &'a Topology,
    routers: Vec<RouterId>,
    /// A face's number is the index of the router that it leads to.
    tables: Vec<Tables>,
    shortcuts: Shortcuts,
    fewest_hops: Vec<Vec<u32>>,
    random: Xoshiro256PlusPlus,
    path: Vec<RouterId>,
    sums: Sums,
    /// By router: the queries that ended there, and those that came there at all.
    storage: Vec<u64>,
    traffic: Vec<u64>,
}

impl<'a> Survey<'a> {
    /// The queries depend on the embedding config's seed, and on nothing else in it.
    pub fn new(
        topology: &'a Topology,
        embedding_config: &EmbeddingConfig,
    ) -> Result<Self, SurveyError> {
        let (embedding, hasher) =
            (Embedding::new(topology, embedding_config, 0), NameHasher::new(0));
        let common = Tables::empty(hasher).with([embedding.hosts(hasher)?])?;
        let face = |router: RouterId| Some(FaceId(router.index() as u32));
        let tables = |router| common.with([embedding.coordinates(hasher, router, face)?]);
        let count = topology.routers().len();
        Ok(Self {
            topology,
            routers: topology.routers().collect(),
            tables: topology.routers().map(tables).collect::<Result<_, _>>()?,
            shortcuts: Shortcuts::new(SHORTCUTS),
            fewest_hops: vec![Vec::new(); count],
            random: Xoshiro256PlusPlus::seed_from_u64(embedding_config.seed ^ 0x0071_7565_7279),
            path: Vec::new(),
            sums: Sums::default(),
            storage: vec![0; count],
            traffic: vec![0; count],
        })
    }

    /// The routers from `start` to the host of `/greedy/<flat>`. It counts for nothing.
    pub fn route(&mut self, start: RouterId, name: &NameBuf) -> Result<&[RouterId], SurveyError> {
        self.walk(start, name).map(|_| &self.path[..])
    }

    /// Returns the length of the address.
    fn walk(&mut self, mut at: RouterId, name: &NameBuf) -> Result<usize, SurveyError> {
        let stuck = |at| SurveyError::Undelivered(name.clone(), self.topology.name(at).into());
        let key = Key::of(name.as_name());
        let (host, address) = self.tables[at.index()].host_of(key).ok_or_else(|| stuck(at))?;
        self.path.clear();
        loop {
            self.path.push(at);
            let here = self.tables[at.index()].neighbour_table().ok_or_else(|| stuck(at))?;
            match self.shortcuts.next_hop((&here, at.index() as u64), address, key, |_| true) {
                Hop::Here if at.index() == host => return Ok(address.hint().as_bytes().len()),
                Hop::Via(face) if self.path.len() < self.routers.len() => {
                    at = self.routers[face.0 as usize];
                }
                _ => return Err(stuck(at)),
            }
        }
    }

    /// Makes the next query, and returns its path.
    pub fn query(&mut self) -> Result<&[RouterId], SurveyError> {
        let start = self.routers[self.random.random_range(0..self.routers.len())];
        let flat: [u8; 16] = self.random.random();
        let name = NameBuf::default().with_generic(b"greedy").with_generic(&flat);
        self.sums.address_bytes += self.walk(start, &name)? as u64;
        let (hops, sums) = (self.path.len() - 1, &mut self.sums);
        (sums.queries, sums.hops) = (sums.queries + 1, sums.hops + hops as u64);
        self.storage[self.path[hops].index()] += 1;
        self.path.iter().for_each(|router| self.traffic[router.index()] += 1);
        if hops > 0 {
            let fewest = &mut self.fewest_hops[start.index()];
            if fewest.is_empty() {
                *fewest = self.topology.fewest_hops(start);
            }
            let stretch = hops as f64 / f64::from(fewest[self.path[hops].index()]);
            (sums.stretch, sums.travellers) = (sums.stretch + stretch, sums.travellers + 1);
            sums.max_stretch = sums.max_stretch.max(stretch);
        }
        Ok(&self.path)
    }

    /// Each router's fractions of the queries so far: those that it hosts, and those that it sees.
    pub fn loads(&self) -> impl Iterator<Item = (RouterId, [f64; 2])> + Clone {
        let fraction = |count: u64| count as f64 / self.sums.queries.max(1) as f64;
        self.topology.routers().map(move |it| {
            (it, [&self.storage, &self.traffic].map(|all| fraction(all[it.index()])))
        })
    }

    /// Of the queries so far.
    pub fn figures(&self) -> Figures {
        let (sums, count) = (&self.sums, self.routers.len() as f64);
        let loads = self.loads().map(|it| it.1);
        let [storage, traffic] =
            [0, 1].map(|at| loads.clone().map(|it| it[at]).fold(0.0, f64::max));
        let means = [0, 1].map(|at| loads.clone().map(|it| it[at]).sum::<f64>() / count);
        let moment = |a: usize, b: usize| {
            loads.clone().map(|it| (it[a] - means[a]) * (it[b] - means[b])).sum::<f64>()
        };
        let correlation = moment(0, 1) / (moment(0, 0) * moment(1, 1)).sqrt();
        Figures {
            stretch: if sums.travellers > 0 { sums.stretch / sums.travellers as f64 } else { 1.0 },
            max_stretch: sums.max_stretch.max(1.0),
            mean_hops: sums.hops as f64 / sums.queries.max(1) as f64,
            max_storage_share: storage,
            max_storage_ratio: storage * count,
            max_traffic_share: traffic,
            load_correlation: correlation.is_finite().then_some(correlation),
            address_bytes: sums.address_bytes as f64 / sums.queries.max(1) as f64,
        }
    }
}
