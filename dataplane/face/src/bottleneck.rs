//! The queue in front of a link of limited bandwidth.
//!
//! It holds no frame. It is only the time at which the link will be free, so all workers share one
//! without a lock, and each keeps its own frames until the time that it was given.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use cairn_engine::Time;
use cairn_tables::{Discipline, Shaping};

pub(crate) const NS_PER_MS: f64 = 1e6;

// Random early detection, after Floyd and Jacobson, with waits in place of lengths.
/// The weight of one frame's wait in the average: w_q.
const WEIGHT: f64 = 0.002;
/// As fractions of the longest wait, the averages at which drops begin and reach `MOST_EARLY`.
const THRESHOLDS: [f64; 2] = [1.0 / 6.0, 0.5];
const MOST_EARLY: f64 = 0.1;

#[derive(Debug, Default)]
pub(crate) struct Bottleneck {
    free_at: AtomicU64,
    /// The bits of the average wait. Workers that race here lose one sample of it.
    average: AtomicU64,
    since_drop: AtomicU64,
}

fn ns_per_byte(shaping: &Shaping) -> Option<f64> {
    Some(8000.0 / shaping.bandwidth_mbps?)
}

impl Bottleneck {
    /// When a frame will have left, unless it is dropped. `chance` is uniform from 0 to 1.
    pub fn admit(&self, shaping: &Shaping, bytes: usize, now: Time, chance: f64) -> Option<Time> {
        let Some(ns_per_byte) = ns_per_byte(shaping) else { return Some(now) };
        let (takes, longest) = (ns_per_byte * bytes as f64, shaping.queue_ms * NS_PER_MS);
        if shaping.queue == Discipline::Red && self.drops_early(now, takes, longest, chance) {
            return None;
        }
        let end = |free_at: u64| {
            let start = free_at.max(now.0);
            ((start - now.0) as f64 <= longest).then(|| start.saturating_add(takes.round() as u64))
        };
        self.free_at.fetch_update(Relaxed, Relaxed, end).ok().and_then(end).map(Time)
    }

    fn drops_early(&self, now: Time, takes: f64, longest: f64, chance: f64) -> bool {
        let wait = self.free_at.load(Relaxed) as f64 - now.0 as f64;
        // An idle link counts as the frames that it could have sent, none of which waited.
        let kept = (1.0 - WEIGHT).powf(1.0 + (-wait).max(0.0) / takes);
        let average = kept * f64::from_bits(self.average.load(Relaxed)) + WEIGHT * wait.max(0.0);
        self.average.store(average.to_bits(), Relaxed);
        let [low, high] = THRESHOLDS.map(|fraction| fraction * longest);
        let base = match average {
            _ if average <= low || wait <= 0.0 => 0.0,
            _ if average < high => MOST_EARLY * (average - low) / (high - low),
            // It goes on rising gently, rather than dropping all at once.
            _ => MOST_EARLY + (1.0 - MOST_EARLY) * (average - high) / (longest - high),
        };
        // The chance grows with each frame that passes, which spaces the drops evenly.
        let passed = self.since_drop.load(Relaxed);
        let drops = chance * (1.0 - passed as f64 * base) < base;
        self.since_drop.store(if drops || base == 0.0 { 0 } else { passed + 1 }, Relaxed);
        drops
    }

    /// The bytes that wait, if the link has a limit.
    pub fn backlog(&self, shaping: &Shaping, now: Time) -> Option<usize> {
        let wait = self.free_at.load(Relaxed).saturating_sub(now.0);
        Some((wait as f64 / ns_per_byte(shaping)?) as usize)
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    /// Offers 1,000-byte frames for 20 s to a link that takes 1 ms for each. Returns how many
    /// passed, and the last one's wait in milliseconds.
    fn offer(queue: Discipline, gap_us: u64) -> (usize, f64) {
        let (link, mut shaping) = (Bottleneck::default(), Shaping::default());
        (shaping.bandwidth_mbps, shaping.queue) = (Some(8.0), queue);
        let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let times = (0..20_000_000 / gap_us).map(|frame| Time(frame * gap_us * 1000));
        let waits = Vec::from_iter(times.filter_map(|now| {
            Some((link.admit(&shaping, 1000, now, random.random())? - now).as_secs_f64())
        }));
        (waits.len(), 1e3 * waits[waits.len() - 1] - 1.0)
    }

    #[test]
    fn a_link_that_keeps_up_drops_nothing() {
        for queue in [Discipline::DropTail, Discipline::Red] {
            assert_eq!(offer(queue, 1250), (16_000, 0.0));
        }
    }

    #[test]
    fn under_overload_drop_tail_stays_full_and_red_stays_short() {
        let (passed, wait) = offer(Discipline::DropTail, 900);
        assert!((20_095..=20_101).contains(&passed) && (99.0..=100.0).contains(&wait));
        // A tenth must go. Even spacing doubles the base chance, so that is halfway up the slope.
        let (passed, wait) = offer(Discipline::Red, 900);
        assert!((19_950..20_060).contains(&passed) && (22.0..45.0).contains(&wait), "{wait}");
    }
}
