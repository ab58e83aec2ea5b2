//! How far a long job is, on standard error.

use std::io::IsTerminal;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use cairn_client::interrupt;
use indicatif::{ProgressBar, ProgressStyle};

use crate::output;

/// Where there is no terminal to draw a bar on, a line comes this often.
pub const PAUSE: Duration = Duration::from_secs(5);

/// Set while an interruption of a study has yet to be acknowledged.
static IS_STUDY: AtomicBool = AtomicBool::new(false);

pub struct Progress {
    bar: ProgressBar,
    things: &'static str,
    lines: Option<AtomicU64>,
}

impl Progress {
    pub fn new(things: &'static str, total: u64) -> Self {
        let template =
            format!("{{wide_bar}} {{human_pos}} of {{human_len}} {things}, {{eta}} left");
        let style = ProgressStyle::with_template(&template).unwrap_or(ProgressStyle::default_bar());
        let lines = (!std::io::stderr().is_terminal()).then(AtomicU64::default);
        Self { bar: ProgressBar::new(total).with_style(style), things, lines }
    }

    pub fn add(&self, done: u64) {
        self.bar.inc(done);
        if interrupt::has_come() && IS_STUDY.swap(false, Relaxed) {
            self.bar.suspend(|| output::note("finishing with the best so far; Ctrl-C again quits"));
        }
        let due = self.bar.elapsed().as_secs() / PAUSE.as_secs();
        if self.lines.as_ref().is_some_and(|lines| lines.fetch_max(due, Relaxed) < due) {
            let (done, total) = (self.bar.position(), self.bar.length().unwrap_or_default());
            output::note(format_args!("{done} of {total} {}", self.things));
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

/// Makes the first Ctrl-C end only a study's searches, and returns how they learn of it.
pub fn stop_on_interrupt() -> std::io::Result<fn() -> bool> {
    interrupt::catch_once()?;
    IS_STUDY.store(true, Relaxed);
    Ok(interrupt::has_come)
}

/// Shows one stage of a study, until what it returns is dropped.
pub fn stage(things: &'static str, total: u64) -> Box<dyn Fn(u64)> {
    let progress = Progress::new(things, total);
    Box::new(move |done| progress.add(done))
}
