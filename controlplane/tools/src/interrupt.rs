//! Ctrl-C as an error, so that everything is taken down on the way out.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

static RAISED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// A signal has asked the process to stop.
#[derive(Debug, thiserror::Error)]
#[error("interrupted")]
pub struct Interrupted;

/// From now on SIGINT, SIGTERM and SIGHUP only ask the process to stop.
pub fn catch() -> std::io::Result<()> {
    let catch = |signal| signal_hook::flag::register(signal, RAISED.clone()).map(drop);
    [SIGINT, SIGTERM, SIGHUP].into_iter().try_for_each(catch)
}

/// Whether such a signal has come.
#[inline]
pub fn has_come() -> bool {
    RAISED.load(Relaxed)
}

/// Fails once it has.
#[inline]
pub fn check() -> Result<(), Interrupted> {
    if has_come() { Err(Interrupted) } else { Ok(()) }
}
