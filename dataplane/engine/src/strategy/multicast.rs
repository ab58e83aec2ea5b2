//! Every next hop is asked, also one that appears while the Interest is pending. Sync protocols
//! rely on that, and on getting no Nack while they have no neighbour.

use super::Registration;
use super::best_route::BestRoute;

pub(super) const STRATEGY: Registration = Registration {
    version: 5,
    floods: true,
    ..Registration::new("multicast", |_| Box::new(BestRoute))
};
