//! Draws requests from a demand.

use rand::{RngExt, SeedableRng};
use rand_distr::weighted::WeightedAliasIndex;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{Demand, ObjectId, RouterId};

/// Draws an index in constant time, by Walker's alias method.
pub(crate) type Dice = WeightedAliasIndex<f64>;

pub(crate) fn dice(weights: impl Iterator<Item = f64>) -> Dice {
    Dice::new(weights.collect()).expect("rates are positive and add up to one")
}

/// An endless stream of independent requests, each a client's router and a whole object.
#[derive(Clone, Debug)]
pub struct Sampler<'a> {
    demand: &'a Demand,
    /// For the rows of a table or else the objects, and for the clients.
    dice: &'a [Dice; 2],
    random: Xoshiro256PlusPlus,
}

impl Demand {
    /// Requests at this demand's rates. The same seed gives the same requests.
    pub fn sampler(&self, seed: u64) -> Sampler<'_> {
        let dice = self.dice.get_or_init(|| {
            let first = match &self.table {
                Some(table) => dice(table.by_router.iter().map(|entry| entry.rate)),
                None => dice(self.popularity.iter().copied()),
            };
            [first, dice(self.fractions.iter().copied())]
        });
        Sampler { demand: self, dice, random: Xoshiro256PlusPlus::seed_from_u64(seed) }
    }
}

impl Iterator for Sampler<'_> {
    type Item = (RouterId, ObjectId);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let drawn = self.random.sample(&self.dice[0]);
        Some(match &self.demand.table {
            Some(table) => (table.by_router[drawn].router, table.by_router[drawn].object),
            None => {
                (self.demand.clients()[self.random.sample(&self.dice[1])], ObjectId(drawn as u32))
            }
        })
    }
}
