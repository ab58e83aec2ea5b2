//! Forwarding strategies: which of its next hops an Interest goes to.
//!
//! A strategy puts the next hops in order. The pipeline then asks the first, and the next when that
//! one sends a Nack or the consumer asks again. `docs/develop/extending.md` says how to add one.

use std::fmt;

use cairn_tables::{FaceId, Strategy};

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

    /// Data has come from `face`. NFD's `beforeSatisfyInterest`.
    fn on_data(&mut self, _interest: &Pending, _face: FaceId, _asked: OutRecords<'_>) {}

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
    pub parameters: [u32; 2],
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
    /// At most two.
    pub parameters: &'static [Parameter],
    /// Every next hop is asked at once, also one that appears later, and no Nack is passed on.
    pub floods: bool,
    /// Called once for each engine, and the only place where a strategy may allocate.
    make: fn(&EngineConfig) -> Box<dyn Forwarding>,
}

/// A number that may follow a strategy's name, as the component `<name>~<value>`.
#[derive(Debug)]
#[expect(missing_docs, reason = "the names say it")]
pub struct Parameter {
    pub name: &'static str,
    pub default: u32,
    /// A lower value counts as this one.
    pub least: u32,
}

impl Registration {
    const fn new(name: &'static str, make: fn(&EngineConfig) -> Box<dyn Forwarding>) -> Self {
        Self { name, version: 1, parameters: &[], floods: false, make }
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
    pub parameters: [u32; 2],
}

impl Choice {
    #[inline]
    pub fn position(self) -> usize {
        self.position.into()
    }
}

impl From<Strategy> for Choice {
    /// One that this build does not have counts as best-route.
    #[inline]
    fn from(strategy: Strategy) -> Self {
        let [position, parameters @ ..] = strategy.words();
        let chosen =
            |it: &Registration| Self { position: position as u8, floods: it.floods, parameters };
        FORWARDING_STRATEGIES.get(position as usize).map(chosen).unwrap_or_default()
    }
}
