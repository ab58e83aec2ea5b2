//! What control processes and the controller tell each other, and how.
//!
//! Peers flood small [`Advert`]s, from which each router has the [`Map`] and a route to every
//! other. All else is a topic: versioned, segmented and signed Data, which a [`Publisher`] offers
//! and a [`Follower`] fetches. A [`Filler`] fetches producers' content. Nothing here has a socket
//! or reads the clock that it is driven by.

#![forbid(unsafe_code)]

mod clones;
mod compat;
mod faults;
mod filler;
mod flood;
mod follower;
#[doc(hidden)]
pub mod inspection;
mod keyring;
mod map;
mod messages;
mod origins;
mod outlet;
mod pace;
mod prefix_table;
mod publisher;
mod savings;
mod topic;

pub use compat::*;
pub use faults::{Fault, Severity};
pub use filler::{Filler, Sources};
pub use flood::Flood;
pub use follower::{Edition, Follower};
pub use keyring::Keyring;
pub use map::{Advert, Map};
pub use messages::{
    Load, PathTo, Paths, Progress, Report, Store, Wanted, added_later, decode, encode,
};
pub use origins::{Announcement, Origins};
pub use outlet::{Outlet, Port};
pub use prefix_table::PrefixTable;
pub use publisher::{Publisher, next_version};
pub use savings::Savings;
#[doc(hidden)]
pub use savings::{ShadowLru, Tallies, Tally};
pub use topic::{Inquiry, Topic, controller_prefix, router_prefix};
