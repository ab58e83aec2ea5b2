//! A limit for tables of demand that are too large for a market.
//!
//! It is the market's proof with the prices given. Each object's levels then depend on no other's,
//! and are raised while no holder earns more than its price, after Erlenkotter, *A Dual-Based
//! Procedure for Uncapacitated Facility Location*. The work follows the rows of the table.

use rayon::prelude::*;

use crate::market::beyond_any_cache;
use crate::nearest::Nearest;
use crate::problem::{Copies, Problem};
use crate::vector::widest;

/// Covers rounding, as a fraction of the sums that make up the limit.
const MARGIN: f64 = 1e-9;
/// Under the best placement, a level lies between the costs of the nearest and the next source. So
/// levels rise in stages, each a mix of those two costs and the origin's.
const STAGES: [[f64; 3]; 7] = [
    [0.6, 0.0, 0.0],
    [0.85, 0.0, 0.0],
    [1.0, 0.0, 0.0],
    [0.85, 0.15, 0.0],
    [0.6, 0.4, 0.0],
    [0.0, 1.0, 0.0],
    [0.0, 0.0, 1.0],
];

/// A lower limit on the mean cost. `prices` are scaled, and `copies` only guide the levels.
pub(crate) fn mean_cost(problem: &Problem<'_>, prices: &[f64], copies: &Copies) -> f64 {
    let prices = Vec::from_iter(prices.iter().map(|it| it * problem.cost_unit * problem.rate_unit));
    let objects = copies.par_iter().enumerate().map(|(object, copies)| {
        let paid = widest(
            #[inline(always)]
            || ascend(problem, object, copies, prices.clone()),
        );
        f64::from(problem.size(object)) * paid
    });
    let paid = objects.collect::<Vec<f64>>().iter().sum::<f64>()
        + beyond_any_cache(problem, &vec![1.0; problem.askers.len()]);
    let rent: f64 = prices.iter().zip(&problem.rooms).map(|(it, &room)| it * f64::from(room)).sum();
    (paid * (1.0 - MARGIN) - rent * (1.0 + MARGIN)) / problem.requested()
}

/// The sum of rate times level. `slacks` are what each holder may still earn.
#[inline(always)]
fn ascend(
    problem: &Problem<'_>,
    object: usize,
    copies: &[(u32, u32)],
    mut slacks: Vec<f64>,
) -> f64 {
    let view = problem.view(object);
    let mut requests = Vec::from_iter(problem.rates(object).map(|(asker, rate)| {
        let miss = problem.miss(asker, problem.origin(object));
        let holders = copies.iter().map(|copy| copy.0);
        let nearest =
            Nearest::among(holders, &view.by_asker[asker], (miss / problem.cost_unit) as f32);
        let [first, second] = nearest.costs.map(|cost| f64::from(cost) * problem.cost_unit);
        (&view.exact[asker], rate, [first, second, miss], 0.0)
    }));
    let max = |one: f64, other: f64| if one > other { one } else { other };
    for stage in STAGES {
        for (costs, rate, marks, level) in &mut requests {
            let cap = (0..3).map(|at| stage[at] * marks[at]).sum::<f64>().min(marks[2]);
            if cap <= *level {
                continue;
            }
            let (mut least, per_rate) = ([cap; 8], (1.0 / *rate).min(f64::MAX));
            for (costs, slacks) in costs.chunks(8).zip(slacks.chunks(8)) {
                for ((least, &cost), &slack) in least.iter_mut().zip(costs).zip(slacks) {
                    let room = max(cost, *level) + max(slack, 0.0) * per_rate;
                    *least = if room < *least { room } else { *least };
                }
            }
            let raised = least.into_iter().fold(cap, f64::min);
            for (slack, &cost) in slacks.iter_mut().zip(&**costs) {
                *slack -= *rate * max(raised - max(cost, *level), 0.0);
            }
            *level = raised;
        }
    }
    let overdrawn: f64 = slacks.iter().map(|slack| slack.min(0.0)).sum();
    requests.iter().map(|request| request.1 * request.3).sum::<f64>() + overdrawn
}
