//! Ctrl-C as an error, so that everything is taken down on the way out.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

#[doc(hidden)]
pub use crate::stalls::{check_output, watch, writing};
use crate::{signals, stalls};

const SIGNALS: [i32; 3] = [SIGINT, SIGTERM, SIGHUP];

static RAISED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// A signal has asked the process to stop.
#[derive(Debug, thiserror::Error)]
#[error("interrupted")]
pub struct Interrupted;

/// `nohup` has SIGHUP ignored, and that stays so. A script's `&` has SIGINT ignored, but scripts stop
/// their jobs with it.
fn heeded() -> impl Iterator<Item = i32> {
    SIGNALS.into_iter().filter(|&signal| signal != SIGHUP || !signals::is_ignored(signal))
}

/// From now on SIGINT, SIGTERM and SIGHUP only ask the process to stop, except SIGHUP under `nohup`.
/// After such a signal, standard output and error wait a second for their readers, and are then
/// discarded.
pub fn catch() -> std::io::Result<()> {
    heeded()
        .try_for_each(|signal| signal_hook::flag::register(signal, RAISED.clone()).map(drop))?;
    stalls::end_after(heeded())
}

/// As [`catch`], but a second signal ends the process at once.
pub fn catch_once() -> std::io::Result<()> {
    let give_up = |signal| signal_hook::flag::register_conditional_default(signal, RAISED.clone());
    heeded().try_for_each(|signal| give_up(signal).map(drop))?;
    catch()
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
