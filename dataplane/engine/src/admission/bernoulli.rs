use rand::RngExt;

use super::{Admission, CachingStrategy, Candidate, Random};

pub(super) const STRATEGIES: &[CachingStrategy] =
    &[CachingStrategy::new("bernoulli", |it| Box::new(Bernoulli(it.probability)))];

/// Keeps each packet with a fixed probability.
#[derive(Debug)]
struct Bernoulli(f64);

impl Admission for Bernoulli {
    fn admit(&mut self, _: Candidate, random: &mut Random) -> bool {
        random.random::<f64>() < self.0
    }
}
