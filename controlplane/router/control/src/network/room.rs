//! How many chunks a router offers to plans, when its store has a limit in bytes.

use cairn_wire::MAX_PACKET;

/// The fraction of `store.max_bytes` that plans get. The rest is for the rounding up of blocks and
/// pages, for workers that own more than an even part of the names, and for sizes that drift.
const USABLE: f64 = 0.75;
/// Fewer stored packets say nothing of their size.
const FEWEST: u64 = 32;
/// Each change has the network plan anew. So the size that is assumed stays while the mean is
/// within these multiples of it.
const STEADY: std::ops::RangeInclusive<f64> = 0.8..=1.1;
/// What the store adds to a packet at most, if that is small.
const ROUNDING: f64 = 32.0;

pub(super) struct Room {
    packet_bytes: f64,
}

impl Default for Room {
    fn default() -> Self {
        Self { packet_bytes: MAX_PACKET as f64 }
    }
}

impl Room {
    /// The chunks that fit in `max_bytes`, if they are like the packets that are stored now.
    pub fn chunks(&mut self, max_bytes: usize, [packets, bytes]: [u64; 2]) -> u32 {
        let mean = bytes as f64 / packets as f64;
        if packets >= FEWEST && !STEADY.contains(&(mean / self.packet_bytes)) {
            self.packet_bytes = mean;
        }
        (USABLE * max_bytes as f64 / (self.packet_bytes + ROUNDING)) as u32
    }
}
