//! Telling two routers with one name from one that restarts.
//!
//! Each life of a router has its own epoch. A life that has been replaced never speaks again,
//! whereas clones outdo each other's adverts by turns.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

const EPOCHS: usize = 8;
/// One return could be an old advert that has come late.
const RETURNS: u32 = 2;

#[derive(Debug)]
struct Lives {
    /// The latest first.
    seen: Vec<u64>,
    returns: u32,
    last: Instant,
}

#[derive(Debug, Default)]
pub(crate) struct Clones(BTreeMap<String, Lives>);

impl Clones {
    /// An advert of the epoch `new` has taken the place of one of the epoch `old`.
    pub fn on_change(&mut self, router: &str, [old, new]: [u64; 2], now: Instant) {
        if old == new {
            return;
        }
        let lives = self.0.entry(router.into());
        let lives = lives.or_insert(Lives { seen: Vec::new(), returns: 0, last: now });
        match lives.seen.contains(&new) {
            true => (lives.returns, lives.last) = (lives.returns.saturating_add(1), now),
            false if lives.returns < RETURNS => lives.last = now,
            false => {}
        }
        lives.seen.retain(|&it| it != old && it != new);
        lives.seen.splice(..0, [new, old]);
        lives.seen.truncate(EPOCHS);
    }

    /// Forgets the names that have been at rest for `calm`.
    pub fn expire(&mut self, calm: Duration, now: Instant) {
        self.0.retain(|_, lives| now < lives.last + calm);
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter(|it| it.1.returns >= RETURNS).map(|it| it.0.as_str())
    }
}
