//! Where a router gets each chunk. Both a plan's figures and a router's assignment come from here.

use std::cmp::Reverse;
use std::ops::Range;

use cairn_model::{Paths, RouterId};

use crate::reach::Reach;

/// The cost to an origin is a sum of floats, whose rounding must not decide a tie with a copy.
const TIE: f64 = 1.0 + 1e-14;

/// The routers that hold part of one object, those with the most chunks first.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Holders(Vec<(RouterId, u32)>);

impl Holders {
    pub fn new(mut copies: Vec<(RouterId, u32)>) -> Self {
        copies.retain(|&(_, chunks)| chunks > 0);
        copies.sort_by_key(|&(router, chunks)| (Reverse(chunks), router));
        Self(copies)
    }

    /// The length of the longest copy.
    pub fn most_chunks(&self) -> u32 {
        self.0.first().map_or(0, |&(_, chunks)| chunks)
    }

    /// Calls `serve` with each run of chunks and its nearest holder, last chunks first. The runs
    /// are disjoint and together start at chunk 0. What lies beyond them comes from the origin.
    ///
    /// Fewer hops settle a tie, so a router prefers its own copy to one across a free link.
    pub fn nearest(
        &self,
        paths: &Paths,
        reach: &Reach,
        cost_to_origin: f64,
        mut serve: impl FnMut(Range<u32>, RouterId),
    ) {
        let mut best: Option<(RouterId, u32)> = None;
        let mut to_beat = (cost_to_origin * TIE, u32::MAX);
        for &(router, chunks) in &self.0 {
            if paths.cost(router) > to_beat.0 {
                continue;
            }
            let distance = (paths.cost(router), paths.hops(router));
            if distance < to_beat && reach.has(router) {
                if let Some((farther, end)) = best
                    && chunks < end
                {
                    serve(chunks..end, farther);
                }
                (best, to_beat) = (Some((router, chunks)), distance);
            }
        }
        if let Some((router, end)) = best {
            serve(0..end, router);
        }
    }
}
