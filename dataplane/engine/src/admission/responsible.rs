use super::{Admission, Candidate, Random};

/// Only the router that a name's hash picks keeps it (Saino et al., *Hash-routing Schemes for
/// Information Centric Networking*).
#[derive(Debug)]
pub(crate) struct Responsible;

impl Admission for Responsible {
    fn admit(&self, candidate: Candidate, _: &mut Random) -> bool {
        candidate.responsible
    }
}
