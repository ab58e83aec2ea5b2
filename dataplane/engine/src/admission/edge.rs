use super::{Admission, Candidate, Random, Strategy};

pub(super) const STRATEGIES: &[Strategy] = &[Strategy::new("edge", |_| Box::new(Edge))];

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
