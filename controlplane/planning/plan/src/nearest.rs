//! An asker's two nearest sources of an object, from which the worth of any one copy follows.

use std::cmp::Reverse;

/// Stands for the origin among holders.
pub(crate) const ORIGIN: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub(crate) struct Nearest {
    pub costs: [f32; 2],
    pub holders: [u32; 2],
}

impl Nearest {
    /// `costs` are to all holders, and `miss` to the origin.
    pub fn among(holders: impl IntoIterator<Item = u32>, costs: &[f32], miss: f32) -> Self {
        let mut nearest = Self { costs: [miss; 2], holders: [ORIGIN; 2] };
        holders.into_iter().for_each(|holder| nearest.consider(holder, costs[holder as usize]));
        nearest
    }

    pub fn consider(&mut self, holder: u32, cost: f32) {
        if cost < self.costs[0] {
            (self.costs, self.holders) = ([cost, self.costs[0]], [holder, self.holders[0]]);
        } else if cost < self.costs[1] {
            (self.costs[1], self.holders[1]) = (cost, holder);
        }
    }

    /// The cost if `holder` had no copy.
    #[inline]
    pub fn without(&self, holder: u32) -> f32 {
        if self.holders[0] == holder { self.costs[1] } else { self.costs[0] }
    }
}

/// An object's holders, each with its number of chunks, in the order that [`sources`] needs.
pub(crate) fn longest_first(copies: &[(u32, u32)]) -> Vec<(u32, u32)> {
    let mut copies = copies.to_vec();
    copies.sort_unstable_by_key(|copy| Reverse(copy.1));
    copies
}

/// The cost of an asker's nearest source for each run of an object's chunks, and the run's length.
pub(crate) fn sources<T: Copy + Into<f64>>(
    longest_first: &[(u32, u32)],
    size: u32,
    costs: &[T],
    miss: f64,
) -> impl Iterator<Item = (f64, u32)> {
    let copies = longest_first.iter().chain(&[(ORIGIN, 0)]);
    copies.scan((miss, size), |(least, end), &(holder, chunks)| {
        let run = (*least, *end - chunks);
        *least = costs.get(holder as usize).map_or(*least, |&cost| least.min(cost.into()));
        *end = chunks;
        Some(run)
    })
}
