//! For a local network with no routing protocol, as in NFD. An Interest that has no route is flooded,
//! and its Data brings back a prefix announcement, which becomes a route. `pipeline/learning.rs`
//! does that.

use std::time::Duration;

use super::best_route::BestRoute;
use super::{Registration, Suppression};

pub(super) const STRATEGY: Registration = Registration {
    learns: true,
    suppression: Suppression::Fixed(Duration::ZERO),
    ..Registration::new("self-learning", |_| Box::new(BestRoute))
};
