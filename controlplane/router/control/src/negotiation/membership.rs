//! Who takes part in the negotiation.
//!
//! Each router has a random nonce, and follows the nonces of all others on its map. An epoch is
//! named by the hash of them all. So a router calls a new one by drawing another nonce, and one
//! that joins, leaves or restarts ends the present one without a word.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use cairn_exchange::{Outlet, decode, encode};
use cairn_model::Topology;
use cairn_plan::negotiation::Aim;
use cairn_wire::{DataBuilder, InterestBuilder, NameBuf};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::names::{Subject, prefix};

/// Between Interests for a router's nonce, while nothing happens.
const SLOWEST: Duration = Duration::from_secs(1);
/// The same for each pair of routers, which counts on large maps.
const FOR_A_PAIR: Duration = Duration::from_micros(500);
/// When something happens the pause is halved so often, and then doubles back.
const HALVINGS: u32 = 3;
/// A router is left out if its nonce has not come in so many of the longest pauses.
const PATIENCE: u32 = 4;

/// Routers talk only to those with the same terms: whether they run `fin`, and its radius.
type Terms = (bool, Option<u32>);

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Call {
    nonce: u64,
    terms: Terms,
}

struct Other {
    router: String,
    call: Option<Call>,
    /// When it came onto the map.
    since: Instant,
    asked: Option<Instant>,
    halvings: u32,
}

pub(super) struct Membership {
    router: String,
    pub prefix: NameBuf,
    own: Call,
    /// The nonce that others have said they know, and wait to see replaced.
    known: Option<u64>,
    /// By prefix.
    others: BTreeMap<NameBuf, Other>,
    /// When a nonce last came or went.
    changed: Option<Instant>,
    random: Xoshiro256PlusPlus,
}

impl Membership {
    pub fn new(router: &str, aim: Aim, seed: u64) -> Self {
        let terms = if let Aim::FairGains(radius) = aim { (true, radius) } else { (false, None) };
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self {
            router: router.into(),
            prefix: prefix(router),
            own: Call { nonce: random.next_u64().max(1), terms },
            known: None,
            others: BTreeMap::new(),
            changed: None,
            random,
        }
    }

    /// Calls a new epoch.
    pub fn call(&mut self, now: Instant) {
        self.own.nonce = self.random.next_u64().max(1);
        self.changed = Some(now);
    }

    /// Asks again soon, since there are signs of a nonce that has not come.
    pub fn hurry(&mut self) {
        self.others.values_mut().for_each(|other| other.halvings = HALVINGS);
    }

    pub fn on_map(&mut self, topology: &Topology, now: Instant) {
        let mut before = std::mem::take(&mut self.others);
        let routers = topology.routers().map(|it| topology.name(it));
        for router in routers.filter(|&router| router != self.router) {
            let other = before.remove(&prefix(router)).unwrap_or_else(|| Other {
                router: router.into(),
                call: None,
                since: now,
                asked: None,
                halvings: HALVINGS,
            });
            self.others.insert(prefix(router), other);
        }
        self.changed.get_or_insert(now);
        // Should it come back with the same nonce, no epoch's name may be used again.
        if before.values().any(|gone| gone.call.is_some()) {
            self.call(now);
        }
    }

    pub fn on_interest(&mut self, known: u64, out: &mut Outlet<'_>) {
        if known == self.own.nonce {
            self.known = Some(known);
        } else {
            let name = Subject::Call(known).name(&self.prefix);
            out.put(DataBuilder::new(name.as_name(), &encode(&self.own)));
        }
    }

    pub fn on_data(&mut self, prefix: &NameBuf, known: u64, content: &[u8], now: Instant) {
        let (Some(other), Some(call)) = (self.others.get_mut(prefix), decode::<Call>(content))
        else {
            return;
        };
        if known == other.call.map_or(0, |it| it.nonce) && known != call.nonce {
            if call.terms != self.own.terms && other.call.is_none_or(|it| it.terms != call.terms) {
                let router = &other.router;
                tracing::warn!(
                    "`{router}` has another `algorithm` or `radius`, and is left out of the negotiation"
                );
            }
            (other.call, other.asked, self.changed) = (Some(call), None, Some(now));
        }
    }

    fn slowest(&self) -> Duration {
        SLOWEST.max(FOR_A_PAIR * (self.others.len() as u32).pow(2))
    }

    /// Sends what is due, and returns when to call again.
    pub fn drive(&mut self, now: Instant, out: &mut Outlet<'_>) -> Option<Instant> {
        if let Some(known) = self.known.take_if(|known| *known != self.own.nonce) {
            self.on_interest(known, out);
        }
        let slowest = self.slowest();
        let due = self.others.iter_mut().map(|(prefix, other)| {
            let due =
                |it: &Other| it.asked.map_or(now, |asked| asked + slowest / (1 << it.halvings));
            if due(other) <= now {
                let name = Subject::Call(other.call.map_or(0, |it| it.nonce)).name(prefix);
                let interest = InterestBuilder::new(name.as_name()).must_be_fresh(true);
                out.express(interest.lifetime_ms(slowest.as_millis() as u64 * 5 / 2));
                if other.asked.replace(now).is_some() && other.call.is_some() {
                    other.halvings = other.halvings.saturating_sub(1);
                } else if now > other.since + slowest * PATIENCE && other.call.is_none() {
                    other.halvings = 0;
                }
            }
            due(other)
        });
        due.min()
    }

    /// When the next epoch can begin, if the membership has changed. Nonces often change together.
    pub fn closes(&self) -> Option<Instant> {
        let unheard = self.others.values().filter(|other| other.call.is_none());
        let waits = unheard.map(|other| other.since + self.slowest() * PATIENCE);
        Some(waits.fold(self.changed? + self.slowest() / 25, Instant::max))
    }

    /// The name of the epoch, and its routers in their order.
    pub fn close(&mut self) -> (u64, Vec<String>) {
        self.changed = None;
        let heard = self.others.values().filter_map(|other| Some((&other.router, other.call?)));
        let members = heard.filter(|it| it.1.terms == self.own.terms);
        let members = BTreeMap::from_iter(members.chain([(&self.router, self.own)]));
        (xxh3_64(&encode(&members)), members.into_keys().cloned().collect())
    }
}
