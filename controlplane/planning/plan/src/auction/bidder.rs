//! The locating step of one router. It sees its own demand, its own costs and what holders hold.

use crate::problem::FAR;
use crate::vector::{max, min};

/// How much of the latest shortage goes into the direction of a step.
const DEFLECTION: f32 = 0.2;

/// Each list but `costs` has an entry for every chunk of every object.
#[derive(Clone)]
pub(super) struct Bidder {
    /// To each holder.
    costs: Vec<f32>,
    /// The cost to the nearest other holder, which lets a level rise from zero.
    floor: f32,
    rates: Vec<f32>,
    misses: Vec<f32>,
    /// The cost up to which a copy is of use.
    levels: Vec<f32>,
    directions: Vec<f32>,
    pub mean_levels: Vec<f32>,
}

impl Bidder {
    /// `chunks` gives each one's rate, cost to the origin and first level.
    pub fn new(costs: Vec<f32>, chunks: impl Iterator<Item = (f32, f32, f32)>) -> Self {
        let (rates, misses, levels): (Vec<_>, Vec<_>, Vec<_>) = chunks.collect();
        let floor = costs.iter().copied().filter(|&cost| cost > 0.0).fold(1.0, f32::min);
        let (directions, mean_levels) = (vec![0.0; rates.len()], levels.clone());
        Self { costs, floor, rates, misses, levels, directions, mean_levels }
    }

    /// Adds its message to a holder: what it bids for each chunk there.
    #[inline(always)]
    pub fn bid(&self, holder: usize, earnings: &mut [f32]) {
        let cost = self.costs[holder];
        if cost < FAR {
            for ((earned, rate), level) in earnings.iter_mut().zip(&self.rates).zip(&self.levels) {
                *earned += rate * max(level - cost, 0.0);
            }
        }
    }

    /// Raises each level below which there is no copy, and lowers each below which there are
    /// several. `held` has each holder's chunks.
    #[inline(always)]
    pub fn adjust(&mut self, held: &[Vec<u32>], step: f32, novelty: f32) {
        for direction in &mut self.directions {
            *direction += DEFLECTION * (1.0 - *direction);
        }
        for (chunks, &cost) in held.iter().zip(&self.costs) {
            for chunk in chunks.iter().map(|&it| it as usize) {
                self.directions[chunk] -= if cost < self.levels[chunk] { DEFLECTION } else { 0.0 };
            }
        }
        let levels = self.levels.iter_mut().zip(&mut self.mean_levels);
        for (((level, mean), direction), &miss) in
            levels.zip(&mut self.directions).zip(&self.misses)
        {
            // Subnormal numbers are a hundred times slower.
            *direction = if direction.abs() > 1e-20 { *direction } else { 0.0 };
            let stride = step * (*level + min(self.floor, miss));
            *level = min(max(*level + stride * max(*direction, -3.0), 0.0), miss);
            *mean = max(*mean + novelty * (*level - *mean), 1e-20);
        }
    }
}
