//! The integer program of a [`Cover`], to which `uplink` adds its limits.

use std::collections::BTreeMap;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use microlp::{ComparisonOp, OptimizationDirection, Problem, SolveOptions, Variable};

use super::{Cover, TooLarge};
use crate::error::check;
use crate::{StudyError, Watch};

/// Of coefficients. The solver would not get through the first relaxation of more.
const MAX_SIZE: usize = 1_000_000;
/// The solver's tolerances are absolute, so costs are scaled to add up to this.
const TOTAL_COST: f64 = 1e6;

/// When a search has to stop.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limit(Instant);

impl Limit {
    pub fn check(seconds: f64) -> Result<(), StudyError> {
        check("--time-limit", seconds, 0.0..=1e6)
    }

    /// Gives `search` so many seconds, which passed [`Self::check`], and shows them go by.
    pub fn run<T: Send>(
        seconds: f64,
        watch: Watch<'_>,
        search: impl FnOnce(Self) -> T + Send,
    ) -> T {
        let limit = Self(Instant::now() + Duration::from_secs_f64(seconds));
        let progress = watch("seconds of searching", seconds.ceil() as u64);
        let (running, ended) = mpsc::channel::<()>();
        std::thread::scope(|scope| {
            let worker = scope.spawn(move || {
                let _running = running;
                search(limit)
            });
            while ended.recv_timeout(Duration::from_secs(1)) == Err(RecvTimeoutError::Timeout) {
                progress(1);
            }
            worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }

    /// Ends when half of the remaining time has passed.
    pub fn halved(self) -> Self {
        Self(self.0 - self.0.saturating_duration_since(Instant::now()) / 2)
    }

    pub fn is_over(self) -> bool {
        Instant::now() >= self.0
    }
}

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
        options.time_limit = limit.0.checked_duration_since(Instant::now());
        let outcome = options.time_limit.and_then(|_| self.problem.solve_with(options).ok());
        let Some(outcome) = outcome else { return (None, 0.0) };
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
