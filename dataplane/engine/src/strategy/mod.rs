//! Forwarding strategies: which of its next hops an Interest goes to.
//!
//! A strategy puts the next hops in order. The pipeline then asks the first, and the next when that
//! one sends a Nack or the consumer asks again. `docs/develop/extending.md` says how to add one.

mod suppression;

use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

use cairn_tables::{FaceId, Prefixes, Strategy};

pub use self::suppression::{Backoff, Suppression};
use crate::admission::Random;
use crate::containers::Slot;
use crate::pit::{OutRecord, Pit};
use crate::{EngineConfig, Time};

/// Declares each module, and lists its `STRATEGY`.
macro_rules! register {
    ($($module:ident,)*) => {
        $(mod $module;)*
        /// Every forwarding strategy. The shared tables name one by its position here.
        pub const FORWARDING_STRATEGIES: &[Registration] = &[$($module::STRATEGY),*];
    };
}

// The positions are part of the tables' format, so a new strategy comes last.
register! {
    best_route,
    multicast,
    random,
    asf,
    access,
    self_learning,
}

/// What a strategy does. Each worker has one instance for all prefixes, which must not allocate, lock or wait.
pub(crate) trait Forwarding: Send + fmt::Debug {
    /// Puts the usable next hops in order, best first. They come cheapest first, and there may be
    /// none. NFD's `afterReceiveInterest`.
    fn order(&mut self, interest: &Pending, next_hops: &mut [FaceId], random: &mut Random);

    /// A new Interest has gone to the first next hop. Returns another one to ask as well.
    fn probe(&mut self, _interest: &Pending, _next_hops: &[FaceId]) -> Option<FaceId> {
        None
    }

    /// With [`Registration::has_favourites`], the face to ask alone for this name, and how long to
    /// wait for it. It is passed over unless it is a usable next hop.
    fn favourite(&mut self, _interest: &Pending, _name: &Prefixes) -> Option<(FaceId, Duration)> {
        None
    }

    /// Data of this name has come from `face`. NFD's `beforeSatisfyInterest`.
    fn on_data(
        &mut self,
        _interest: &Pending,
        _name: &Prefixes,
        _face: FaceId,
        _asked: OutRecords<'_>,
    ) {
    }

    /// `face` has sent a Nack. NFD's `afterReceiveNack`.
    fn on_nack(&mut self, _interest: &Pending, _face: FaceId) {}

    /// `face` has not answered before the Interest expired, or before the consumer asked again.
    fn on_timeout(&mut self, _interest: &Pending, _face: FaceId) {}
}

/// What a strategy is told of an Interest.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pending {
    /// The hash of its name. Each router has another key for it.
    #[allow(dead_code, reason = "it is for strategies that spread names over next hops")]
    pub name: u64,
    /// The hash of the prefix of its FIB entry.
    pub route: u64,
    /// The values of the strategy's [`Registration::parameters`].
    pub parameters: [u32; 3],
    pub now: Time,
}

/// The faces that an Interest has been sent to.
#[derive(Clone, Copy)]
pub(crate) struct OutRecords<'a>(pub &'a Pit, pub Slot);

impl OutRecords<'_> {
    pub fn iter(&self) -> impl Iterator<Item = &(FaceId, OutRecord)> {
        self.0.out_records(self.1)
    }
}

/// How a strategy is named and made.
#[derive(Debug)]
pub struct Registration {
    /// As in `/localhost/nfd/strategy/<name>/v=<version>`.
    pub name: &'static str,
    /// That of NFD's strategy of this name, or else 1.
    pub version: u64,
    /// At most three. The default of a third is zero, which keeps the tables' records short.
    pub parameters: &'static [Parameter],
    /// Says what is wrong with the values given for them, taken together.
    pub check: fn([Option<u64>; 3]) -> Result<(), &'static str>,
    /// Which retransmissions are held back.
    pub suppression: Suppression,
    /// Every next hop is asked at once, also one that appears later, and no Nack is passed on.
    pub floods: bool,
    /// Every next hop is asked unless the strategy has a favourite, or once that is late. Nacks are
    /// ignored, and no NoRoute is sent.
    pub has_favourites: bool,
    /// Every next hop is asked, and with none, every other host. Routes are learnt from the answers.
    pub learns: bool,
    /// Called once for each engine, and the only place where a strategy may allocate.
    make: fn(&EngineConfig) -> Box<dyn Forwarding>,
}

/// A number that may follow a strategy's name, as the component `<name>~<value>`.
#[derive(Debug)]
#[expect(missing_docs, reason = "the names say it")]
pub struct Parameter {
    pub name: &'static str,
    pub default: u32,
    /// Any other value is refused. One above `u32::MAX` counts as that.
    pub range: RangeInclusive<u64>,
}

impl Registration {
    const fn new(name: &'static str, make: fn(&EngineConfig) -> Box<dyn Forwarding>) -> Self {
        Self {
            name,
            version: 1,
            parameters: &[],
            check: |_| Ok(()),
            suppression: Suppression::PerEntry,
            floods: false,
            has_favourites: false,
            learns: false,
            make,
        }
    }

    /// That of a strategy in the tables.
    pub fn of(strategy: Strategy) -> &'static Self {
        &FORWARDING_STRATEGIES[Choice::from(strategy).position()]
    }
}

/// An instance of each strategy, by its position.
pub(crate) fn instances(config: &EngineConfig) -> Vec<Box<dyn Forwarding>> {
    FORWARDING_STRATEGIES.iter().map(|it| (it.make)(config)).collect()
}

/// The strategy of a PIT entry. By default it is best-route.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Choice {
    position: u8,
    pub floods: bool,
    pub has_favourites: bool,
    pub learns: bool,
    pub parameters: [u32; 3],
}

impl Choice {
    #[inline]
    pub fn position(self) -> usize {
        self.position.into()
    }

    pub fn suppression(self) -> Suppression {
        FORWARDING_STRATEGIES[self.position()].suppression
    }
}

impl From<Strategy> for Choice {
    /// One that this build does not have counts as best-route.
    #[inline]
    fn from(strategy: Strategy) -> Self {
        let [position, first, second, third, ..] = strategy.words();
        let chosen = |it: &Registration| Self {
            position: position as u8,
            floods: it.floods,
            has_favourites: it.has_favourites,
            learns: it.learns,
            parameters: [first, second, third],
        };
        FORWARDING_STRATEGIES.get(position as usize).map(chosen).unwrap_or_default()
    }
}
