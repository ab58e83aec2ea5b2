//! Real routers in network namespaces: the demo, the benchmark, and what tests build on.
//!
//! Nothing here touches the host's own interfaces. A namespace has no name, so it vanishes with
//! its links when the process that made it ends, however that happens.

pub mod demo;
pub mod lab;
pub mod load;
