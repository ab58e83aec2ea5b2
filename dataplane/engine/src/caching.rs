//! Caching strategies by name, and their options.

use std::time::Duration;

use crate::admission::{ALL, Admission, CachingStrategy, REGISTERED};

fn strategies() -> impl Iterator<Item = &'static CachingStrategy> + Clone {
    REGISTERED.iter().copied().flatten()
}

/// Where an Interest looks for a copy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Search {
    /// On its way to the origin.
    Path,
    /// Also at the neighbours whose digests show one.
    Neighbours,
    /// At the one router that the name's hash picks.
    Hash,
}

/// Which packet leaves a full store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Eviction {
    /// The least recently used.
    Lru,
    /// The oldest.
    Fifo,
    /// The least often used, with dynamic ageing.
    Lfu,
    /// Any.
    Random,
    /// The first that a hand, moving from old to new, finds unused since its last pass.
    Sieve,
    /// The one with the least size times popularity times distance from its producer.
    Utility,
    /// S3-FIFO: mostly a new packet that has not been used while it passed a small queue.
    S3Fifo,
    /// ARC: the least recently used of one of two lists, whose lengths adapt.
    Arc,
    /// W-TinyLFU: a new packet, unless it is asked for more often than an old one.
    TinyLfu,
}

/// Which router of a path takes the one copy that the cached bit allows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CachedBitVersion {
    /// The one d stores from the consumer, with probability 1/d.
    Spread,
    /// The first that the Data reaches.
    First,
    /// That one, and the consumer's own router takes another.
    Edge,
}

/// A caching strategy with its options. Each strategy reads only its own.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Caching {
    strategy: &'static CachingStrategy,
    /// In place of the strategy's own.
    pub eviction: Option<Eviction>,
    /// For `cachedbit`, `hectic` and `nbsc`.
    pub cached_bit: CachedBitVersion,
    /// With which `bernoulli` keeps a packet.
    pub probability: f64,
    /// T_tw of `probcache`.
    pub time_window: f64,
    /// This router's betweenness, for `cl4m`.
    pub centrality: f64,
    /// Measured popularity halves after this many times the store's capacity in Interests.
    pub half_life: f64,
    /// The links that a digest crosses.
    pub radius: u8,
    /// The fraction of absent names that a digest of a full store shows as present.
    pub false_positives: f64,
    /// The longest time between two digests.
    pub refresh: Duration,
    /// A digest is also sent once this fraction of the stored packets is newer than the last one.
    pub refresh_change: f64,
    /// How long others use a digest. By default, three times `refresh`.
    pub expiry: Option<Duration>,
}

impl Default for Caching {
    fn default() -> Self {
        Self {
            strategy: &ALL,
            eviction: None,
            cached_bit: CachedBitVersion::Spread,
            probability: 0.2,
            time_window: 10.0,
            centrality: 0.0,
            half_life: 32.0,
            radius: 1,
            false_positives: 0.01,
            refresh: Duration::from_secs(1),
            refresh_change: 0.1,
            expiry: None,
        }
    }
}

impl Caching {
    /// The names of all strategies.
    pub fn names() -> impl Iterator<Item = &'static str> + Clone {
        strategies().map(|it| it.name)
    }

    /// The strategy with this name, and the default options.
    pub fn named(name: &str) -> Option<Self> {
        Self::default().with_strategy(name)
    }

    /// The strategy with this name, and the options of this one.
    pub fn with_strategy(self, name: &str) -> Option<Self> {
        Some(Self { strategy: strategies().find(|it| it.name == name)?, ..self })
    }

    /// This strategy's name.
    pub fn name(&self) -> &'static str {
        self.strategy.name
    }

    /// Where this strategy looks for copies.
    #[inline]
    pub fn search(&self) -> Search {
        self.strategy.search
    }

    /// The eviction in force.
    pub fn evicts(&self) -> Eviction {
        self.eviction.unwrap_or(self.strategy.eviction)
    }

    pub(crate) fn admission(&self) -> Box<dyn Admission> {
        (self.strategy.make)(self)
    }
}
