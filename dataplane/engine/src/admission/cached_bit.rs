use rand::RngExt;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Admission, Candidate};

/// At most one copy on a path (Wang, *Content, Topology and Cooperation in In-network Caching*,
/// section 8.5). Unless a router upstream has one, the router d hops from the consumer keeps the
/// packet with probability 1/d.
#[derive(Debug)]
pub(super) struct CachedBit;

impl Admission for CachedBit {
    fn admit(&mut self, candidate: Candidate, random: &mut Xoshiro256PlusPlus) -> bool {
        let distance = u32::from(candidate.routers_downstream) + 1;
        !candidate.cached_upstream && random.random_ratio(1, distance)
    }
}
