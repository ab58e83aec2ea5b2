//! Keeps an output that nobody reads from holding up a process that has been asked to stop.
//!
//! The standard library repeats a write that a signal interrupts, and progress bars write from any
//! thread. So a stalled output's descriptor is pointed at `/dev/null`, and every thread gets a
//! harmless signal. The kernel starts the waiting write again, which now ends at once, and the
//! command cleans up in its usual way.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use libc::{SIGURG, STDERR_FILENO, STDOUT_FILENO};
use signal_hook::iterator::Signals;

use crate::interrupt::{self, Interrupted};
use crate::signals;

/// How long an output may be full after the signal, in all.
const PATIENCE: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(50);

static IS_WATCHED: AtomicBool = AtomicBool::new(false);
static HAS_LOST_OUTPUT: AtomicBool = AtomicBool::new(false);

/// The open outputs, each with how long it has been full.
fn outputs() -> MutexGuard<'static, BTreeMap<RawFd, Duration>> {
    static OUTPUTS: Mutex<BTreeMap<RawFd, Duration>> = Mutex::new(BTreeMap::new());
    OUTPUTS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Starts the thread that sleeps until one of these signals, and then ends each stall.
pub(crate) fn end_after(signals: impl Iterator<Item = i32>) -> io::Result<()> {
    if IS_WATCHED.swap(true, SeqCst) {
        return Ok(());
    }
    outputs().extend([STDOUT_FILENO, STDERR_FILENO].map(|output| (output, Duration::ZERO)));
    let mut signals = Signals::new(signals)?;
    let watch = move || {
        if !interrupt::has_come() {
            signals.forever().next();
        }
        loop {
            std::thread::sleep(TICK);
            for (&output, full_for) in outputs().iter_mut().filter(|it| signals::is_full(*it.0)) {
                *full_for += TICK;
                if *full_for >= PATIENCE {
                    _ = discard(output);
                }
            }
        }
    };
    std::thread::Builder::new().name("stalls".into()).spawn(watch).map(drop)
}

fn discard(output: RawFd) -> io::Result<()> {
    let sink = File::options().write(true).open("/dev/null")?;
    // Only a signal that has a handler interrupts a write.
    signal_hook::flag::register(SIGURG, Arc::default())?;
    HAS_LOST_OUTPUT.fetch_or(output != STDERR_FILENO, SeqCst);
    signals::redirect(output, sink.as_fd());
    signals::send_to_every_thread(SIGURG);
    Ok(())
}

/// Ends a watch before the descriptor can be closed, also in a panic.
pub struct Watch<'a>(&'a File);

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        outputs().remove(&self.0.as_raw_fd());
    }
}

/// Treats `file`, which may be a pipe, like standard output while the result lives.
pub fn watch(file: &File) -> Watch<'_> {
    outputs().insert(file.as_raw_fd(), Duration::ZERO);
    Watch(file)
}

/// The same while `write` runs.
pub fn writing<T>(file: &File, write: impl FnOnce(&File) -> T) -> T {
    let _watch = watch(file);
    write(file)
}

/// Fails if an output other than standard error has been discarded, and so may not be whole.
pub fn check_output() -> Result<(), Interrupted> {
    if HAS_LOST_OUTPUT.load(SeqCst) { Err(Interrupted) } else { Ok(()) }
}
