use super::{Admission, CachingStrategy, Candidate, Random};

pub(super) const STRATEGIES: &[CachingStrategy] =
    &[CachingStrategy::new("lcd", |_| Box::new(LeaveCopyDown))];

/// Each request moves a copy one store closer to its consumer (Laoutaris et al., *The LCD
/// Interconnection of LRU Caches and Its Analysis*).
#[derive(Debug)]
struct LeaveCopyDown;

impl Admission for LeaveCopyDown {
    fn admit(&mut self, candidate: Candidate, _: &mut Random) -> bool {
        !candidate.cached_upstream
    }

    fn marks_hits(&self) -> bool {
        false
    }
}
