//! Producers that move: MobiCCN (Wang, *Content, Topology and Cooperation in In-network Caching*,
//! chapter 5).
//!
//! A producer's [`Registrant`] signs an Update for its flat name. Its first router checks that, and
//! the routers' [`MobilityTable`] carry it to the name's host, each keeping the way back. Nothing
//! here has a socket, so live routers and the simulator run the same code.

#![forbid(unsafe_code)]

mod compat;
mod courier;
mod mobility_table;
mod names;
mod registrant;
mod update;
mod validator;

pub use compat::*;
pub use mobility_table::{Census, MobilityTable, Settings};
pub use names::{MAX_FLAT, greedy_name, owns};
pub use registrant::Registrant;
pub use update::{Stamp, Verdict};
pub use validator::Attachment;
