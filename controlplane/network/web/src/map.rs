//! Where to draw each router.

use cairn_model::{RouterId, Topology};
use rand::seq::{IteratorRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

pub const WIDTH: f64 = 1100.0;
const HEIGHT: f64 = 680.0;
const BORDER: f64 = 30.0;
/// From idle to the busiest.
pub const HEAT: [&str; 9] = [
    "#d5dbe3", "#f3dc9a", "#f7c261", "#f59f3c", "#ec762e", "#d94c31", "#b52c3f", "#82184b",
    "#4a0c42",
];
/// Distances are kept to no more routers than this, beside each one's neighbours.
const PIVOTS: usize = 150;
const ROUNDS: i32 = 30;

/// Each router's position in pixels, and the drawing's height.
pub fn draw(topology: &Topology) -> (Vec<[f64; 2]>, f64) {
    let places = layout(topology);
    let end = |axis: usize, pick: fn(f64, f64) -> f64| {
        places.iter().map(|it| it[axis]).reduce(pick).unwrap_or(0.0)
    };
    let [(left, right), (bottom, top)] =
        [0, 1].map(|axis| (end(axis, f64::min), end(axis, f64::max)));
    let scale = |room: f64, span: f64| (room - 2.0 * BORDER) / span.max(1e-9);
    let scale = scale(WIDTH, right - left).min(scale(HEIGHT, top - bottom));
    let pixel = |&[x, y]: &[f64; 2]| {
        [WIDTH / 2.0 + scale * (x - left.midpoint(right)), BORDER + scale * (top - y)]
            .map(f64::round)
    };
    (places.iter().map(pixel).collect(), (scale * (top - bottom) + 2.0 * BORDER).round())
}

/// The map's own positions if it has most of them, and otherwise made-up ones. North is up.
fn layout(topology: &Topology) -> Vec<[f64; 2]> {
    let known = Vec::from_iter(
        topology
            .routers()
            .map(|it| topology.position(it).filter(|at| at.iter().all(|it| it.abs() < 1e12))),
    );
    if 4 * known.iter().flatten().count() < 3 * known.len() {
        return by_stress(topology);
    }
    // A router without a position goes beside the nearest ones that have one.
    let guess = |router: RouterId| {
        let hops = topology.fewest_hops(router);
        let placed = || known.iter().zip(&hops).filter_map(|(at, &hops)| Some(((*at)?, hops)));
        let weights = || placed().map(|(at, hops)| (at, f64::from(hops).powi(-6)));
        let total: f64 = weights().map(|it| it.1).sum();
        [0, 1].map(|axis| weights().map(|(at, weight)| at[axis] * weight / total).sum())
    };
    topology.routers().map(|it| known[it.index()].unwrap_or_else(|| guess(it))).collect()
}

/// Makes distances on the page follow hops (Zheng et al., *Graph Drawing by Stochastic Gradient
/// Descent*), and then turns the drawing so that it is widest from left to right.
fn by_stress(topology: &Topology) -> Vec<[f64; 2]> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut pairs = Vec::from_iter(
        topology.links().iter().map(|it| (it.source.index(), it.target.index(), 1.0)),
    );
    for pivot in topology.routers().sample(&mut random, PIVOTS) {
        let far = topology.fewest_hops(pivot).into_iter().enumerate().filter(|&(_, hops)| hops > 1);
        pairs.extend(far.map(|(other, hops)| (pivot.index(), other, f64::from(hops))));
    }
    let widest = pairs.iter().map(|pair| pair.2).fold(1.0, f64::max);
    let mut places = Vec::from_iter(topology.routers().map(|_| random.random::<[f64; 2]>()));
    for round in 0..ROUNDS {
        let pace =
            widest.powi(2) * (0.05 / widest.powi(2)).powf(f64::from(round) / f64::from(ROUNDS - 1));
        pairs.shuffle(&mut random);
        for &(one, other, hops) in &pairs {
            let gap = [0, 1].map(|axis| places[one][axis] - places[other][axis]);
            let length = gap[0].hypot(gap[1]).max(1e-9);
            let pull = (pace / (hops * hops)).min(1.0) * (length - hops) / (2.0 * length);
            for axis in [0, 1] {
                places[one][axis] -= pull * gap[axis];
                places[other][axis] += pull * gap[axis];
            }
        }
    }
    let centre =
        [0, 1].map(|axis| places.iter().map(|it| it[axis]).sum::<f64>() / places.len() as f64);
    let moment = |a: usize, b: usize| {
        places.iter().map(|it| (it[a] - centre[a]) * (it[b] - centre[b])).sum::<f64>()
    };
    let (sin, cos) = ((2.0 * moment(0, 1)).atan2(moment(0, 0) - moment(1, 1)) / 2.0).sin_cos();
    places.iter().map(|[x, y]| [x * cos + y * sin, y * cos - x * sin]).collect()
}
