//! A call between two endpoints that move. `docs/study/greedy.md` describes each key.

use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{RouterId, Topology};

/// The `[call]` table and the moves. What is `None` is drawn at random.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[expect(missing_docs, reason = "they are the file's keys")]
pub struct Call {
    /// Where the caller and the callee start.
    pub ends: [Option<RouterId>; 2],
    pub server: Option<RouterId>,
    pub apart: Option<u32>,
    pub rate: f64,
    pub seconds: f64,
    pub gap_ms: f64,
    pub timeout_ms: f64,
    pub radius: u32,
    /// In the order of time.
    pub moves: Vec<Move<Option<RouterId>>>,
}

impl Default for Call {
    /// The thesis's settings, with nobody moving.
    fn default() -> Self {
        let (ends, server, apart, moves) = Default::default();
        let (rate, seconds, gap_ms, timeout_ms, radius) = (50.0, 12.0, 100.0, 100.0, 2);
        Self { ends, server, apart, rate, seconds, gap_ms, timeout_ms, radius, moves }
    }
}

/// One endpoint leaves its router, and attaches to another after the gap.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Move<Place = RouterId> {
    /// From the start of the call.
    pub at_s: f64,
    /// 0 for the caller, and 1 for the callee.
    pub end: usize,
    /// Where it goes.
    pub to: Place,
}

/// A call's places, with all choices made.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Itinerary {
    /// Where the caller and the callee start.
    pub ends: [RouterId; 2],
    /// Where a rendezvous point or an indirection point is.
    pub server: RouterId,
    /// In the order of time.
    pub moves: Vec<Move>,
}

impl Call {
    /// What files and reports call the two ends.
    pub const ENDS: [&str; 2] = ["caller", "callee"];

    /// Draws what the file leaves open.
    pub fn itinerary(&self, topology: &Topology, seed: u64) -> Itinerary {
        let random = &mut Xoshiro256PlusPlus::seed_from_u64(seed ^ 0x6361_6c6c);
        let all = Vec::from_iter(topology.routers());
        // One of the routers that miss what is wanted by least.
        let mut pick = |miss: &dyn Fn(RouterId) -> u32| {
            let misses = Vec::from_iter(all.iter().map(|&it| miss(it)));
            let least = misses.iter().min();
            let best = Vec::from_iter(all.iter().filter(|it| Some(&misses[it.index()]) == least));
            **best.choose(random).expect("a map has a router")
        };
        let mut away_from = |others: &[RouterId]| {
            let hops = Vec::from_iter(others.iter().map(|&it| topology.fewest_hops(it)));
            let miss = |hops: u32| self.apart.map_or(u32::from(hops == 0), |it| it.abs_diff(hops));
            pick(&|router| hops.iter().map(|from| miss(from[router.index()])).sum())
        };
        // The first draw may be too central to have any router that far away, and the second is
        // not.
        let anchor = self.ends[1].unwrap_or_else(|| away_from(&[]));
        let caller = self.ends[0].unwrap_or_else(|| away_from(&[anchor]));
        let ends = [caller, self.ends[1].unwrap_or_else(|| away_from(&[caller]))];
        let (server, mut places) = (self.server.unwrap_or_else(|| away_from(&ends)), ends);
        let moves = self.moves.iter().map(|&Move { at_s, end, to }| {
            places[end] = to.unwrap_or_else(|| {
                let hops = topology.fewest_hops(places[end]);
                pick(&|router| u32::from(!(1..=self.radius).contains(&hops[router.index()])))
            });
            Move { at_s, end, to: places[end] }
        });
        Itinerary { ends, server, moves: moves.collect() }
    }
}
