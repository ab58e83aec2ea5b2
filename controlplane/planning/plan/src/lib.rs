//! Placement algorithms and the plan file.
//!
//! [`plan`] decides what each router of a scenario holds. The [`Plan`] that it returns is complete
//! in itself, so a router that has never seen the scenario can work out its [`Assignment`].
//!
//! A router that holds k chunks of an object holds chunks `0..k`. Each chunk is fetched from the
//! nearest copy, unless the origin is strictly cheaper.

#![forbid(unsafe_code)]

mod algorithms;
mod assignment;
mod auction;
mod bound;
mod compat;
mod describe;
mod details;
mod directory;
mod evaluate;
mod file;
mod frontier;
mod knapsack;
mod market;
mod nearest;
pub mod negotiation;
mod placement;
mod planner;
mod problem;
mod reach;
mod routing;
mod search;
mod size;
#[cfg(test)]
mod tests;
mod turns;
mod vector;
mod watch;

pub use assignment::{Assignment, ObjectAssignment, Source};
pub use cairn_model::{Algorithm, UnknownAlgorithm, UnknownRouter};
pub use compat::*;
pub use details::{Delivery, Details, Growth, Load, Moves, Neighbourhood};
pub use directory::{Directory, Misfit};
pub use file::Plan;
pub use frontier::{FrontierPoint, frontier};
pub use planner::{Options, PlanError, plan, plan_with};
pub use watch::{Observer, Progress};
