//! Self-contained HTML pages of results. A page loads nothing, and every name in it is escaped.

#![forbid(unsafe_code)]

mod axis;
mod chart;
mod layout;
mod map;
mod page;
mod simulation;

pub use simulation::simulation;
