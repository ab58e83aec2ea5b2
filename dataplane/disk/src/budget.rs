//! How much the log may hold, and how much may be written to it.

use std::time::Duration;

use cairn_engine::Time;

/// The most that `bytes_per_day` lets be written at once is its share of this time.
pub(crate) const BURST: Duration = Duration::from_secs(3600);
const DAY: Duration = Duration::from_secs(86_400);
const SEGMENTS: u64 = 64;
const MIN_SEGMENT: u64 = 64 << 10;

#[derive(Debug)]
pub(crate) struct Budget {
    /// What the config allows, or less after the file system has been full.
    pub bytes: u64,
    pub segment_bytes: u64,
    pub max_files: usize,
    configured: u64,
}

impl Budget {
    pub fn new(configured: u64, max_files: usize) -> Self {
        Self { bytes: configured, segment_bytes: MIN_SEGMENT, max_files, configured }
    }

    pub fn is_cramped(&self) -> bool {
        self.bytes < self.configured
    }

    /// `room` is what the log takes, and what the file system has left. `is_full` if a write has
    /// just found none.
    pub fn follow(&mut self, room: u64, is_full: bool) {
        let fitting = room / 16 * 15;
        if is_full {
            self.bytes = fitting.min(self.bytes / 16 * 15);
        } else if fitting >= self.configured || fitting > self.bytes / 4 * 5 {
            self.bytes = fitting.min(self.configured).max(self.bytes);
        }
        let segments = SEGMENTS.min(self.max_files as u64 / 2).max(1);
        self.segment_bytes = (self.bytes.min(room) / segments).max(MIN_SEGMENT);
    }
}

/// A token bucket of bytes.
#[derive(Debug)]
pub(crate) struct Allowance {
    per_second: f64,
    left: f64,
    at: Time,
}

impl Allowance {
    /// `recent` bytes have been written in the last [`BURST`].
    pub fn new(per_day: u64, recent: u64, now: Time) -> Self {
        let per_second = per_day as f64 / DAY.as_secs_f64();
        Self {
            per_second,
            left: (per_second * BURST.as_secs_f64() - recent as f64).max(0.0),
            at: now,
        }
    }

    pub fn has_any(&mut self, now: Time) -> bool {
        let earned = (now - std::mem::replace(&mut self.at, now)).as_secs_f64() * self.per_second;
        self.left = (self.left + earned).min(self.per_second * BURST.as_secs_f64());
        self.left > 0.0
    }

    pub fn spend(&mut self, bytes: usize) {
        self.left -= bytes as f64;
    }
}
