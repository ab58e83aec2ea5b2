//! The time that a search has.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use crate::error::check;
use crate::{StudyError, Watch};

/// When a search has to stop.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limit {
    end: Instant,
    is_stopped: fn() -> bool,
}

impl Limit {
    pub fn check(seconds: f64) -> Result<(), StudyError> {
        check("--time-limit", seconds, 0.0..=1e6)
    }

    /// Gives `search` so many seconds, which passed [`Self::check`], and shows them go by.
    pub fn run<T: Send>(
        seconds: f64,
        is_stopped: fn() -> bool,
        watch: Watch<'_>,
        search: impl FnOnce(Self) -> T + Send,
    ) -> T {
        let limit = Self { end: Instant::now() + Duration::from_secs_f64(seconds), is_stopped };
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
        Self { end: self.end - self.end.saturating_duration_since(Instant::now()) / 2, ..self }
    }

    pub fn is_over(self) -> bool {
        Instant::now() >= self.end || (self.is_stopped)()
    }
}
