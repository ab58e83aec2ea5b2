use rand::RngExt;

use super::{Admission, CachingStrategy, Candidate, Random};

pub(super) const STRATEGIES: &[CachingStrategy] =
    &[CachingStrategy::new("probcache", |it| Box::new(ProbCache(it.time_window)))];

/// Keeps a packet the more readily the nearer its consumer is, and the more room the rest of the
/// path has (Psaras et al., *In-Network Cache Management and Resource Allocation for
/// Information-Centric Networks*). It holds the time window.
///
/// An Interest's tally is the capacity that it has passed, and that of Data is the stores.
#[derive(Debug)]
struct ProbCache(f64);

impl Admission for ProbCache {
    fn admit(&mut self, candidate: Candidate, random: &mut Random) -> bool {
        let place = f64::from(candidate.tally_upstream) + 1.0; // x
        let stores = place + f64::from(candidate.stores_downstream); // c
        let capacity = f64::from(candidate.capacity);
        let room = (capacity + f64::from(candidate.tally_downstream)) / (self.0 * capacity);
        random.random::<f64>() < room * (place / stores).powi(stores as i32)
    }

    fn tally_interest(&self, arrived_with: u32, capacity: u32) -> u32 {
        arrived_with.saturating_add(capacity)
    }

    fn tally_data(&self, arrived_with: u32) -> u32 {
        arrived_with.saturating_add(1)
    }
}
