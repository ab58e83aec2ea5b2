//! What came of the consumers' requests.

use std::time::{Duration, Instant};

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

/// The chunks that came or failed in one stretch of time.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Interval {
    /// When it began, in seconds from the first request.
    pub at_s: f64,
    /// All of them.
    pub chunks: u64,
    /// Those that came from a cache.
    pub hits: u64,
    /// Those that never came.
    pub failed: u64,
    /// The fraction of hits, if there was any chunk.
    pub byte_hit_rate: Option<f64>,
    /// The chunks that origins sent meanwhile, fills included.
    #[serde(default)]
    pub origin_chunks: u64,
    /// The fraction of `chunks` that origins were spared, if there was any.
    #[serde(default)]
    pub origin_offload: Option<f64>,
}

/// How the wait for a chunk has ended.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fate {
    Hit,
    Miss,
    Wrong,
    Failed,
}

/// Counts of chunks.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tally {
    /// Asked for.
    pub chunks: u64,
    /// Rightly answered, and not by an origin.
    pub hits: u64,
    /// Never answered.
    pub failed: u64,
    /// Answered with other bytes.
    pub wrong: u64,
    /// Interests that were sent again.
    pub retransmissions: u64,
    /// The links that the answered ones would have crossed with no cache.
    pub uncached_hops: u64,
    /// From asking to having, in microseconds.
    pub latency_us: Histogram<u64>,
    /// The same chunks, by when they came or failed.
    pub timeline: Vec<Interval>,
    start: Option<Instant>,
}

impl Default for Tally {
    fn default() -> Self {
        let (chunks, hits, failed, wrong, retransmissions, uncached_hops, timeline, start) =
            Default::default();
        let latency_us = Histogram::new(3).expect("three digits are allowed");
        Self {
            chunks,
            hits,
            failed,
            wrong,
            retransmissions,
            uncached_hops,
            latency_us,
            timeline,
            start,
        }
    }
}

impl Tally {
    /// The fraction of the chunks that came from a cache.
    pub fn hit_rate(&self) -> f64 {
        self.hits as f64 / self.chunks as f64
    }

    /// Within which this fraction of the answered chunks came.
    pub fn latency_ms(&self, fraction: f64) -> Option<f64> {
        let all = &self.latency_us;
        (!all.is_empty())
            .then(|| all.median_equivalent(all.value_at_quantile(fraction)) as f64 / 1e3)
    }

    pub(super) fn begin(&mut self, now: Instant) {
        self.start.get_or_insert(now);
        self.chunks += 1;
    }

    /// `sent` are the chunks that origins have sent since the last call.
    pub(super) fn end(
        &mut self,
        fate: Fate,
        [since, now]: [Instant; 2],
        interval: Duration,
        sent: u64,
    ) {
        let at = (now - self.start.unwrap_or(now)).div_duration_f64(interval) as usize;
        while self.timeline.len() <= at {
            let at_s = (interval * self.timeline.len() as u32).as_secs_f64();
            self.timeline.push(Interval { at_s, ..Interval::default() });
        }
        let (it, hit, failed) = (&mut self.timeline[at], fate == Fate::Hit, fate == Fate::Failed);
        it.chunks += 1;
        it.hits += u64::from(hit);
        it.failed += u64::from(failed);
        it.byte_hit_rate = Some(it.hits as f64 / it.chunks as f64);
        it.origin_chunks += sent;
        it.origin_offload = Some(1.0 - it.origin_chunks as f64 / it.chunks as f64);
        self.hits += u64::from(hit);
        self.failed += u64::from(failed);
        self.wrong += u64::from(fate == Fate::Wrong);
        if !failed {
            _ = self.latency_us.record((now - since).as_micros() as u64);
        }
    }
}
