//! The control process, which owns routes, coordinates and placement and publishes them as tables.
//!
//! It keeps nothing that it cannot rebuild from the config, the state folder, its journal and the
//! data plane's own account of its faces. So it may die at any moment, while the workers carry on
//! with the tables that they have.

#![forbid(unsafe_code)]

mod agent;
mod chains;
mod compat;
mod dataplane;
mod demand;
mod face;
mod greedy;
mod health;
pub mod log;
mod management;
mod measurement;
mod negotiation;
mod network;
mod placement;
#[cfg(feature = "probes")]
pub mod probes;
mod readvertise;
mod report;
mod resolution;
mod server;
mod state;
mod state_dir;
pub mod supervision;
mod trace;

pub use agent::Agent;
