//! Real routers in network namespaces: labs, experiments, the demo, and what tests build on.
//!
//! Nothing here touches the host's own interfaces. A namespace has no name, so it vanishes with
//! its links when the process that made it ends, however that happens.

pub mod calibration;
mod compat;
pub mod demo;
pub mod experiment;
pub mod handoff;
pub mod lab;
pub mod persistent;

/// What was asked for makes no sense. The text says what would.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Refusal(pub String);
