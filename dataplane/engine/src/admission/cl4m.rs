use super::{Admission, CachingStrategy, Candidate, Random};

pub(super) const STRATEGIES: &[CachingStrategy] =
    &[CachingStrategy::new("cl4m", |it| Box::new(CacheLessForMore::new(it.centrality)))];

/// The most central router between the answer and the consumer keeps the packet, or of equals the
/// one nearest to the consumer (Chai et al., *Cache Less for More in Information-centric
/// Networks*).
///
/// An Interest's tally is the highest rank that it has passed. On the way back, the first router
/// that outranks all below it is the highest of the path.
#[derive(Debug)]
struct CacheLessForMore {
    /// Above zero, and ordered as centrality is.
    rank: u32,
}

impl CacheLessForMore {
    fn new(centrality: f64) -> Self {
        Self { rank: (centrality as f32).abs().to_bits() + 1 }
    }
}

impl Admission for CacheLessForMore {
    fn admit(&mut self, candidate: Candidate, _: &mut Random) -> bool {
        !candidate.cached_upstream && self.rank > candidate.tally_downstream
    }

    fn marks_hits(&self) -> bool {
        false
    }

    fn tally_interest(&self, arrived_with: u32, _: u32) -> u32 {
        arrived_with.max(self.rank)
    }
}
