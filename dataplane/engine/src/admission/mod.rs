//! Which of the Data packets that pass a router it keeps.
//!
//! A router without a store is not asked and not counted, so its neighbours act as if they were
//! next to each other.

mod bernoulli;
mod cached_bit;
mod cl4m;
mod edge;
mod fixed;
mod lcd;
mod probcache;
mod responsible;

use std::fmt;

pub(crate) use self::bernoulli::Bernoulli;
pub(crate) use self::cached_bit::CachedBit;
pub(crate) use self::cl4m::CacheLessForMore;
pub(crate) use self::edge::Edge;
pub(crate) use self::fixed::Fixed;
pub(crate) use self::lcd::LeaveCopyDown;
pub(crate) use self::probcache::ProbCache;
pub(crate) use self::responsible::Responsible;

pub(crate) type Random = rand_xoshiro::Xoshiro256PlusPlus;

/// What is known about a Data packet that somebody asked for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Candidate {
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
    fn admit(&self, candidate: Candidate, random: &mut Random) -> bool;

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
