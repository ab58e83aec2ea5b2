//! Serves a simulation's requests from each optimum's caches, and counts as the simulator does.

use cairn_input::InputError;
use cairn_model::RouterId;
use serde::Serialize;

use super::rates::Items;
use super::reach::{SourceCache, path};
use crate::Watch;

/// The simulator's figures of the same names, over the measured requests.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Figures {
    /// The fraction of the chunks that came from a cache.
    pub byte_hit_rate: f64,
    /// The fraction of chunks times links that was saved, the origin's link included.
    pub footprint_reduction: f64,
    /// The links to a chunk's source.
    pub mean_hops: f64,
    /// Their cost.
    pub mean_cost: f64,
    /// How many chunks were asked for.
    pub chunks: u64,
}

#[derive(Default)]
struct Totals {
    chunks: u64,
    hits: u64,
    hops: u64,
    uncached_hops: u64,
    cost: f64,
}

impl Totals {
    fn figures(self) -> Figures {
        let chunks = self.chunks as f64;
        Figures {
            byte_hit_rate: self.hits as f64 / chunks,
            footprint_reduction: 1.0 - self.hops as f64 / self.uncached_hops as f64,
            mean_hops: self.hops as f64 / chunks,
            mean_cost: self.cost / chunks,
            chunks: self.chunks,
        }
    }
}

/// Caches that a run's requests pass.
pub(super) trait Caches {
    /// By item, and within that by router.
    fn held(&self) -> &[bool];

    /// A chunk has been delivered over the routers of `path`.
    fn offer(&mut self, item: usize, path: impl Iterator<Item = usize>);
}

/// A placement that never changes.
impl Caches for &[bool] {
    fn held(&self) -> &[bool] {
        self
    }

    fn offer(&mut self, _: usize, _: impl Iterator<Item = usize>) {}
}

pub(super) fn replay(
    items: &Items<'_>,
    source_cache: &mut SourceCache<'_>,
    caches: &mut impl Caches,
    seed: u64,
    watch: Watch<'_>,
) -> Result<Figures, InputError> {
    let (topology, catalogue) = (items.scenario.topology(), items.scenario.catalogue());
    let mut totals = Totals::default();
    items.request(seed, watch, |client, object, item, is_measured| {
        let origin = catalogue.origin(object);
        let (sources, exit) = (source_cache.sources(client, origin), origin.unwrap_or(client));
        let held = &caches.held()[item * topology.routers().len()..];
        let copy = sources.caches.iter().find(|it| held[it.0.index()]);
        if is_measured {
            let uncached_hops = topology.hops(client, exit) + 1;
            totals.chunks += 1;
            totals.hits += u64::from(copy.is_some());
            totals.hops += u64::from(copy.map_or(uncached_hops, |it| topology.hops(client, it.0)));
            totals.uncached_hops += u64::from(uncached_hops);
            totals.cost += copy.map_or(sources.origin_cost, |it| it.1);
        }
        let source = copy.map_or(exit, |it| it.0);
        caches.offer(item, path(topology, client, source).map(RouterId::index));
    });
    if totals.chunks > 0 { Ok(totals.figures()) } else { Err(items.nothing_requested()) }
}
