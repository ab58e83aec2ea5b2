use super::{Admission, CachingStrategy, Candidate, Random};

pub(super) const STRATEGIES: &[CachingStrategy] =
    &[CachingStrategy::new("edge", |_| Box::new(Edge))];

/// A store serves only the consumers that it is the first store of.
#[derive(Debug)]
struct Edge;

impl Admission for Edge {
    fn admit(&mut self, candidate: Candidate, _: &mut Random) -> bool {
        candidate.stores_downstream == 0
    }

    fn serves_transit(&self) -> bool {
        false
    }
}
