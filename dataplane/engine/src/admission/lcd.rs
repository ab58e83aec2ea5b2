use super::{Admission, Candidate, Random};

/// Each request moves a copy one store closer to its consumer (Laoutaris et al., *The LCD
/// Interconnection of LRU Caches and Its Analysis*).
#[derive(Debug)]
pub(crate) struct LeaveCopyDown;

impl Admission for LeaveCopyDown {
    fn admit(&self, candidate: Candidate, _: &mut Random) -> bool {
        !candidate.cached_upstream
    }

    fn marks_hits(&self) -> bool {
        false
    }
}
