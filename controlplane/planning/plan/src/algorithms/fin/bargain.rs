//! The fractional Nash bargain. It is the market's optimum when each router's bids count with one
//! over its gain, so each router steers its own weight towards that.

use super::gains::Stake;
use crate::market::Market;
use crate::problem::Problem;

/// One router's weight, as a logarithm.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Weight {
    pub latest: f64,
    mean: f64,
}

impl Weight {
    pub fn new(stake: &Stake) -> Self {
        let weight = (3.0 / stake.scale()).ln();
        Self { latest: weight, mean: weight }
    }

    /// A router with nothing to gain only raises its weight while it loses.
    pub fn adjust(&mut self, stake: &Stake, gain: f64, pace: f64, novelty: f64) {
        let shortfall = f64::from(stake.is_player) - self.latest.exp() * gain;
        let neutral = -stake.scale().ln();
        self.latest =
            (self.latest + pace * shortfall.clamp(-1.0, 1.0)).clamp(neutral, neutral + 16.0);
        self.mean += novelty * (self.latest - self.mean);
    }
}

#[derive(Clone)]
pub(super) struct Bargain<'a> {
    stakes: &'a [Stake],
    weights: Vec<Weight>,
    rate_unit: f64,
}

impl<'a> Bargain<'a> {
    pub fn new(problem: &Problem<'_>, stakes: &'a [Stake]) -> Self {
        Self {
            stakes,
            weights: stakes.iter().map(Weight::new).collect(),
            rate_unit: problem.rate_unit,
        }
    }

    fn weigh(&self, market: &mut Market, weight: impl Fn(&Weight) -> f64) {
        for (asker, it) in self.weights.iter().enumerate() {
            market.weigh(asker, (weight(it).exp() * self.rate_unit).min(1e20));
        }
    }

    /// Each asker's gain under the latest offers, or under their means.
    pub fn gains(&self, market: &Market, of_means: bool) -> Vec<f64> {
        let costs = market.costs(of_means).into_iter().zip(self.stakes);
        costs.map(|(cost, stake)| stake.gain(cost * self.rate_unit)).collect()
    }

    pub fn round(&mut self, market: &mut Market) {
        self.weigh(market, |weight| weight.latest);
        let novelty = f64::from(market.novelty());
        market.round();
        let gains = self.gains(market, false);
        let pace = 0.1 * novelty.sqrt();
        for ((weight, stake), gain) in self.weights.iter_mut().zip(self.stakes).zip(gains) {
            weight.adjust(stake, gain, pace, novelty);
        }
    }

    /// A round in which the weights rest at their means, so that the bids come to fit them.
    pub fn steady_round(&self, market: &mut Market) {
        self.weigh(market, |weight| weight.mean);
        market.round();
    }

    pub fn mean_weights(&self) -> Vec<f64> {
        self.weights.iter().map(|weight| weight.mean.exp()).collect()
    }

    /// `total` is proven for the [`Self::mean_weights`].
    pub fn ceiling(&self, problem: &Problem<'_>, total: f64) -> Ceiling {
        let weights = self.mean_weights();
        let lost = total - crate::market::beyond_any_cache(problem, &weights) * (1.0 + 1e-11);
        let most = weights.iter().zip(self.stakes).map(|(weight, it)| weight * it.gain(0.0));
        Ceiling { total: most.sum::<f64>() * (1.0 + 1e-11) - lost.max(0.0), weights }
    }
}

/// No placement gives a higher `total` of weight times gain.
pub(super) struct Ceiling {
    weights: Vec<f64>,
    total: f64,
}

impl Ceiling {
    /// The most that the logarithms of these askers' gains can add up to while no other loses.
    /// A geometric mean is at most the arithmetic one. `None` if they cannot all gain.
    pub fn of(&self, askers: impl Iterator<Item = usize>, unit: f64) -> Option<f64> {
        let weights = Vec::from_iter(askers.map(|asker| self.weights[asker]));
        let each = self.total * unit / weights.len() as f64;
        let sum = weights.iter().map(|weight| (each / weight).ln()).fold(0.0, |sum, it| sum + it);
        sum.is_finite().then_some(sum)
    }
}
