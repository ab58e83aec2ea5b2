//! What a router costs when nothing happens.

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

/// The nanoseconds for which a thread has run, from its folder in `/proc`.
pub(super) fn time_of_thread(thread: &Path) -> Result<u64> {
    let text = fs::read_to_string(thread.join("schedstat"))?;
    Ok(text.split(' ').next().context("schedstat is empty")?.parse()?)
}

/// The nanoseconds for which all threads of a process have run.
fn time_on_cpu(pid: u32) -> Result<u64> {
    fs::read_dir(format!("/proc/{pid}/task"))?.map(|it| time_of_thread(&it?.path())).sum()
}

/// The fraction of one core that these processes take from now on. `None` if the kernel does not
/// say.
pub(super) fn fraction(pids: [u32; 3], length: Duration) -> Option<f64> {
    let all = || pids.into_iter().map(time_on_cpu).sum::<Result<u64>>().ok();
    // A worker that has just been busy waits for a moment before it sleeps.
    std::thread::sleep(Duration::from_millis(50));
    let (before, start) = (all()?, Instant::now());
    std::thread::sleep(length);
    Some(all()?.checked_sub(before)? as f64 / start.elapsed().as_nanos() as f64)
}
