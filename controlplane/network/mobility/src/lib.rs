//! Producers that move: MobiCCN (Wang, *Content, Topology and Cooperation in In-network Caching*,
//! chapter 5).
//!
//! A producer's [`Registrant`] signs an Update for its flat name. Its first router checks that, and
//! the routers' [`Trails`] carry it to the name's host, each keeping the way back. Nothing here has
//! a socket, so live routers and the simulator run the same code.

#![forbid(unsafe_code)]

mod courier;
mod desk;
mod names;
mod registrant;
mod trails;
mod update;

pub use desk::Attachment;
pub use names::{MAX_FLAT, greedy_name, owns};
pub use registrant::Registrant;
pub use trails::{Census, Settings, Trails};
pub use update::{Stamp, Verdict};
