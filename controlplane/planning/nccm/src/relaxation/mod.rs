//! Problem P without eq. 11, so that chunks may be split: the paper's lower bound.

mod block;
mod certificate;
mod subgradient;

use self::block::{Block, Stride};
pub(crate) use self::subgradient::subgradient;
use crate::effort::Effort;
use crate::problem::{Group, Problem};

/// Enough for some 7 million flows of 16 bytes. More would not converge within the budget.
const MAX_STEP_WORK: usize = 1_500_000;
const MAX_EPOCHS: usize = 60;
/// The relaxation counts as solved when its cost and its bound are this close.
const TOLERANCE: f64 = 2e-5;

pub(crate) struct Relaxation<'a> {
    problem: &'a Problem,
    blocks: Vec<Block<'a>>,
    /// The multipliers of eq. 10.
    prices: Vec<f32>,
    /// The cost that counts as 1 in single precision.
    unit: f64,
    balance: f32,
}

impl<'a> Relaxation<'a> {
    pub fn fits(problem: &Problem) -> bool {
        problem.groups.iter().map(|group| step_work(problem, group)).sum::<usize>() <= MAX_STEP_WORK
    }

    /// `None` if it does not fit. `known_cost` is that of any plan.
    pub fn new(problem: &'a Problem, known_cost: f64) -> Option<Self> {
        let (network, groups) = (&problem.network, &problem.groups);
        if !Self::fits(problem) {
            return None;
        }
        let unit = known_cost / problem.requested_chunks();
        unit.is_normal().then(|| Self {
            problem,
            blocks: groups.iter().map(|group| Block::new(network, group)).collect(),
            prices: vec![0.0; network.routers()],
            unit,
            balance: 0.5,
        })
    }

    pub fn start_from(&mut self, prices: &[f64]) {
        self.prices = prices.iter().map(|price| (price / self.unit) as f32).collect();
    }

    /// Raises the bound until it meets the relaxation's optimum, or the stage ends.
    pub fn solve(&mut self, effort: &Effort) {
        let network = &self.problem.network;
        let mut settled = 0;
        for epoch in 0..MAX_EPOCHS {
            self.run(40 + 8 * epoch, false, effort);
            if effort.is_stopped() {
                break;
            }
            let prices: Vec<f64> =
                self.prices.iter().map(|price| f64::from(price.max(0.0)) * self.unit).collect();
            let bound =
                effort.proved(self.least_cost(Some(&prices), effort), network.worth(&prices));
            settled =
                if (self.cost() - bound).abs() <= TOLERANCE * bound { settled + 1 } else { 0 };
            if settled == 2 || !effort.goes_on() {
                break;
            }
        }
    }

    /// For each group, the fraction of its chunks on every arc.
    pub fn into_loads(self) -> Vec<Vec<f32>> {
        let spread = |block: &Block| {
            let mut loads = vec![0.0; self.problem.network.arcs()];
            block.arcs.iter().zip(&block.now.loads).for_each(|(&arc, &load)| loads[arc] = load);
            loads
        };
        self.blocks.iter().map(spread).collect()
    }

    /// One epoch of Halpern's iteration: each step is reflected, then drawn back towards the
    /// epoch's start by a weight that fades. The last step is plain, so that it ends in range.
    fn run(&mut self, steps: usize, holds_lambda: bool, effort: &Effort) {
        let network = &self.problem.network;
        let scaled = |arc| (network.cost(arc) / self.unit) as f32;
        let mut costs: Vec<f32> = (0..network.arcs()).map(scaled).collect();
        let anchor = self.prices.clone();
        let chunks = self.problem.chunks();
        for step in 1..=steps {
            let is_last = step == steps || !effort.goes_on();
            let pull = 1.0 / (step + 1) as f32;
            let blend =
                if is_last { [1.0, 0.0, 0.0] } else { [2.0 - 2.0 * pull, pull - 1.0, pull] };
            let stride = Stride { balance: self.balance, blend, holds_lambda };
            costs[network.cache_arcs()].copy_from_slice(&self.prices);
            let mut used = vec![0.0; network.routers()];
            for block in &mut self.blocks {
                block.step(network, &costs, stride, &mut used);
                effort.spend(step_work(self.problem, block.group));
            }
            for (router, price) in self.prices.iter_mut().enumerate() {
                let overload = (used[router] - f64::from(network.caches[router])) / chunks;
                let next = (*price + self.balance * overload as f32).max(0.0);
                *price = stride.mix(next, *price, anchor[router]);
            }
            if is_last {
                break;
            }
        }
        self.rebalance();
    }

    /// The method is fastest when the primal and the dual side have equally far to go.
    fn rebalance(&mut self) {
        let (mut primal, mut dual) = (0.0, 0.0);
        for block in &mut self.blocks {
            let moved = block.restart();
            primal += moved[0] * block.group.chunks as f64;
            dual += moved[1] * block.group.chunks as f64;
        }
        let ratio = (dual / primal).sqrt() as f32;
        if ratio.is_normal() {
            self.balance *= (ratio / self.balance).sqrt().clamp(0.5, 2.0);
        }
    }

    fn least_cost(&self, prices: Option<&[f64]>, effort: &Effort) -> f64 {
        let network = &self.problem.network;
        let of = |block| certificate::least_cost(network, block, self.unit, prices, effort);
        self.blocks.iter().map(|block| of(block) * block.group.chunks as f64).sum()
    }

    /// Of the present loads, which need not be feasible yet.
    fn cost(&self) -> f64 {
        let of = |block: &Block| -> f64 {
            let loads = block.arcs.iter().zip(&block.now.loads);
            loads.map(|(&arc, &load)| self.problem.network.cost(arc) * f64::from(load)).sum()
        };
        self.blocks.iter().map(|block| of(block) * block.group.chunks as f64).sum()
    }
}

/// A flow takes a fraction of a unit of work, since an arc's flows move together.
fn step_work(problem: &Problem, group: &Group) -> usize {
    problem.network.arcs() * (group.requesters.len() + 12) / 5
}
