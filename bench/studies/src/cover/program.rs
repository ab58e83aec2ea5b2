//! The integer program of a [`Cover`], to which `uplink` adds its limits.

use std::collections::BTreeMap;
use std::time::Duration;

use microlp::{
    ComparisonOp, OptimizationDirection, Problem, ResumeOptions, SolveOptions, Variable,
};

use super::{Cover, Limit, TooLarge};

/// Of coefficients. The solver would not get through the first relaxation of more.
const MAX_SIZE: usize = 1_000_000;
/// The solver's tolerances are absolute, so costs are scaled to add up to this.
const TOTAL_COST: f64 = 1e6;
/// How long the solver runs before it looks for a reason to stop.
const SLICE: Duration = Duration::from_millis(500);

/// Maximises the saving. Only what routers hold has to be whole: the rest then is so at an optimum.
pub(crate) struct Program<'a> {
    cover: &'a Cover,
    problem: Problem,
    /// By item and router.
    holds: BTreeMap<(usize, usize), Variable>,
    uncached_cost: f64,
    size: usize,
}

impl<'a> Program<'a> {
    /// `uncached_cost` is above zero, and includes that of any requests to be added.
    pub fn new(cover: &'a Cover, uncached_cost: f64) -> Result<Self, TooLarge> {
        let problem = Problem::new(OptimizationDirection::Maximize);
        let mut program = Self { cover, problem, holds: BTreeMap::new(), uncached_cost, size: 0 };
        for item in 0..cover.items() {
            // A set of one router needs no variable of its own.
            for (set, saving) in cover.terms(item).filter(|(set, _)| set.len() == 1) {
                let holds = program.problem.add_binary_var(program.scaled(saving));
                program.holds.insert((item, set[0]), holds);
            }
            program.grow(cover.terms(item).count())?;
            for (set, saving) in cover.terms(item).filter(|(set, _)| set.len() > 1) {
                program.add_service(item, set, saving)?;
            }
        }
        Ok(program)
    }

    fn scaled(&self, saving: f64) -> f64 {
        saving / self.uncached_cost * TOTAL_COST
    }

    fn grow(&mut self, coefficients: usize) -> Result<(), TooLarge> {
        self.size += coefficients;
        (self.size <= MAX_SIZE).then_some(()).ok_or(TooLarge)
    }

    /// A variable from 0 to 1 that brings `saving`, and needs one of `routers` to hold the item.
    pub fn add_service(
        &mut self,
        item: usize,
        routers: &[usize],
        saving: f64,
    ) -> Result<Variable, TooLarge> {
        self.grow(routers.len() + 1)?;
        let served = self.problem.add_var(self.scaled(saving), (0.0, 1.0));
        let mut row = vec![(served, 1.0)];
        for &router in routers {
            let holds = self.holds.entry((item, router));
            row.push((*holds.or_insert_with(|| self.problem.add_binary_var(0.0)), -1.0));
        }
        self.problem.add_constraint(row, ComparisonOp::Le, 0.0);
        Ok(served)
    }

    pub fn at_most(&mut self, variables: &[Variable], most: usize) {
        at_most(&mut self.problem, variables, most);
    }

    /// The best placement that was found from `start` on, and a bound on the cost of any. If the
    /// solver fails or gets nowhere in time, there is none and the bound is 0.
    pub fn solve(mut self, start: &[bool], limit: Limit) -> (Option<Vec<bool>>, f64) {
        let routers = self.cover.routers();
        let mut by_router = vec![Vec::new(); routers];
        self.holds.iter().for_each(|(&(_, router), &holds)| by_router[router].push(holds));
        for (holds, &room) in by_router.iter().zip(&self.cover.rooms) {
            at_most(&mut self.problem, holds, room);
        }
        let cells =
            || self.holds.iter().map(|(&(item, router), &it)| (item * routers + router, it));
        let mut options = SolveOptions::default();
        options.warm_start = Some(cells().map(|(at, it)| (it, f64::from(start[at]))).collect());
        options.time_limit = Some(SLICE);
        let first = (!limit.is_over()).then(|| self.problem.solve_with(options));
        let Some(Ok(mut outcome)) = first else { return (None, 0.0) };
        while !outcome.is_optimal() && !limit.is_over() {
            let mut options = ResumeOptions::default();
            options.time_limit = Some(SLICE);
            let Ok(next) = outcome.resume_with(options) else { return (None, 0.0) };
            outcome = next;
        }
        let held = outcome.solution().map(|solution| {
            let mut held = vec![false; start.len()];
            cells().for_each(|(at, holds)| held[at] = solution.var_value(holds) > 0.5);
            held
        });
        let most_saved = outcome.stats().best_bound.unwrap_or(TOTAL_COST);
        (held, self.uncached_cost * (1.0 - most_saved / TOTAL_COST).max(0.0))
    }
}

/// For variables from 0 to 1.
pub(crate) fn at_most(problem: &mut Problem, variables: &[Variable], most: usize) {
    if variables.len() > most {
        let row = Vec::from_iter(variables.iter().map(|&it| (it, 1.0)));
        problem.add_constraint(row, ComparisonOp::Le, most as f64);
    }
}
