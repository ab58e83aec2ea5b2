//! From fractions to whole chunks. If all routers rounded at once, those with equal offers would
//! take the same objects. So they settle in turn, and the others adjust in between.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Market;
use crate::problem::{Copies, Problem};

/// The most rounds between one holder and the next.
const MOST_ROUNDS_BETWEEN: usize = 10;

impl Market {
    /// Settles all holders, in an order that depends on `attempt`, with about `rounds` calls of
    /// `round` in between. That is told the fraction that is settled. Every object is a good.
    pub fn round_off(
        mut self,
        problem: &Problem<'_>,
        (attempt, rounds): (u64, usize),
        mut round: impl FnMut(&mut Self, f64),
    ) -> Copies {
        let mut order = Vec::from_iter(0..self.holders.len());
        let seed = problem.scenario.seed().rotate_left(8) ^ attempt;
        order.shuffle(&mut Xoshiro256PlusPlus::seed_from_u64(seed));
        let rounds = rounds.min(MOST_ROUNDS_BETWEEN * order.len());
        for (settled, &holder) in order.iter().enumerate() {
            let due = |settled: usize| rounds * settled / order.len();
            for _ in due(settled.saturating_sub(1))..due(settled) {
                round(&mut self, settled as f64 / order.len() as f64);
            }
            self.holders[holder].settle(&self.sizes);
        }
        let mut copies = vec![Vec::new(); problem.objects.len()];
        for (index, (holder, &room)) in (0..).zip(self.holders.iter().zip(&problem.rooms)) {
            let objects = (0..copies.len()).map(|it| (self.goods.lane(it), problem.size(it)));
            for (copies, chunks) in copies.iter_mut().zip(holder.chunks(room, objects)) {
                copies.extend((chunks > 0).then_some((index, chunks)));
            }
        }
        copies
    }
}
