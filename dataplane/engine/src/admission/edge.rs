use super::{Admission, Candidate, Random};

/// A store serves only the consumers that it is the first store of.
#[derive(Debug)]
pub(crate) struct Edge;

impl Admission for Edge {
    fn admit(&self, candidate: Candidate, _: &mut Random) -> bool {
        candidate.stores_downstream == 0
    }

    fn serves_transit(&self) -> bool {
        false
    }
}
