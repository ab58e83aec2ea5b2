use rand::RngExt;

use super::{Admission, Candidate, Random, Strategy};

pub(super) const STRATEGIES: &[Strategy] =
    &[Strategy::new("bernoulli", |it| Box::new(Bernoulli(it.probability)))];

/// Keeps each packet with a fixed probability.
#[derive(Debug)]
struct Bernoulli(f64);

impl Admission for Bernoulli {
    fn admit(&mut self, _: Candidate, random: &mut Random) -> bool {
        random.random::<f64>() < self.0
    }
}
