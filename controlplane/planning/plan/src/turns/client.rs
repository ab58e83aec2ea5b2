//! A router's part in other routers' turns. It sees its own demand and costs, and what holders
//! announce.

use std::ops::Range;

use crate::nearest::Nearest;
use crate::problem::Copies;
use crate::vector::max;

/// Chunks of one object that the same other routers hold.
#[derive(Clone, Debug)]
pub(crate) struct Run {
    pub object: usize,
    pub chunks: Range<u32>,
}

pub(crate) struct Client {
    /// To each holder.
    costs: Vec<f32>,
    /// For each object, the rate and the cost to the origin.
    demand: Vec<(f32, f32)>,
    /// For each object, the sources of its first chunk.
    nearest: Vec<Nearest>,
}

impl Client {
    pub fn new(costs: Vec<f32>, demand: Vec<(f32, f32)>, announced: &Copies) -> Self {
        let nearest = demand.iter().zip(announced).map(|(&(_, miss), copies)| {
            Nearest::among(copies.iter().map(|copy| copy.0), &costs, miss)
        });
        Self { nearest: nearest.collect(), costs, demand }
    }

    /// Takes note of who now holds an object.
    pub fn hear(&mut self, object: usize, copies: &[(u32, u32)]) {
        let holders = copies.iter().map(|copy| copy.0);
        self.nearest[object] = Nearest::among(holders, &self.costs, self.demand[object].1);
    }

    /// What a chunk at `holder` would save this router: first for each object's first chunk, then
    /// for each of the `later` runs.
    pub fn quote(&self, holder: u32, later: &[Run], announced: &Copies, savings: &mut Vec<f32>) {
        let cost = self.costs[holder as usize];
        let saving = |rate: f32, nearest: &Nearest| rate * max(nearest.without(holder) - cost, 0.0);
        savings.clear();
        savings.extend(self.demand.iter().zip(&self.nearest).map(|(it, near)| saving(it.0, near)));
        savings.extend(later.iter().map(|Run { object, chunks }| {
            let holders = announced[*object].iter().filter(|copy| copy.1 >= chunks.end);
            let (rate, miss) = self.demand[*object];
            saving(rate, &Nearest::among(holders.map(|copy| copy.0), &self.costs, miss))
        }));
    }
}
