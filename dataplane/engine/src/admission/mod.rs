//! Caching strategies: which of the Data packets that pass a router it keeps.
//!
//! A new strategy is one file here and one line in [`STRATEGIES`].

mod cached_bit;
mod fixed;

use std::fmt;

use rand_xoshiro::Xoshiro256PlusPlus;

type Make = fn() -> Box<dyn Admission>;

/// The first is the default.
const STRATEGIES: &[(&str, Make)] = &[
    ("all", || Box::new(fixed::Fixed(true))),
    ("cachedbit", || Box::new(cached_bit::CachedBit)),
    ("none", || Box::new(fixed::Fixed(false))),
];

/// What is known about a Data packet that somebody asked for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Candidate {
    /// A router upstream holds it.
    pub cached_upstream: bool,
    /// The routers between here and the nearest consumer.
    pub routers_downstream: u8,
}

pub(crate) trait Admission: Send + fmt::Debug {
    fn admit(&mut self, candidate: Candidate, random: &mut Xoshiro256PlusPlus) -> bool;
}

/// A caching strategy, by name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Caching(usize);

impl Caching {
    /// The names of all strategies.
    pub fn names() -> impl Iterator<Item = &'static str> + Clone {
        STRATEGIES.iter().map(|(name, _)| *name)
    }

    /// The strategy with this name.
    pub fn named(name: &str) -> Option<Self> {
        Self::names().position(|known| known == name).map(Self)
    }

    /// This strategy's name.
    pub fn name(self) -> &'static str {
        STRATEGIES[self.0].0
    }

    pub(crate) fn make(self) -> Box<dyn Admission> {
        STRATEGIES[self.0].1()
    }
}
