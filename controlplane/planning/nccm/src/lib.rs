//! Joint placement and routing of coded chunks, after Wang et al., *An Optimal Cache Management
//! Framework for Information-Centric Networks with Network Coding*.
//!
//! Every router that asks for an object must be able to draw as many chunks as the object has from
//! the caches and the origin. Coding lets requesters share a link, so the link carries the largest
//! of their flows. [`solve`] looks for the plan whose links cost least, and proves how far from
//! the best it can be. `docs/study/coding.md` has the model.
//!
//! The search runs on the caller's thread and counts its steps instead of reading a clock, so a
//! scenario always gives the same plan.

#![forbid(unsafe_code)]

mod coded;
mod coding;
mod effort;
mod error;
mod figures;
mod frontier;
mod network;
mod plan;
mod problem;
mod relaxation;
mod solve;
mod trees;

pub use coded::{Coded, Load};
pub use effort::Step;
pub use error::Error;
pub use solve::solve;
