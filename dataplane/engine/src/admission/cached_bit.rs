use rand::RngExt;

use super::{Admission, CachingStrategy, Candidate, Random};
use crate::{CachedBitVersion, Eviction, Search};

const CACHED_BIT: CachingStrategy =
    CachingStrategy::new("cachedbit", |it| Box::new(CachedBit(it.cached_bit)));
pub(super) const STRATEGIES: &[CachingStrategy] = &[
    CACHED_BIT,
    CachingStrategy { name: "hectic", eviction: Eviction::Utility, ..CACHED_BIT },
    CachingStrategy { name: "nbsc", search: Search::Neighbours, ..CACHED_BIT },
];

/// At most one copy on a path, after Wang, *Content, Topology and Cooperation in In-network
/// Caching*: sections 8.5 (`Spread`), 4.2 (`First`) and 4.4 (`Edge`).
#[derive(Debug)]
struct CachedBit(CachedBitVersion);

impl Admission for CachedBit {
    fn admit(&mut self, candidate: Candidate, random: &mut Random) -> bool {
        let distance = u32::from(candidate.stores_downstream) + 1;
        match self.0 {
            CachedBitVersion::Spread => {
                !candidate.cached_upstream && random.random_ratio(1, distance)
            }
            CachedBitVersion::First => !candidate.cached_upstream,
            CachedBitVersion::Edge => !candidate.cached_upstream || distance == 1,
        }
    }
}
