//! Every next hop is asked, also one that appears while the Interest is pending. Sync protocols
//! rely on that, and on getting no Nack while they have no neighbour.

use super::best_route::BestRoute;
use super::{Registration, Suppression};

pub(super) const STRATEGY: Registration = Registration {
    version: 5,
    floods: true,
    suppression: Suppression::PerUpstream,
    ..Registration::new("multicast", |_| Box::new(BestRoute))
};
