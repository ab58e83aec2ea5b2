//! The parts of a test network, and a whole one made from a scenario.

mod endpoint;
mod namespace;
mod network;
mod router;
mod traffic;
mod veth;

pub use endpoint::Endpoint;
pub use namespace::Namespace;
pub(crate) use network::{Medium, Network};
pub use router::RouterProcess;
pub(crate) use traffic::Hosts;
pub use veth::{VethEnd, veth};
