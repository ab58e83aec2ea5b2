//! A scenario as real routers, and the parts that such a network is made of.
//!
//! A [`Lab`] owns the namespaces, the links and the processes. One thread plays all its origins,
//! and [`Consumers`] play its clients on whichever thread they are given.

mod config;
mod control;
mod crossings;
mod endpoint;
mod greedy;
mod hosts;
mod links;
mod namespace;
mod network;
pub(crate) mod process;
mod router;
mod routes;
mod setup;
mod survey;
mod veth;
mod wiring;

pub use crossings::Crossings;
pub use endpoint::Endpoint;
#[doc(hidden)]
pub use greedy::map_text;
pub use hosts::{Consumers, Habits, Interval, Tally};
use links::Limits;
pub(crate) use links::content_bytes;
pub use namespace::Namespace;
pub use network::Lab;
pub use router::RouterProcess;
pub use routes::Route;
pub use setup::{Control, Setup};
#[doc(hidden)]
pub use veth::add_address;
pub use veth::{VethEnd, veth};
