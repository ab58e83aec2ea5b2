//! How many chunks a router offers to plans, whatever limits its store has.

use cairn_config::Config;
use cairn_tables::{Counter, SharedCounters};
use cairn_wire::MAX_PACKET;

/// The fraction of `store.max_bytes` that plans get. The rest is for the rounding up of blocks and
/// pages, for workers that own more than an even part of the names, and for sizes that drift.
const USABLE: f64 = 0.75;
/// The part of `store.disk_bytes` that takes the place of `max_bytes`. So plans get half of a disk,
/// and each byte that passes through the rest has no more than one byte of pins written again.
const DISK: f64 = 2.0 / 3.0;
/// Fewer stored packets say nothing of their size.
const FEWEST: u64 = 32;
/// Each change has the network plan anew. So the size that is assumed stays while the mean is
/// within these multiples of it.
const STEADY: std::ops::RangeInclusive<f64> = 0.8..=1.1;
/// What the store adds to a packet at most, if that is small.
const ROUNDING: f64 = 32.0;

pub(crate) struct Room {
    packet_bytes: f64,
}

impl Default for Room {
    fn default() -> Self {
        Self { packet_bytes: MAX_PACKET as f64 }
    }
}

impl Room {
    /// With `capacity` packets in memory. A disk that fails is not offered.
    pub fn offer(&mut self, config: &Config, capacity: u32, counters: &SharedCounters) -> u32 {
        let stored = || [Counter::Stored, Counter::StoredBytes].map(|it| counters.total(it));
        let in_memory =
            config.store_bytes.map_or(capacity, |bytes| self.chunks(bytes, stored()).min(capacity));
        let disk = config.disk.as_ref().filter(|_| counters.total(Counter::DiskFault) == 0);
        let on_disk = disk.map(|disk| self.chunks((DISK * disk.bytes as f64) as usize, stored()));
        // Beside a disk, pins take only half of the memory.
        on_disk.map_or(in_memory, |on_disk| on_disk.saturating_add(in_memory / 2).max(in_memory))
    }

    /// The chunks that fit in `max_bytes`, if they are like the packets that are stored now.
    fn chunks(&mut self, max_bytes: usize, [packets, bytes]: [u64; 2]) -> u32 {
        let mean = bytes as f64 / packets as f64;
        if packets >= FEWEST && !STEADY.contains(&(mean / self.packet_bytes)) {
            self.packet_bytes = mean;
        }
        (USABLE * max_bytes as f64 / (self.packet_bytes + ROUNDING)) as u32
    }
}
