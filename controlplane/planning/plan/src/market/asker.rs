//! The locating step of one router. It sees its own demand, its own costs and the holders' offers.

use crate::problem::FAR;
use crate::vector::{LANES, Lanes, blend, max, min, sum};

/// What an asker tells its holders about a page of objects. To a holder at cost d, a chunk is worth
/// `rate` × (`level` − d), if that is positive: η in DICC's eq. 9, and λ in FIN's eq. 9.14.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Bid {
    /// The cost up to which a copy is of use.
    pub level: Lanes,
    pub rate: Lanes,
    /// How far the bid can move in one round, which limits the holders' steps.
    pub stake: Lanes,
    /// The highest level of an object that is asked for.
    pub top: f32,
}

/// A router's own demand for a page of objects.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Demand {
    pub rate: Lanes,
    /// The cost to the origin.
    pub miss: Lanes,
}

/// The routers of the other kind that are within reach, nearest first, each with its cost.
pub(crate) type Neighbours = Vec<(u32, f32)>;

pub(crate) fn neighbours(costs: &[f32]) -> Neighbours {
    let mut all = Vec::from_iter((0..).zip(costs.iter().copied()).filter(|&(_, cost)| cost < FAR));
    all.sort_by(|a, b| a.1.total_cmp(&b.1));
    all
}

/// The cost to the nearest other holder, which lets a level rise from zero.
pub(crate) fn floor(costs: impl Iterator<Item = f32>) -> f32 {
    costs.filter(|&cost| cost > 0.0).fold(1.0, f32::min)
}

/// How far a level can move in one round.
#[inline(always)]
pub(crate) fn stride(level: f32, floor: f32, miss: f32, pace: f32) -> f32 {
    pace * (level + min(floor, miss))
}

#[derive(Clone)]
pub(crate) struct Asker {
    /// For each view.
    sources: Vec<Neighbours>,
    demand: Vec<Demand>,
    floor: f32,
    /// Multiplies the rates.
    pub weight: f32,
    pub bids: Vec<Bid>,
    pub mean_levels: Vec<Lanes>,
}

impl Asker {
    pub fn new(sources: Vec<Neighbours>, demand: Vec<Demand>) -> Self {
        let floor = floor(sources.iter().flatten().map(|&(_, cost)| cost));
        let (bids, mean_levels) =
            (vec![Bid::default(); demand.len()], vec![[0.0; _]; demand.len()]);
        Self { sources, demand, floor, weight: 1.0, bids, mean_levels }
    }

    pub fn meet(&mut self, sources: Vec<Neighbours>) {
        self.sources = sources;
    }

    /// Raises each level while the offers below it add up to less than one copy, and lowers it
    /// while they add up to more. This is the exact proximal step, so it stops at a holder's cost
    /// where a gradient step would swing past it.
    #[inline(always)]
    pub fn bid(&mut self, page: usize, view: usize, offers: &[Lanes], pace: f32, novelty: f32) {
        let (demand, bid) = (&self.demand[page], &mut self.bids[page]);
        let (mut step, mut level) = ([0.0; LANES], [0.0; LANES]);
        for lane in 0..LANES {
            step[lane] = stride(bid.level[lane], self.floor, demand.miss[lane], pace);
            level[lane] = bid.level[lane] + step[lane];
        }
        for group in self.sources[view].chunks(8) {
            if !level.iter().fold(false, |any, &level| any | (level > group[0].1)) {
                break;
            }
            for &(holder, cost) in group {
                let offer = &offers[holder as usize];
                for lane in 0..LANES {
                    level[lane] =
                        max(min(level[lane], cost), level[lane] - step[lane] * offer[lane]);
                }
            }
        }
        for lane in 0..LANES {
            bid.level[lane] = min(level[lane], demand.miss[lane]);
            bid.rate[lane] = self.weight * demand.rate[lane];
            bid.stake[lane] = bid.rate[lane] * step[lane];
        }
        bid.top = bid.level.iter().copied().fold(0.0, max);
        blend(&mut self.mean_levels[page], &bid.level, novelty);
    }

    /// The unweighted cost of a page if fractions at different holders are different chunks.
    #[inline(always)]
    pub fn cost(&self, page: usize, view: usize, offers: &[Lanes], sizes: &Lanes) -> f64 {
        let Demand { rate, miss } = &self.demand[page];
        let (mut missing, mut paid) = ([1.0; LANES], [0.0; LANES]);
        for group in self.sources[view].chunks(8) {
            let open = missing.iter().zip(miss);
            if !open.fold(false, |any, (&left, &miss)| any | (left * miss > 0.0)) {
                break;
            }
            for &(holder, cost) in group {
                let offer = &offers[holder as usize];
                for lane in 0..LANES {
                    let taken = min(missing[lane], offer[lane]);
                    paid[lane] += taken * min(cost, miss[lane]);
                    missing[lane] -= taken;
                }
            }
        }
        sum(&std::array::from_fn(|at| (paid[at] + missing[at] * miss[at]) * rate[at] * sizes[at]))
    }

    /// What its mean bids would pay.
    pub fn paid(&self, sizes: &[Lanes]) -> f64 {
        let pages = self.demand.iter().zip(&self.mean_levels).zip(sizes);
        let paid = pages.map(|((demand, levels), sizes)| {
            sum(&std::array::from_fn(|at| demand.rate[at] * levels[at] * sizes[at]))
        });
        f64::from(self.weight) * paid.sum::<f64>()
    }
}
