//! What a router costs when nothing happens.

use std::fs;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

/// The nanoseconds for which all threads of a process have run.
fn time_on_cpu(pid: u32) -> Result<u64> {
    let of_thread = |thread: std::io::Result<fs::DirEntry>| -> Result<u64> {
        let text = fs::read_to_string(thread?.path().join("schedstat"))?;
        Ok(text.split(' ').next().context("schedstat is empty")?.parse()?)
    };
    fs::read_dir(format!("/proc/{pid}/task"))?.map(of_thread).sum()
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
