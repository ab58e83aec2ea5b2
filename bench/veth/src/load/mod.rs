//! `cairn bench`: a router beside a forwarder that does no NDN work, on links of the same kind.
//!
//! One thread plays consumer and producer over AF_XDP on one CPU, and what it measures has
//! another. The two subjects take turns, so that a drift in the machine's speed hits both.

mod baseline;
mod catalogue;
mod disk;
mod fio;
mod generator;
mod hub;
mod idle;
mod limits;
mod local;
mod packets;
mod pcap;
mod remote;
mod replan;
mod report;
mod rival;
mod side;
mod wire;

use std::time::Duration;

use anyhow::{Context, Result};
use serde::Serialize;

#[doc(hidden)]
pub use self::disk::{DiskCpus, DiskHits, DiskReport, MemoryHits, Rates, run_disk};
#[doc(hidden)]
pub use self::fio::FioReads;
use self::generator::{Pace, Trial};
pub use self::limits::Limits;
pub use self::local::{run, run_far};
pub use self::pcap::write_pcaps;
pub use self::remote::{RemoteLink, Role, drive, serve};
use self::report::Turns;
pub use self::report::{
    Comparison, Figures, Latency, RemoteReport, RemoteResult, Replanning, Report,
};
pub use crate::compat::load_names::*;

/// What the consumer asks for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Traffic {
    /// A new name each time. The baseline passes frames from one link to the other.
    Miss,
    /// Names that are in the store. The baseline answers from a template.
    Hit,
    /// New names under flat names, of which the router is the first. The baseline is the same
    /// router, with a route for names of the same form.
    Greedy,
    /// New names, while a large plan is installed every second. The baseline is the same router,
    /// left alone.
    Replan,
}

/// How to measure.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Options {
    /// Bytes of content in each Data packet: 8 to [`Options::MAX_PAYLOAD`].
    pub payload: usize,
    /// Interests under way at once: 1 to [`Options::MAX_WINDOW`].
    pub window: usize,
    /// The length of one run.
    pub seconds: f64,
    /// How many runs each subject has.
    pub pairs: usize,
    /// Whether the faces are UDP over IPv4, and not Ethernet.
    pub udp: bool,
    /// Whether to find the router's [`Limits`] too.
    #[serde(skip)]
    pub limits: bool,
}

impl Options {
    /// The most that fits one frame.
    pub const MAX_PAYLOAD: usize = 1400;
    /// Half of a receive ring.
    pub const MAX_WINDOW: usize = 2048;

    fn length(&self) -> Duration {
        Duration::from_secs_f64(self.seconds)
    }

    fn full_load(&self) -> Pace {
        Pace::window(self.window, self.length())
    }

    /// `turn` runs each subject once. `before` is called before each turn at full load.
    fn take_turns<const SUBJECTS: usize>(
        &self,
        mut before: impl FnMut(usize),
        mut turn: impl FnMut(Pace) -> Result<[Trial; SUBJECTS]>,
    ) -> Result<Turns<SUBJECTS>> {
        turn(Pace::warm_up())?;
        let (length, mut loaded, mut half) = (self.length(), Vec::new(), Vec::new());
        let full = self.full_load();
        for number in 1..=self.pairs {
            before(number);
            let trials = turn(full)?;
            let rate = trials.iter().map(Trial::rate).fold(f64::INFINITY, f64::min) / 2.0;
            half.push(turn(Pace { rate, length: length / 4, ..full })?);
            loaded.push(trials);
        }
        Ok(Turns([loaded, half, vec![turn(Pace::window(1, length / 2))?]]))
    }

    fn progress(&self, traffic: Traffic, number: usize) -> String {
        format!("{traffic:?} traffic, round {number} of {}", self.pairs).to_lowercase()
    }
}

fn pin(cpu: usize) -> Result<()> {
    let pinned = core_affinity::set_for_current(core_affinity::CoreId { id: cpu });
    pinned.then_some(()).with_context(|| format!("cannot run on CPU {cpu}"))
}

/// Does `work` on another thread, so that this one keeps its own CPU.
fn on_cpu<T: Send>(cpu: usize, work: impl FnOnce() -> T + Send) -> Result<T> {
    let done = std::thread::scope(|scope| scope.spawn(|| pin(cpu).map(|()| work())).join());
    done.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
