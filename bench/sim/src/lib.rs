//! One real engine for each router of a scenario, in virtual time.
//!
//! Only the baselines cache by themselves. Otherwise this crate is the world around the engines: links, consumers,
//! origins, failures, and the control process's part of installing routes and plans.
//!
//! Unless requests overlap, a link takes no time on the clock. Each packet carries the delay that
//! it would have had instead, so a request ends before the next begins and still has a latency.

#![forbid(unsafe_code)]

mod agenda;
mod baseline;
mod fabric;
mod figures;
pub mod handoff;
mod job;
mod outcome;
mod packets;
mod policy;
mod sweep;
mod tables;
#[cfg(test)]
mod tests;
mod world;

pub use figures::{Figure, Figures};
pub use outcome::{Outcome, Point};
pub use policy::{Knowledge, Policy, Source};
pub use sweep::{SimError, Sweep};
pub use world::Measured;
