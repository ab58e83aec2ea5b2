//! The router's own model of LRU, and how large a sample of the names the workers take for it.

use std::time::{Duration, Instant};

use cairn_exchange::{ShadowLru, Tally};
use cairn_tables::{SampledRequest, Samples};

/// The model has no more names than this.
const MAX_NAMES: usize = 1 << 16;
/// Samples a second. More are taken only where a smaller sample would leave the model less room than
/// `FEWEST_NAMES`, and never more than four times as many.
const MAX_RATE: f64 = 20_000.0;
const FEWEST_NAMES: u64 = 512;
/// The rate is judged over this time. The sample grows again after it has been too small for `CALM`.
const SPAN: Duration = Duration::from_secs(1);
const CALM: Duration = Duration::from_secs(60);
const MAX_LEVEL: u8 = 24;

pub(super) struct Shadow {
    lru: ShadowLru,
    pub level: u8,
    /// The samples since then, lost ones included.
    rate: (Instant, u64),
    /// When the sample last had to be as small as it is.
    needed: Instant,
    /// In this turn: the samples, and the misses among them.
    turn: [u64; 2],
}

impl Shadow {
    pub fn new(is_late: bool, now: Instant) -> Self {
        Self { lru: ShadowLru::new(is_late), level: 0, rate: (now, 0), needed: now, turn: [0; 2] }
    }

    pub fn request(&mut self, it: SampledRequest) {
        if it.hash <= Samples::limit(self.level) {
            let is_hit = self.lru.request(it.hash, [it.at_ms, it.max_age_ms], it.is_hit);
            self.turn = [self.turn[0] + 1, self.turn[1] + u64::from(!is_hit)];
        }
    }

    /// Ends a turn in which `lost` samples found no room, and adds its misses to `tally`.
    pub fn end_turn(&mut self, tally: &mut Tally, lost: u64, capacity: u64, now: Instant) {
        let [taken, misses] = std::mem::take(&mut self.turn);
        let weight = f64::from(self.level).exp2() * (taken + lost) as f64 / taken.max(1) as f64;
        (0..misses).for_each(|_| tally.add_lru_miss(weight));
        self.rate.1 += taken + lost;
        if lost > 0 || self.rate.0 + SPAN <= now {
            let (since, count) = std::mem::replace(&mut self.rate, (now, 0));
            let rate = count as f64 / (now - since).max(SPAN / 5).as_secs_f64();
            let least = self.least_level(rate, capacity, 1.0);
            if self.least_level(rate, capacity, 0.5) >= self.level {
                self.needed = now;
            }
            if least > self.level {
                self.level = least;
            } else if self.needed + CALM <= now {
                (self.level, self.needed) = (self.least_level(rate, capacity, 0.5), now);
            }
        }
        self.lru.resize(capacity, self.level);
    }

    /// The lowest level that keeps within this fraction of the limits.
    fn least_level(&self, rate: f64, capacity: u64, fraction: f64) -> u8 {
        let fits = |&level: &u8| {
            let growth = (f64::from(self.level) - f64::from(level)).exp2();
            let most =
                if capacity >> (level + 1) < FEWEST_NAMES { 4.0 * MAX_RATE } else { MAX_RATE };
            let is_small = capacity >> level <= MAX_NAMES as u64
                || self.lru.entries() as f64 * growth <= MAX_NAMES as f64 * fraction;
            is_small && rate * growth <= most * fraction
        };
        (0..MAX_LEVEL).find(fits).unwrap_or(MAX_LEVEL)
    }
}

#[cfg(test)]
mod tests {
    use std::num::NonZeroUsize;

    use cairn_tables::greedy::mix;
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn the_estimate_from_a_sample_is_close_to_a_whole_lru_cache() {
        // Requests a second, and the level that they lead to.
        for (rate, capacity, level) in [(10_000, 1000, 0), (500_000, 65_536, 5), (300_000, 200, 2)]
        {
            let (mut random, mut now) = (Xoshiro256PlusPlus::seed_from_u64(rate), Instant::now());
            let (mut shadow, mut tally) = (Shadow::new(false, now), Tally::default());
            let (mut whole, mut misses) =
                (lru::LruCache::new(NonZeroUsize::new(capacity).unwrap()), 0.0);
            shadow.end_turn(&mut tally, 0, capacity as u64, now);
            for _ in 0..20 {
                for _ in 0..rate / 5 {
                    // As Zipf's law with an exponent of 0.8, for twenty times the capacity.
                    let hash =
                        mix((random.random::<f64>().powi(5) * 20.0 * capacity as f64) as u64 + 1);
                    misses += f64::from(whole.put(hash, ()).is_none());
                    let (at_ms, max_age_ms) = (0, u32::MAX);
                    shadow.request(SampledRequest {
                        hash,
                        at_ms,
                        max_age_ms,
                        is_hit: false,
                        is_client: true,
                    });
                }
                now += SPAN / 5;
                shadow.end_turn(&mut tally, 0, capacity as u64, now);
            }
            let error = (misses + tally.lru_hits) / (4 * rate) as f64;
            assert!(error.abs() < 0.03 && (level > 0 || error == 0.0), "{error} at {rate}");
            assert_eq!(shadow.level, level);
        }
    }
}
