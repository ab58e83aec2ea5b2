//! The catalogue's chunks, and how often each client asks for each.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap};

use cairn_input::InputError;
use cairn_model::{ObjectId, RouterId, Scenario};

use super::reach::SourceCache;
use crate::Watch;
use crate::cover::{Cover, TooLarge};

/// Of chunks times routers. Each takes about 30 bytes.
const MAX_CELLS: u64 = 20_000_000;
/// Requests between two reports of progress.
const STRIDE: u64 = 1 << 10;

/// Numbers every chunk of the catalogue.
pub(super) struct Items<'a> {
    pub scenario: &'a Scenario,
    /// The number of each object's first chunk.
    firsts: Vec<usize>,
}

impl<'a> Items<'a> {
    pub fn new(scenario: &'a Scenario) -> Result<Self, InputError> {
        let (catalogue, routers) = (scenario.catalogue(), scenario.topology().routers().len());
        let sizes = catalogue.objects().map(|it| catalogue.chunks(it) as usize);
        let chunks: u64 = sizes.clone().map(|it| it as u64).sum();
        if chunks.saturating_mul(routers as u64) > MAX_CELLS {
            let message = format!(
                "there are {chunks} chunks and {routers} routers, and the optima take at most {MAX_CELLS} chunks times routers; use fewer objects or chunks, or a smaller map"
            );
            return Err(InputError::new(scenario.path(), None, message));
        }
        let firsts = sizes.scan(0, |next, size| Some(std::mem::replace(next, *next + size)));
        Ok(Self { scenario, firsts: firsts.collect() })
    }

    pub fn all(&self) -> impl Iterator<Item = (ObjectId, u32)> {
        let catalogue = self.scenario.catalogue();
        catalogue.objects().flat_map(|it| (0..catalogue.chunks(it)).map(move |chunk| (it, chunk)))
    }

    /// Tells `serve` of each chunk that a simulation with this seed asks for: the client, the
    /// object, the item, and whether the warm-up is over.
    pub fn request(
        &self,
        seed: u64,
        watch: Watch<'_>,
        mut serve: impl FnMut(RouterId, ObjectId, usize, bool),
    ) {
        let scenario = self.scenario;
        let progress = watch("requests", scenario.warmup() + scenario.requests());
        for (number, mut request) in (0..).zip(scenario.workload(seed)) {
            while let Some(chunk) = request.next_chunk(scenario.catalogue()) {
                let item = self.firsts[request.object.index()] + chunk as usize;
                serve(request.client, request.object, item, number >= scenario.warmup());
            }
            if number % STRIDE == STRIDE - 1 {
                progress(STRIDE);
            }
        }
    }

    pub fn nothing_requested(&self) -> InputError {
        let message =
            "no measured request asks for a chunk; raise `requests`, or the fractions in `within`";
        InputError::new(self.scenario.path(), None, message)
    }
}

pub(super) enum Rates {
    /// p_i · p_ij, as the scenario gives them.
    Expected,
    /// By item and client.
    Counted(BTreeMap<(usize, RouterId), f64>),
}

impl Rates {
    pub fn counted(items: &Items<'_>, seed: u64, watch: Watch<'_>) -> Self {
        let mut counts = BTreeMap::new();
        items.request(seed, watch, |client, _, item, is_measured| {
            *counts.entry((item, client)).or_default() += f64::from(is_measured);
        });
        Self::Counted(counts)
    }

    /// The problem at these rates, and their sum.
    pub fn cover(
        self,
        items: &Items<'_>,
        source_cache: &mut SourceCache<'_>,
        watch: Watch<'_>,
    ) -> Result<(Cover, f64), InputError> {
        let (scenario, catalogue) = (items.scenario, items.scenario.catalogue());
        let too_large = |TooLarge| {
            let message = "the clients have too many sources for each chunk; use fewer objects, a smaller map or a shorter --reach";
            InputError::new(scenario.path(), None, message)
        };
        let mut counts = match self {
            Self::Expected => None,
            Self::Counted(counts) => Some(counts.into_iter().peekable()),
        };
        let (mut cover, mut ladders, mut total) = (Cover::new(scenario), HashMap::new(), 0.0);
        let progress = watch("chunks", items.all().count() as u64);
        for (item, (object, chunk)) in items.all().enumerate() {
            let (origin, fraction) =
                (catalogue.origin(object), catalogue.chunk_share(object, chunk));
            let askers: Vec<_> = match &mut counts {
                None => {
                    scenario.demand().requesters(object).map(|it| (it.0, it.1 * fraction)).collect()
                }
                Some(counts) => std::iter::from_fn(|| counts.next_if(|(key, _)| key.0 == item))
                    .map(|((_, client), count)| (client, count))
                    .collect(),
            };
            for &(client, rate) in &askers {
                total += rate;
                if let Entry::Vacant(entry) = ladders.entry((client, origin)) {
                    entry.insert(
                        cover.ladder(source_cache.sources(client, origin)).map_err(too_large)?,
                    );
                }
            }
            let askers = askers.iter().map(|&(client, rate)| (&ladders[&(client, origin)], rate));
            cover.push(askers).map_err(too_large)?;
            progress(1);
        }
        if total > 0.0 { Ok((cover, total)) } else { Err(items.nothing_requested()) }
    }
}
