use rand::RngExt;

use super::{Admission, Candidate, Random};

/// Keeps each packet with a fixed probability.
#[derive(Debug)]
pub(crate) struct Bernoulli(pub f64);

impl Admission for Bernoulli {
    fn admit(&self, _: Candidate, random: &mut Random) -> bool {
        random.random::<f64>() < self.0
    }
}
