//! Caching strategies by name, and their options.
//!
//! A strategy is a rule of admission, a way to find copies off the path, and a default eviction.
//! A new one is a file in `admission` and a line in [`STRATEGIES`].

use std::time::Duration;

use crate::admission::{
    Admission, Bernoulli, CacheLessForMore, CachedBit, Edge, Fixed, LeaveCopyDown, ProbCache,
    Responsible,
};

type Make = fn(&Caching) -> Box<dyn Admission>;

/// The first is the default.
const STRATEGIES: &[(&str, Make, Search, Eviction)] = &[
    ("all", |_| Box::new(Fixed(true)), Search::Path, Eviction::Lru),
    ("cachedbit", |it| Box::new(CachedBit(it.cached_bit)), Search::Path, Eviction::Lru),
    ("hectic", |it| Box::new(CachedBit(it.cached_bit)), Search::Path, Eviction::Utility),
    ("nbsa", |_| Box::new(Fixed(true)), Search::Neighbours, Eviction::Lru),
    ("nbsc", |it| Box::new(CachedBit(it.cached_bit)), Search::Neighbours, Eviction::Lru),
    ("none", |_| Box::new(Fixed(false)), Search::Path, Eviction::Lru),
    ("edge", |_| Box::new(Edge), Search::Path, Eviction::Lru),
    ("lcd", |_| Box::new(LeaveCopyDown), Search::Path, Eviction::Lru),
    ("probcache", |it| Box::new(ProbCache(it.time_window)), Search::Path, Eviction::Lru),
    ("cl4m", |it| Box::new(CacheLessForMore::new(it.centrality)), Search::Path, Eviction::Lru),
    ("bernoulli", |it| Box::new(Bernoulli(it.probability)), Search::Path, Eviction::Lru),
    ("hashrouting", |_| Box::new(Responsible), Search::Hash, Eviction::Lru),
];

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
    strategy: usize,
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
    /// The share of absent names that a digest of a full store shows as present.
    pub false_positives: f64,
    /// The longest time between two digests.
    pub refresh: Duration,
    /// A digest is also sent once this share of the stored packets is newer than the last one.
    pub refresh_change: f64,
    /// How long others use a digest. By default, three times `refresh`.
    pub expiry: Option<Duration>,
}

impl Default for Caching {
    fn default() -> Self {
        Self {
            strategy: 0,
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
        STRATEGIES.iter().map(|row| row.0)
    }

    /// The strategy with this name, and the default options.
    pub fn named(name: &str) -> Option<Self> {
        Self::default().with_strategy(name)
    }

    /// The strategy with this name, and the options of this one.
    pub fn with_strategy(self, name: &str) -> Option<Self> {
        Some(Self { strategy: Self::names().position(|known| known == name)?, ..self })
    }

    /// This strategy's name.
    pub fn name(&self) -> &'static str {
        STRATEGIES[self.strategy].0
    }

    /// Where this strategy looks for copies.
    #[inline]
    pub fn search(&self) -> Search {
        STRATEGIES[self.strategy].2
    }

    /// The eviction in force.
    pub fn evicts(&self) -> Eviction {
        self.eviction.unwrap_or(STRATEGIES[self.strategy].3)
    }

    pub(crate) fn admission(&self) -> Box<dyn Admission> {
        STRATEGIES[self.strategy].1(self)
    }
}
