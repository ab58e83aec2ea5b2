//! Shows a planner's progress, keeps its figures for the report, and passes Ctrl-C on to it.

use std::fmt::Display;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use cairn_client::interrupt;
use cairn_plan::{Plan, Progress};
use indicatif::{ProgressBar, ProgressStyle};

use crate::output;
use crate::progress::PAUSE;

const STEPS: u64 = 1000;

pub struct Watcher {
    name: String,
    start: Instant,
    bar: ProgressBar,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    history: Vec<(Duration, Progress)>,
    shown: Duration,
    found: Option<f64>,
    bound: Option<f64>,
}

impl Watcher {
    pub fn new(name: impl Display) -> Self {
        let style = ProgressStyle::with_template("{wide_bar} {msg}, {elapsed}");
        let bar = ProgressBar::new(STEPS).with_style(style.unwrap_or(ProgressStyle::default_bar()));
        Self { name: name.to_string(), start: Instant::now(), bar, state: Mutex::default() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns whether the planner is to go on.
    pub fn see(&self, progress: &Progress) -> bool {
        let (mut state, now) = (self.state(), self.start.elapsed());
        if progress.found.or(progress.fractional).or(progress.bound).is_some() {
            state.history.push((now, *progress));
        }
        (state.found, state.bound) =
            (progress.found.or(state.found), progress.bound.or(state.bound));
        let pause = if self.bar.is_hidden() { PAUSE } else { Duration::from_millis(100) };
        if now >= state.shown + pause {
            state.shown = now;
            let stage = if interrupt::has_come() { "finishing" } else { progress.stage };
            let mut line = format!("{}: {stage}, {:.0}%", self.name, 100.0 * progress.done);
            for (label, figure) in [("latest", state.found), ("bound", state.bound)] {
                line.extend(figure.map(|it| format!(", {label} {}", Plan::figure(it))));
            }
            self.bar.set_position((progress.done * STEPS as f64) as u64);
            if self.bar.is_hidden() { output::note(line) } else { self.bar.set_message(line) }
        }
        !interrupt::has_come()
    }

    /// Each step that had figures, with its time.
    pub fn history(&self) -> Vec<(Duration, Progress)> {
        std::mem::take(&mut self.state().history)
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
