use super::{Admission, CachingStrategy, Candidate, Random};

pub(super) const STRATEGIES: &[CachingStrategy] =
    &[CachingStrategy::new("second", |_| Box::new(Second { seen: vec![0; SLOTS] }))];

const SLOTS: usize = 1 << 16;

/// Keeps a packet the second time that it passes, so what is wanted only once evicts nothing.
#[derive(Debug)]
struct Second {
    /// The hashes of names that have passed. A newer one displaces an older.
    seen: Vec<u64>,
}

impl Admission for Second {
    fn admit(&mut self, candidate: Candidate, _: &mut Random) -> bool {
        let slot = &mut self.seen[candidate.hash as usize % SLOTS];
        std::mem::replace(slot, candidate.hash) == candidate.hash
    }
}
