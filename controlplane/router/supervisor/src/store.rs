//! The content store's memory, which the supervisor holds from one data plane to the next.

use std::fs::File;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::Instant;

use cairn_engine::{EngineConfig, StoreMemory};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::HEALTHY;

/// So many data planes in a row that crash at once suggest that something in the store is to blame.
const CRASHES: u32 = 5;

pub(crate) struct Store {
    /// `None` if each data plane has to make do with its own.
    pub memory: Option<File>,
    /// One that was made for other settings, until a data plane has copied it.
    pub earlier: Option<File>,
    /// When the data plane started, and [`kills_for_memory`] then.
    start: (Instant, Option<u64>),
    crashes: u32,
}

/// How many processes the kernel has killed for want of memory, in any control group.
fn kills_for_memory() -> Option<u64> {
    let counts = std::fs::read_to_string("/proc/vmstat").ok()?;
    counts.lines().find_map(|line| line.strip_prefix("oom_kill ")?.parse().ok())
}

fn empty(config: &EngineConfig) -> Option<File> {
    // `ulimit -f` is meant for disks, but holds for this sparse file too.
    let limit = getrlimit(Resource::Fsize);
    _ = setrlimit(Resource::Fsize, Rlimit { current: None, maximum: None })
        .or_else(|_| setrlimit(Resource::Fsize, Rlimit { current: limit.maximum, ..limit }));
    let made = StoreMemory::create(config);
    _ = setrlimit(Resource::Fsize, limit);
    made.inspect_err(
        |error| tracing::warn!(%error, "the store's memory will not outlast a restart; check `ulimit -f` and `-n`"),
    )
    .ok()
}

impl Store {
    pub fn new(mut earlier: Option<File>, config: &EngineConfig) -> Self {
        let memory =
            earlier.take_if(|file| StoreMemory::fits(file, config)).or_else(|| empty(config));
        Self { memory, earlier, start: (Instant::now(), None), crashes: 0 }
    }

    pub fn on_start(&mut self) {
        self.start = (Instant::now(), kills_for_memory());
    }

    /// Empties the store if the next data plane would only end as this one has.
    pub fn on_end(&mut self, status: ExitStatus, config: &EngineConfig) {
        let is_crash =
            status.signal().is_some_and(|it| ![libc::SIGKILL, libc::SIGTERM].contains(&it));
        self.crashes =
            if is_crash && self.start.0.elapsed() < HEALTHY { self.crashes + 1 } else { 0 };
        if status.signal() == Some(libc::SIGKILL) && kills_for_memory() != self.start.1 {
            tracing::error!(
                "memory has run out, so the store is emptied; set or lower `store.max_bytes`"
            );
        } else if self.crashes >= CRASHES {
            tracing::error!("the data plane keeps crashing, so the store is emptied");
        } else {
            return;
        }
        *self = Self::new(None, config);
    }
}
