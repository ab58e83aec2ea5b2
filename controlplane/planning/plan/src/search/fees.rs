//! What it costs to move from the plan in force to another.

use crate::details::Moves;
use crate::problem::{Copies, Problem};

/// The standard errors by which a newcomer must beat what it replaces.
const ERRORS: f64 = 2.0;

/// See the fields of [`Options`](crate::Options) with these names.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Terms {
    pub horizon: f64,
    pub margin: f64,
    pub samples: f64,
}

pub(crate) struct Fees<'a> {
    problem: &'a Problem<'a>,
    pub old: Copies,
    /// The scaled worth of a chunk of room at each holder.
    prices: &'a [f64],
    terms: Terms,
}

impl<'a> Fees<'a> {
    pub fn new(problem: &'a Problem<'a>, old: Copies, prices: &'a [f64], terms: Terms) -> Self {
        Self { problem, old, prices, terms }
    }

    /// The chunks that a holder has already, and the exact cost of fetching each further one.
    fn fetch(&self, object: usize, holder: usize) -> (u32, f64) {
        let Problem { scenario, holders, .. } = self.problem;
        let (paths, size) =
            (scenario.topology().paths_from(holders[holder]), self.problem.size(object));
        let (mut kept, mut cost) =
            (0, scenario.cost_to_origin(holders[holder], self.problem.origin(object)));
        for &(other, chunks) in &self.old[object] {
            if other as usize == holder {
                kept = chunks;
            } else if chunks == size {
                cost = cost.min(paths.cost(holders[other as usize]));
            }
        }
        (kept, cost)
    }

    /// The chunks that are free of charge, and for each further one the scaled cost of fetching it
    /// and the margin by which it has to beat what it replaces.
    pub fn terms(&self, object: usize, holder: usize) -> (u32, f64, f64) {
        let (kept, cost) = self.fetch(object, holder);
        let (Terms { horizon, margin, samples }, price) = (self.terms, self.prices[holder]);
        let cost = cost / (self.problem.cost_unit * self.problem.rate_unit);
        // A copy that is just worth its room owes that to requests that each save about `cost`, and
        // their count has a Poisson error.
        let error = (price * cost / samples).sqrt();
        (kept, cost / horizon, margin * price + ERRORS * error)
    }

    /// The scaled fee for holding so many chunks.
    pub fn of(&self, object: usize, holder: usize, chunks: u32) -> f64 {
        let (kept, fetching, margin) = self.terms(object, holder);
        f64::from(chunks.saturating_sub(kept)) * (fetching + margin)
    }

    /// All fees, scaled.
    pub fn total(&self, copies: &Copies) -> f64 {
        each(copies).map(|(object, holder, chunks)| self.of(object, holder, chunks)).sum()
    }

    pub fn moves(&self, copies: &Copies) -> Moves {
        let mut moves = Moves::default();
        for (object, holder, chunks) in each(copies) {
            let (kept, cost) = self.fetch(object, holder);
            moves.chunks += u64::from(chunks.saturating_sub(kept));
            moves.cost += f64::from(chunks.saturating_sub(kept)) * cost;
        }
        moves
    }
}

fn each(copies: &Copies) -> impl Iterator<Item = (usize, usize, u32)> {
    let objects = copies.iter().enumerate();
    objects.flat_map(|(object, it)| it.iter().map(move |copy| (object, copy.0 as usize, copy.1)))
}
