//! Questions from the papers that are not a placement to install.
//!
//! Each module is one study, and is the whole of the `cairn study` of its name. A study checks its
//! settings and the size of its problem before it allocates. `docs/study/papers.md` is the manual.

#![forbid(unsafe_code)]

pub mod chunk;
mod compat;
mod cover;
mod error;
pub mod game;
mod holdings;
pub mod optimal_baseline;
#[cfg(test)]
mod samples;
pub mod uplink;

pub use error::StudyError;
pub use holdings::Holdings;

/// Is told of each long stage: what it counts, and how many there are. What it returns is told of
/// further ones as they are done, and is dropped when the stage ends.
pub type Watch<'a> = &'a dyn Fn(&'static str, u64) -> Box<dyn Fn(u64)>;

/// A [`Watch`] that shows nothing.
pub const UNWATCHED: Watch<'static> = &|_, _| Box::new(|_| ());
pub use compat::*;
