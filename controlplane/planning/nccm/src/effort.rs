//! The budget of work, the best figures so far, and the caller's view of both.

use std::cell::Cell;

/// The whole budget. A unit is about one look at an arc.
const BUDGET: f64 = 3e9;
/// The fraction of it that a stage may add to finish what it has begun.
const OVERRUN: f64 = 0.15;
/// A few milliseconds' worth.
const BETWEEN_REPORTS: u64 = 1_000_000;
/// A plan this close to the bound is optimal, as far as the arithmetic can tell.
const CLOSED_GAP: f64 = 1e-6;
/// A plan this close is worth improving only while that is quick.
const SMALL_GAP: f64 = 1e-3;
const QUICK: u64 = 200_000_000;

/// How far the search has come.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Step {
    /// The objective of the best plan so far. It never rises.
    pub best: Option<f64>,
    /// No plan has a lower objective. It never falls.
    pub bound: f64,
    /// The fraction of the work that is over, from 0 to 1. It jumps when a stage ends early.
    pub done: f64,
}

/// The plans that a stage is after. A good coded plan is no reason to end the search without
/// coding, or the comparison would flatter coding.
#[derive(Clone, Copy, Default)]
pub(crate) enum Aim {
    #[default]
    Coded,
    Uncoded,
}

pub(crate) struct Effort<'a> {
    watch: &'a dyn Fn(Step) -> bool,
    best: Cell<Option<f64>>,
    best_uncoded: Cell<Option<f64>>,
    bound: Cell<f64>,
    spent: Cell<u64>,
    next_report: Cell<u64>,
    stage: Cell<Stage>,
    stopped: Cell<bool>,
}

#[derive(Clone, Copy, Default)]
struct Stage {
    aim: Aim,
    spent_before: u64,
    starts: f64,
    ends: f64,
}

impl<'a> Effort<'a> {
    pub fn new(watch: &'a dyn Fn(Step) -> bool) -> Self {
        Self {
            watch,
            best: Cell::default(),
            best_uncoded: Cell::default(),
            bound: Cell::default(),
            spent: Cell::default(),
            next_report: Cell::default(),
            stage: Cell::default(),
            stopped: Cell::default(),
        }
    }

    /// Starts a stage that may use this fraction of the budget, and says whether it is worth
    /// running.
    pub fn begin(&self, aim: Aim, fraction: f64) -> bool {
        let starts = self.stage.get().ends;
        self.stage.set(Stage {
            aim,
            spent_before: self.spent.get(),
            starts,
            ends: starts + fraction,
        });
        self.report(starts);
        self.goes_on()
    }

    pub fn spend(&self, work: usize) {
        self.spent.set(self.spent.get() + work as u64);
    }

    /// Whether the stage has budget left, a gap to close and the caller's leave.
    pub fn goes_on(&self) -> bool {
        let gap = if self.spent.get() < QUICK { CLOSED_GAP } else { SMALL_GAP };
        let best = match self.stage.get().aim {
            Aim::Coded => self.best.get(),
            Aim::Uncoded => self.best_uncoded.get(),
        };
        let is_closed = best.is_some_and(|best| best <= self.bound() * (1.0 + gap));
        !self.is_stopped() && !is_closed && self.done() < self.stage.get().ends
    }

    /// Whether even work that a stage finishes after its end must be cut short.
    pub fn is_overdue(&self) -> bool {
        self.is_stopped() || self.unlimited_done() > self.stage.get().ends + OVERRUN
    }

    /// Whether the caller wants the best plan now.
    pub fn is_stopped(&self) -> bool {
        if self.spent.get() >= self.next_report.get() {
            self.report(self.done());
        }
        self.stopped.get()
    }

    pub fn found(&self, cost: f64) {
        self.best.set(Some(self.best.get().map_or(cost, |best| best.min(cost))));
    }

    /// `cost` is the least so far without coding.
    pub fn found_uncoded(&self, cost: f64) {
        self.best_uncoded.set(Some(cost));
        self.found(cost);
    }

    /// Records that no plan costs less than `gross - rebate`, and returns that. The margin is far
    /// above what rounding can have added to either sum.
    pub fn proved(&self, gross: f64, rebate: f64) -> f64 {
        let bound = gross - rebate - 1e-9 * (gross + rebate);
        if bound.is_finite() && bound > self.bound() {
            self.bound.set(bound);
        }
        bound
    }

    pub fn bound(&self) -> f64 {
        self.bound.get()
    }

    /// Tells the caller, unless it has already asked to stop.
    pub fn report(&self, done: f64) {
        self.next_report.set(self.spent.get() + BETWEEN_REPORTS);
        let step = Step { best: self.best.get(), bound: self.bound(), done: done.min(1.0) };
        self.stopped.set(self.stopped.get() || !(self.watch)(step));
    }

    fn done(&self) -> f64 {
        self.unlimited_done().min(self.stage.get().ends)
    }

    fn unlimited_done(&self) -> f64 {
        let stage = self.stage.get();
        stage.starts + (self.spent.get() - stage.spent_before) as f64 / BUDGET
    }
}
