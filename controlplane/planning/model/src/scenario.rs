//! A network with its content and its demand.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cairn_input::InputError;

use crate::laws::Popularity;
use crate::workload::Workload;
use crate::{
    Call, Catalogue, Demand, EmbeddingConfig, RouterId, Simulation, Topology, Warning, files,
};

/// Everything that a scenario file describes. A clone shares the large parts.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub(crate) path: PathBuf,
    pub(crate) seed: u64,
    pub(crate) topology: Arc<Topology>,
    pub(crate) cache: u32,
    pub(crate) exceptions: BTreeMap<RouterId, u32>,
    pub(crate) catalogue: Arc<Catalogue>,
    pub(crate) origin_cost: f64,
    pub(crate) workload: Workload,
    pub(crate) radius: Option<u32>,
    pub(crate) store: Vec<(String, Option<usize>, toml::Value)>,
    pub(crate) simulation: Simulation,
    pub(crate) embedding_config: EmbeddingConfig,
    pub(crate) call: Call,
    pub(crate) warnings: Vec<Warning>,
}

impl Scenario {
    /// Reads a scenario file and the files that it names.
    pub fn read(path: &Path) -> Result<Self, InputError> {
        files::scenario::read(path)
    }

    /// The same for a use that needs no content. A map will do for a scenario.
    pub fn read_network(path: &Path) -> Result<Self, InputError> {
        files::scenario::read_network(path)
    }

    /// The same scenario, with another cache at each router that is no exception.
    #[must_use]
    pub fn with_cache(&self, cache: u32) -> Self {
        Self { cache, ..self.clone() }
    }

    /// The same scenario, with other caches at these routers.
    #[must_use]
    pub fn with_caches(&self, caches: impl IntoIterator<Item = (RouterId, u32)>) -> Self {
        let mut scenario = self.clone();
        scenario.exceptions.extend(caches);
        scenario
    }

    /// The same scenario under Zipf's law with this exponent. `None` if the exponent is out of
    /// range, or a file gives the demand.
    pub fn with_zipf(&self, exponent: f64) -> Option<Self> {
        self.workload.law.filter(|_| Popularity::EXPONENTS.contains(&exponent))?;
        let (law, demand) = (Popularity::Zipf(exponent), self.demand());
        let clients = demand.clients().iter().map(|&it| (it, demand.fraction(it))).collect();
        let demand = Arc::new(Demand::shared(law.weights(&self.catalogue), clients).into());
        Some(Self {
            workload: Workload { demand, law: Some(law), ..self.workload.clone() },
            ..self.clone()
        })
    }

    /// The same scenario with a run of another length. `None` if nothing would be measured, or its
    /// trace is too short.
    pub fn with_requests(&self, warmup: u64, requests: u64) -> Option<Self> {
        let most = self.workload.trace.as_ref().map_or(u64::MAX, |trace| trace.requests.len);
        (requests > 0 && warmup.checked_add(requests)? <= most).then(|| Self {
            workload: Workload { warmup, requests, ..self.workload.clone() },
            ..self.clone()
        })
    }

    /// The same scenario with only the demand that is known before measuring begins: of a trace,
    /// that of its warm-up. `None` for a trace without a warm-up.
    pub fn before_measuring(&self) -> Option<Self> {
        if !self.has_trace() {
            return Some(self.clone());
        }
        let counted = Some(Some(self.warmup()).filter(|&it| it > 0)?);
        let workload = Workload { demand: Arc::default(), counted, ..self.workload.clone() };
        Some(Self { workload, ..self.clone() })
    }

    /// The requests from which [`Self::demand`] was counted: the first so many of a trace, or those
    /// of a running network. `None` if it is the true demand, by which requests are drawn.
    pub fn counted_requests(&self) -> Option<u64> {
        self.workload.counted
    }

    /// Tells its trace from others. It is FNV-1a over the objects' numbers, and plans store it.
    #[doc(hidden)]
    pub fn trace_digest(&self) -> Option<String> {
        Some(format!("{:016x}", self.workload.trace.as_ref()?.digest()))
    }

    /// Whether its requests are those of a trace.
    pub fn has_trace(&self) -> bool {
        self.workload.trace.is_some()
    }

    /// The router at which all requests of its trace start, if there is one.
    #[doc(hidden)]
    pub fn only_traced_client(&self) -> Option<RouterId> {
        let trace = self.workload.trace.as_ref()?;
        let mut all =
            trace.routers.iter().chain(trace.clients.keys().filter(|_| trace.routers.is_empty()));
        all.next().filter(|&first| all.all(|it| it == first)).copied()
    }

    /// The file that it was read from.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The exponent of popularity, if that follows Zipf's law.
    pub fn zipf(&self) -> Option<f64> {
        let Popularity::Zipf(exponent) = self.workload.law? else { return None };
        Some(exponent)
    }

    /// The cache of each router that is no exception.
    pub fn usual_cache(&self) -> u32 {
        self.cache
    }

    /// The keys of `[store]`, unchecked, each with its value and its line.
    pub fn store_keys(&self) -> impl Iterator<Item = (&str, &toml::Value, Option<usize>)> {
        self.store.iter().map(|(key, line, value)| (key.as_str(), value, *line))
    }

    /// How the network behaves in time.
    pub fn simulation(&self) -> &Simulation {
        &self.simulation
    }

    /// How its map is embedded.
    pub fn embedding_config(&self) -> EmbeddingConfig {
        self.embedding_config
    }

    /// The call whose handoffs are measured.
    pub fn call(&self) -> &Call {
        &self.call
    }

    /// Whether popularity changes during a run, so that [`Self::demand`] is only how it starts.
    pub fn drifts(&self) -> bool {
        self.workload.drift.is_some()
    }

    /// When the last request starts, or is expected to.
    pub fn seconds(&self) -> f64 {
        let count = self.warmup() + self.requests();
        let traced = self
            .workload
            .trace
            .as_ref()
            .and_then(|it| it.seconds(&it.requests.rows(count - 1).next()?));
        traced.unwrap_or(count as f64 / self.simulation.rate)
    }

    /// The seed of every random choice.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// The map.
    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    /// How many chunks `router` can hold.
    pub fn cache(&self, router: RouterId) -> u32 {
        self.exceptions.get(&router).copied().unwrap_or(self.cache)
    }

    /// The objects.
    pub fn catalogue(&self) -> &Catalogue {
        &self.catalogue
    }

    /// The cost of the last hop, from an origin's router to the origin.
    pub fn origin_cost(&self) -> f64 {
        self.origin_cost
    }

    /// The whole cost from `router` to an origin, as [`Catalogue::origin`] gives it.
    pub fn cost_to_origin(&self, router: RouterId, origin: Option<RouterId>) -> f64 {
        self.origin_cost + origin.map_or(0.0, |origin| self.topology.cost(origin, router))
    }

    /// Who asks for what.
    pub fn demand(&self) -> &Demand {
        self.workload.demand.get_or_init(|| {
            let (trace, counted) = (self.workload.trace.as_ref(), self.workload.counted);
            let (trace, counted) =
                trace.zip(counted).expect("any other demand is there from the start");
            trace.demand(counted, &self.catalogue)
        })
    }

    /// How many requests to make, over the whole network, before measuring.
    pub fn warmup(&self) -> u64 {
        self.workload.warmup
    }

    /// How many requests to measure.
    pub fn requests(&self) -> u64 {
        self.workload.requests
    }

    /// The hops within which routers cooperate, for the algorithms that have such a limit.
    pub fn radius(&self) -> Option<u32> {
        self.radius
    }

    /// What was left out, merged or assumed while reading.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }
}
