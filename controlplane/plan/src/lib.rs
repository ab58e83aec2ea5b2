//! Placement algorithms and the plan file.
//!
//! [`plan`] decides what each router of a scenario holds. The [`Plan`] that it returns is complete
//! in itself, so a router that has never seen the scenario can work out its [`Share`].
//!
//! A router that holds k chunks of an object holds chunks `0..k`. Each chunk is fetched from the
//! nearest copy, unless the origin is strictly cheaper.

#![forbid(unsafe_code)]

mod algorithms;
mod bound;
mod directory;
mod evaluate;
mod file;
mod placement;
mod planner;
mod routing;
mod share;

pub use algorithms::{Algorithm, UnknownAlgorithm};
pub use cairn_model::UnknownRouter;
pub use directory::{Directory, Misfit};
pub use file::Plan;
pub use planner::{PlanError, plan};
pub use share::{ObjectShare, Share, Source};
