//! Which of the Data packets that pass a router it keeps.
//!
//! A router without a store is not asked and not counted, so its neighbours act as if they were
//! next to each other. `docs/develop/extending.md` says how to add a strategy.

use std::fmt;

pub(crate) use self::fixed::ALL;
use crate::{Caching, Eviction, Search};

/// Declares each module, and lists its `STRATEGIES`.
macro_rules! register {
    ($($module:ident,)*) => {
        $(mod $module;)*
        pub(crate) const REGISTERED: &[&[CachingStrategy]] = &[$($module::STRATEGIES),*];
    };
}

register! {
    fixed,
    cached_bit,
    edge,
    lcd,
    probcache,
    cl4m,
    bernoulli,
    responsible,
    second,
}

/// Called once for each engine, and the only place where a strategy may allocate.
type Make = fn(&Caching) -> Box<dyn Admission>;

/// A rule of admission, a way to find copies off the path, and a default eviction.
pub(crate) struct CachingStrategy {
    /// Lower-case letters and digits, since that is what readers make of any spelling.
    pub name: &'static str,
    pub make: Make,
    pub search: Search,
    pub eviction: Eviction,
}

impl CachingStrategy {
    const fn new(name: &'static str, make: Make) -> Self {
        Self { name, make, search: Search::Path, eviction: Eviction::Lru }
    }
}

impl PartialEq for CachingStrategy {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl fmt::Debug for CachingStrategy {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name)
    }
}

pub(crate) type Random = rand_xoshiro::Xoshiro256PlusPlus;

/// What is known about a Data packet that somebody asked for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Candidate {
    /// Of its name. Each router has another key for it.
    pub hash: u64,
    /// The cached bit.
    pub cached_upstream: bool,
    /// The stores between here and the nearest consumer.
    pub stores_downstream: u8,
    /// The tallies that came with that consumer's Interest, and with the Data.
    pub tally_downstream: u32,
    pub tally_upstream: u32,
    /// This router's, in packets.
    pub capacity: u32,
    /// Hash routing gives the name to this router.
    pub responsible: bool,
}

pub(crate) trait Admission: Send + fmt::Debug {
    /// Asked once for each packet that answers a pending Interest.
    fn admit(&mut self, candidate: Candidate, random: &mut Random) -> bool;

    /// Whether an answer from the store has the cached bit, or only Data that was just kept.
    fn marks_hits(&self) -> bool {
        true
    }

    /// Whether the store answers Interests that have missed another store on their way.
    fn serves_transit(&self) -> bool {
        true
    }

    /// The tally that an Interest leaves with.
    fn tally_interest(&self, _arrived_with: u32, _capacity: u32) -> u32 {
        0
    }

    /// The tally that Data leaves with.
    fn tally_data(&self, _arrived_with: u32) -> u32 {
        0
    }
}
