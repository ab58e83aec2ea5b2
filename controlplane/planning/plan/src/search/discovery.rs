//! Prices for a table of demand that is too large for a market: those at which a [`Negotiation`]
//! just fills the caches.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::items::items;
use super::negotiation::Negotiation;
use super::{WORK, work_of_a_pass};
use crate::problem::Problem;
use crate::watch::{Progress, Watch};

/// Scaled, one for each holder.
pub(crate) fn prices(problem: &Problem<'_>, watch: &Watch<'_>) -> Vec<f64> {
    let items = items(problem, None, &[], usize::MAX);
    let chunks = items.iter().map(|item| item.chunks).sum::<f64>() / items.len() as f64;
    let places = problem.rooms.iter().map(|&room| f64::from(room)).sum::<f64>() / chunks;
    // A first guess: a copy of an object halfway down the caches saves a usual distance.
    let costs = problem.views[0].by_asker.iter().flatten().map(|&cost| f64::from(cost.min(1.0)));
    let distance = (costs.sum::<f64>() / problem.pairs() as f64).max(1e-6);
    let guess = distance * items[((places / 2.0) as usize).min(items.len() - 1)].rate;
    let mut means = vec![guess; problem.holders.len()];
    let mut negotiation = Negotiation::new(problem, &items, (None, &means), None);
    // A price doubles when its cache is half again too full.
    let stiffness = (2.0 * means.len() as f64 / places).min(0.1);
    let passes = (2.0 * WORK / work_of_a_pass(problem, &items)).clamp(12.0, 60.0) as usize;
    let mut order = Vec::from_iter(0..items.len());
    let mut random = Xoshiro256PlusPlus::seed_from_u64(problem.scenario.seed());
    for pass in 0..passes {
        order.shuffle(&mut random);
        if !negotiation.pass(&order, stiffness, |done| {
            watch.tell(Progress::new("pricing", (pass as f64 + done) / passes as f64))
        }) {
            break;
        }
        negotiation.adjust_prices(2.0 * stiffness);
        negotiation.rescale();
        let weight = 1.0 / (1 + pass.saturating_sub(2 * passes / 3)) as f64;
        means.iter_mut().zip(&negotiation.prices).for_each(|(it, new)| *it += weight * (new - *it));
    }
    means
}
