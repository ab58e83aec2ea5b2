//! Delivery of content as linear combinations over GF(2^8), after Wang et al., *An Optimal Cache
//! Management Framework for Information-Centric Networks with Network Coding*.
//!
//! [`Circuits`] turns a plan's loads into what each router holds, mixes and draws. A [`Coder`] does
//! that for one router. It has no socket or clock, so the control process and the simulator drive
//! the same code.

#![forbid(unsafe_code)]

mod assignment;
mod circuit;
mod circuits;
mod coder;
mod coefficients;
mod compat;
mod field;
mod flow;
mod maker;
mod names;
#[cfg(feature = "probes")]
pub mod probes;
mod row;
mod shelf;
#[cfg(test)]
mod tests;

pub use assignment::CodedAssignment;
pub use circuits::{Circuits, Coefficients};
pub use coder::{Coder, Counts};
pub use names::coded_prefix;

/// The most chunks that are combined. The work for each grows with this number.
const GENERATION: u32 = 32;
pub use compat::*;
