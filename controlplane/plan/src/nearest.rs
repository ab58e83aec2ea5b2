//! An asker's two nearest sources of an object, from which the worth of any one copy follows.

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
