//! The limit that any set of bids proves, worked out from the exact costs and rates.
//!
//! Give each request a level between zero and its cost to the origin. It then costs at least its
//! level, less the amount by which each copy is nearer than that. Summed over requests, each
//! cache's part depends on that cache alone, and is greatest for a greedy filling.
//!
//! The market runs in single precision, so its own sums would prove nothing. The bound also
//! leaves a margin for rounding.

use std::collections::HashMap;

use rayon::prelude::*;

use super::goods::Goods;
use crate::problem::Problem;
use crate::vector::widest;

/// Taken off the limit, as a fraction of the sums that make it up, to cover their rounding.
const MARGIN: f64 = 1e-11;

/// Values are rates times costs, neither of them scaled.
pub(crate) struct Proof {
    /// No placement has a lower sum over requested chunks.
    pub total: f64,
    /// What one more chunk of room is worth at each holder.
    pub prices: Vec<f64>,
    pub lanes: Vec<Lane>,
}

/// One good's part in a proof.
pub(crate) struct Lane {
    /// For each holder, what a chunk earns there after the toll on copies.
    pub earnings: Vec<f64>,
    /// The level of each of its askers, in order.
    pub levels: Vec<f64>,
}

pub(crate) struct Filling {
    pub income: f64,
    /// What the best chunk that finds no room would earn.
    pub price: f64,
}

/// The most that `room` chunks can earn. Each offer is what a chunk earns, and a number of chunks.
pub(crate) fn best_filling(room: f64, offers: impl Iterator<Item = (f64, f64)>) -> Filling {
    let mut offers = Vec::from_iter(offers.filter(|offer| offer.0 > 0.0));
    let (mut open, mut left, mut price) = (&mut offers[..], room, 0.0);
    while !open.is_empty() {
        let (better, middle, worse) =
            open.select_nth_unstable_by(open.len() / 2, |a, b| b.0.total_cmp(&a.0));
        let chunks = middle.1 + better.iter().map(|offer| offer.1).sum::<f64>();
        if chunks > left {
            (open, price) = (better, middle.0);
        } else {
            (open, left) = (worse, left - chunks);
        }
    }
    let surplus: f64 = offers.iter().map(|(earns, chunks)| chunks * (earns - price).max(0.0)).sum();
    Filling { income: surplus + price * room, price }
}

/// `level` gives an asker's scaled level in a lane, and `toll` a lane's scaled charge on each copy.
/// An asker's rates are multiplied by its weight.
pub(super) fn prove(
    problem: &Problem<'_>,
    goods: &Goods,
    weights: &[f64],
    level: impl Fn(usize, usize) -> f32 + Sync,
    toll: impl Fn(usize) -> f32 + Sync,
) -> Proof {
    let allowed = problem.most_copies.unwrap_or(0) as f64;
    let lanes = goods.lanes.par_iter().enumerate().map(|(lane, &good)| {
        let toll = f64::from(toll(lane)) * problem.cost_unit * problem.rate_unit;
        let (mut paid, mut earnings) = (0.0, vec![-toll; problem.holders.len()]);
        let (costs, mut levels) = (&problem.view(good.object).exact, Vec::new());
        for (asker, rate, miss) in goods.wants(problem, good) {
            let level = (f64::from(level(asker, lane)) * problem.cost_unit).min(miss);
            let rate = rate * weights[asker];
            paid += rate * level;
            levels.push(level);
            widest(
                #[inline(always)]
                || {
                    for (earned, &cost) in earnings.iter_mut().zip(&costs[asker]) {
                        *earned += if level > cost { rate * (level - cost) } else { 0.0 };
                    }
                },
            );
        }
        (
            good.size * (paid * (1.0 - MARGIN) - allowed * toll * (1.0 + MARGIN)),
            Lane { earnings, levels },
        )
    });
    let (paid, lanes): (Vec<f64>, Vec<Lane>) = lanes.unzip();
    let fillings = problem.rooms.par_iter().enumerate().map(|(holder, &room)| {
        let offers =
            lanes.iter().zip(&goods.lanes).map(|(it, good)| (it.earnings[holder], good.size));
        let Filling { income, price } = best_filling(room.into(), offers);
        (income, price)
    });
    let (incomes, prices): (Vec<f64>, _) = fillings.unzip();
    let total = paid.iter().sum::<f64>() - incomes.iter().sum::<f64>() * (1.0 + MARGIN)
        + beyond_any_cache(problem, weights) * (1.0 - MARGIN);
    Proof { total, prices, lanes }
}

/// The cost of the chunks that lie too far into their objects for any cache to hold.
pub(crate) fn beyond_any_cache(problem: &Problem<'_>, weights: &[f64]) -> f64 {
    let is_shared = problem.scenario.demand().is_shared();
    let mut by_origin = HashMap::new();
    let cost = |object: usize| {
        let chunks = problem.scenario.catalogue().chunks(problem.objects[object]);
        let (rest, origin) = (chunks - problem.size(object), problem.origin(object));
        if rest == 0 {
            return 0.0;
        }
        let popularity = problem.popularity(object);
        let miss = |(asker, rate): (usize, f64)| {
            weights[asker] * rate / popularity * problem.miss(asker, origin)
        };
        let mean = || problem.rates(object).map(miss).sum::<f64>();
        let mean = if is_shared { *by_origin.entry(origin).or_insert_with(mean) } else { mean() };
        f64::from(rest) * popularity * mean
    };
    (0..problem.objects.len()).map(cost).sum()
}
