//! Engines fed from memory: what forwarding costs with no kernel in the way.
//!
//! A [`Rig`] gives one engine bursts of frames as a worker would, and copies what it sends. Only
//! that is timed, and not the making of the frames.

#![forbid(unsafe_code)]

mod comparisons;
mod frames;
mod rig;
mod setup;

pub use comparisons::{Comparison, Options, Report, median, run};
pub use frames::Names;
pub use rig::{Rig, Tally};
pub use setup::{Setup, Workload};
