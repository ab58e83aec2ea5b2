//! Heterogeneous n-chunking: the thesis's Algorithm 7.
//!
//! The loop over ends is outermost, so that only one column of the table Y exists at a time and
//! memory does not grow with the square of the pieces.
//!
//! Algorithm 7's inner loop starts at 0 here, so that the first chunk can be one piece.

use super::distance::Columns;
use super::{Level, Profile};
use crate::Watch;

/// Of chunks times pieces. Each takes 12 bytes.
const MAX_CELLS: u64 = 25_000_000;
/// Of the innermost loop, which is a few minutes' worth.
const MAX_STEPS: u64 = 100_000_000_000;

/// The best cuts for every number of chunks up to a limit.
pub(super) struct Optimal {
    /// X′: for n + 1 chunks that end at an edge, the edge where the last one starts.
    last_starts: Vec<Vec<u32>>,
}

impl Optimal {
    pub fn most_chunks(profile: &Profile) -> usize {
        let pieces = profile.pieces() as u64;
        pieces.min(MAX_CELLS / pieces).min(2 * MAX_STEPS / (pieces * pieces)) as usize
    }

    pub fn new(profile: &Profile, level: Level, chunks: usize, watch: Watch<'_>) -> Self {
        let (pieces, columns) = (profile.pieces(), Columns::new(profile, level));
        // X: the least distance with n + 1 chunks that end at an edge.
        let mut least = vec![vec![f64::INFINITY; pieces + 1]; chunks];
        let mut last_starts = vec![vec![0; pieces + 1]; chunks];
        let progress = watch("possible chunks", pieces as u64 * (pieces as u64 + 1) / 2);
        for end in 1..=pieces {
            let column = columns.ending_at(end);
            least[0][end] = column[0];
            for before in 1..chunks.min(end) {
                // The earlier chunks may have one piece each, which the printed loop rules out.
                let (earlier, mut best) = (&least[before - 1][..end], (f64::INFINITY, before));
                let mut start = before;
                while start < end {
                    let distance = earlier[start] + column[start];
                    if distance < best.0 {
                        best = (distance, start);
                    }
                    start += 1;
                }
                (least[before][end], last_starts[before][end]) = (best.0, best.1 as u32);
            }
            progress(end as u64);
        }
        Self { last_starts }
    }

    /// The chunks' edges, first and last included.
    pub fn cuts(&self, chunks: usize) -> Vec<usize> {
        let mut cuts = vec![self.last_starts[0].len() - 1; chunks + 1];
        for chunk in (0..chunks).rev() {
            cuts[chunk] = self.last_starts[chunk][cuts[chunk + 1]] as usize;
        }
        cuts
    }
}
