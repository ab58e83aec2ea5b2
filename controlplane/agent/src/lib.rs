//! The control process: it owns routes, coordinates and placement, and publishes them as tables.
//!
//! It keeps nothing that it cannot rebuild from the config, the state folder, its journal and the data plane's
//! own account of its faces. So it may die at any moment, while the workers carry on with the
//! tables that they have.

#![forbid(unsafe_code)]

pub mod admin;
mod agent;
mod dataplane;
mod face;
mod ledger;
mod management;
mod placement;
mod report;
mod state;

pub use agent::Agent;
