//! What it costs to move from the plan in force to another.

use crate::details::Moves;
use crate::problem::{Copies, Problem};

pub(crate) struct Fees<'a> {
    problem: &'a Problem<'a>,
    pub old: Copies,
    /// The requests over which a move must pay for itself.
    horizon: f64,
    /// For each holder, the scaled amount by which a newcomer must also beat what it replaces.
    margins: Vec<f64>,
}

impl<'a> Fees<'a> {
    pub fn new(problem: &'a Problem<'a>, old: Copies, horizon: f64, margins: Vec<f64>) -> Self {
        Self { problem, old, horizon, margins }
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

    /// The chunks that are free of charge, and the scaled fee for each further one.
    pub fn terms(&self, object: usize, holder: usize) -> (u32, f64) {
        let (kept, cost) = self.fetch(object, holder);
        let unit = self.horizon * self.problem.cost_unit * self.problem.rate_unit;
        (kept, cost / unit + self.margins[holder])
    }

    /// The scaled fee for holding so many chunks.
    pub fn of(&self, object: usize, holder: usize, chunks: u32) -> f64 {
        let (kept, fee) = self.terms(object, holder);
        f64::from(chunks.saturating_sub(kept)) * fee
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
