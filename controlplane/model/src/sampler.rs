//! Draws requests from a demand.

use rand::distr::weighted::WeightedIndex;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{Demand, ObjectId, RouterId};

/// An endless stream of independent requests, each a client's router and a whole object.
#[derive(Clone, Debug)]
pub struct Sampler<'a> {
    demand: &'a Demand,
    weights: WeightedIndex<f64>,
    random: Xoshiro256PlusPlus,
}

impl Demand {
    /// Requests at this demand's rates. The same seed gives the same requests.
    pub fn sampler(&self, seed: u64) -> Sampler<'_> {
        let weights = match &self.table {
            Some(table) => WeightedIndex::new(table.by_router.iter().map(|entry| entry.rate)),
            None => {
                WeightedIndex::new(self.ranking().iter().map(|&object| self.popularity(object)))
            }
        };
        Sampler {
            demand: self,
            weights: weights.expect("rates are positive and add up to one"),
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
        }
    }
}

impl Iterator for Sampler<'_> {
    type Item = (RouterId, ObjectId);

    fn next(&mut self) -> Option<Self::Item> {
        let drawn = self.random.sample(&self.weights);
        Some(match &self.demand.table {
            Some(table) => (table.by_router[drawn].router, table.by_router[drawn].object),
            None => {
                let clients = self.demand.clients();
                let client = clients[self.random.random_range(0..clients.len())];
                (client, self.demand.ranking()[drawn])
            }
        })
    }
}
