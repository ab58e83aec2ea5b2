//! The queue of Dijkstra's algorithm.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Nodes by distance. Floats that are not negative sort as their bits do.
#[derive(Default)]
pub(crate) struct Frontier(BinaryHeap<Reverse<(u64, usize)>>);

impl Frontier {
    pub fn starting_at(node: usize) -> Self {
        let mut frontier = Self(BinaryHeap::with_capacity(64));
        frontier.push(0.0, node);
        frontier
    }

    #[inline]
    pub fn push(&mut self, distance: f64, node: usize) {
        self.0.push(Reverse((distance.abs().to_bits(), node)));
    }

    #[inline]
    pub fn pop(&mut self) -> Option<(f64, usize)> {
        self.0.pop().map(|Reverse((bits, node))| (f64::from_bits(bits), node))
    }
}
