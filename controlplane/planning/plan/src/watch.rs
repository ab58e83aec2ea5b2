//! Following a long run, and stopping it.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// How far a run is. Its figures are estimates of the objective, and only the plan's are exact.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// What the planner is doing.
    pub stage: &'static str,
    /// The fraction of that stage that is done, from 0 to 1.
    pub done: f64,
    /// The objective of a placement that has just been found.
    pub found: Option<f64>,
    /// The objective of the present fractional placement.
    pub fractional: Option<f64>,
    /// The limit that the present prices suggest.
    pub bound: Option<f64>,
}

impl Progress {
    pub(crate) fn new(stage: &'static str, done: f64) -> Self {
        Self { stage, done, found: None, fractional: None, bound: None }
    }

    pub(crate) fn found(stage: &'static str, done: f64, objective: f64) -> Self {
        Self { found: Some(objective), ..Self::new(stage, done) }
    }
}

/// Is told of progress, from any thread. Returning `false` ends the run with its best plan so far.
pub type Observer<'a> = &'a (dyn Fn(&Progress) -> bool + Sync);

pub(crate) struct Watch<'a> {
    observer: Observer<'a>,
    start: Instant,
    time_limit: Option<Duration>,
    is_stopped: AtomicBool,
    /// A part of the run has used up its quota of the time.
    was_hurried: AtomicBool,
}

impl<'a> Watch<'a> {
    pub fn new(observer: Observer<'a>, time_limit: Option<Duration>) -> Self {
        let (is_stopped, was_hurried) = Default::default();
        Self { observer, start: Instant::now(), time_limit, is_stopped, was_hurried }
    }

    /// Reports progress, and returns whether to go on.
    pub fn tell(&self, progress: Progress) -> bool {
        if !(self.observer)(&progress) || self.time_used() >= 1.0 {
            self.is_stopped.store(true, Relaxed);
        }
        !self.is_stopped()
    }

    /// Whether the observer or the time limit has cut the run short.
    pub fn is_stopped(&self) -> bool {
        self.is_stopped.load(Relaxed)
    }

    /// Whether the result may differ from that of a run without limits.
    pub fn has_interfered(&self) -> bool {
        self.is_stopped() || self.was_hurried.load(Relaxed)
    }

    /// The fraction of the time limit that has passed.
    pub fn time_used(&self) -> f64 {
        self.time_limit.map_or(0.0, |limit| self.start.elapsed().div_duration_f64(limit))
    }

    /// Runs `work` for at most `fraction` of the time limit.
    pub fn for_fraction<T>(&self, fraction: f64, work: impl FnOnce(&Watch<'_>) -> T) -> T {
        let limit = self.time_limit.map(|limit| limit.mul_f64(fraction));
        let observer = |progress: &Progress| self.tell(*progress);
        let part = Watch::new(&observer, limit);
        let result = work(&part);
        self.was_hurried.fetch_or(part.is_stopped(), Relaxed);
        result
    }

    /// Runs `work` as a mere step of `stage`, whose own figures are not passed on.
    pub fn aside<T>(&self, stage: &'static str, work: impl FnOnce(&Watch<'_>) -> T) -> T {
        work(&Watch::new(&|inner| self.tell(Progress::new(stage, inner.done)), None))
    }
}
