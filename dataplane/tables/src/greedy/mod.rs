//! Forwarding by coordinates in spanning trees (Wang, *Content, Topology and Cooperation in
//! In-network Caching*, chapters 5 and 6).
//!
//! A flat name has a [`Key`], and a key has a host. The first router looks up the host's
//! [`Address`], and every other router needs only its [`Surroundings`].

mod address;
mod coordinate;
mod hosts;
mod hyperbolic;
mod key;
mod shortcuts;
mod surroundings;
mod trails;

pub use address::{Address, Place};
pub use coordinate::Coordinate;
pub use hosts::{Branch, Fork, KeySpace, Tile, hosts_image};
pub use key::{Key, flat_name, is_greedy, mix};
pub use shortcuts::Shortcuts;
pub use surroundings::{Hop, Metric, Neighbour, Surroundings, coordinates_image};
pub use trails::{Trail, TrailWriter};
