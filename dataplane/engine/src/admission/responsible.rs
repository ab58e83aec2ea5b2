use super::{Admission, CachingStrategy, Candidate, Random};
use crate::Search;

pub(super) const STRATEGIES: &[CachingStrategy] = &[CachingStrategy {
    search: Search::Hash,
    ..CachingStrategy::new("hashrouting", |_| Box::new(Responsible))
}];

/// Only the router that a name's hash picks keeps it (Saino et al., *Hash-routing Schemes for
/// Information Centric Networking*).
#[derive(Debug)]
struct Responsible;

impl Admission for Responsible {
    fn admit(&mut self, candidate: Candidate, _: &mut Random) -> bool {
        candidate.responsible
    }
}
