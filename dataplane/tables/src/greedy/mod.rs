//! Forwarding by coordinates in spanning trees (Wang, *Content, Topology and Cooperation in
//! In-network Caching*, chapters 5 and 6).
//!
//! A flat name has a [`Key`], and a key has a host. The first router looks up the host's
//! [`Address`], and every other router needs only its [`NeighbourTable`].

mod address;
mod coordinate;
mod hosts;
mod hyperbolic;
mod key;
mod mobility_table;
mod neighbour_table;
mod shortcuts;

pub use address::{Address, Place};
pub use coordinate::Coordinate;
pub use hosts::{Branch, Fork, KeySpace, Tile, hosts_snapshot};
pub use key::{Key, flat_name, is_greedy, mix};
pub use mobility_table::{MobilityEntry, MobilityWriter};
pub use neighbour_table::{Hop, Metric, Neighbour, NeighbourTable, coordinates_snapshot};
pub use shortcuts::Shortcuts;

pub use crate::compat::greedy_names::*;
