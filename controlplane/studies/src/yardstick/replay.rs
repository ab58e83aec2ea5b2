//! Serves a simulation's requests from each optimum's caches, and counts as the simulator does.

use cairn_input::InputError;
use cairn_model::RouterId;
use serde::Serialize;

use super::dynamic::Dynamic;
use super::rates::Items;
use super::reach::{Atlas, path};
use crate::Watch;
use crate::cover::Cover;

/// The simulator's figures of the same names, over the measured requests.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Figures {
    /// The share of the chunks that came from a cache.
    pub byte_hit_rate: f64,
    /// The share of chunks times links that was saved, the origin's link included.
    pub footprint_reduction: f64,
    /// The links to a chunk's source.
    pub mean_hops: f64,
    /// Their cost.
    pub mean_cost: f64,
    /// How many chunks were asked for.
    pub chunks: u64,
}

#[derive(Clone, Copy, Default)]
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

/// The figures of the placement `fixed` and of the per-request optimum, and how that one ends.
pub(super) fn replay<'a>(
    items: &Items<'_>,
    atlas: &mut Atlas<'_>,
    cover: &'a Cover,
    fixed: &[bool],
    seed: u64,
    watch: Watch<'_>,
) -> Result<([Figures; 2], Dynamic<'a>), InputError> {
    let (topology, catalogue) = (items.scenario.topology(), items.scenario.catalogue());
    let (mut totals, mut dynamic) = ([Totals::default(); 2], Dynamic::new(cover));
    items.request(seed, watch, |client, object, item, is_measured| {
        let origin = catalogue.origin(object);
        let (sources, exit) = (atlas.sources(client, origin), origin.unwrap_or(client));
        let copies = [fixed, dynamic.held()].map(|held| {
            sources.caches.iter().copied().find(|it| held[item * cover.routers() + it.0.index()])
        });
        let uncached_hops = topology.hops(client, exit) + 1;
        for (totals, copy) in totals.iter_mut().zip(copies).filter(|_| is_measured) {
            totals.chunks += 1;
            totals.hits += u64::from(copy.is_some());
            totals.hops += u64::from(copy.map_or(uncached_hops, |it| topology.hops(client, it.0)));
            totals.uncached_hops += u64::from(uncached_hops);
            totals.cost += copy.map_or(sources.origin_cost, |it| it.1);
        }
        let source = copies[1].map_or(exit, |it| it.0);
        dynamic.offer(item, path(topology, client, source).map(RouterId::index));
    });
    if totals[0].chunks == 0 {
        return Err(items.nothing_requested());
    }
    Ok((totals.map(Totals::figures), dynamic))
}
