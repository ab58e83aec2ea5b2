//! The search without coding, where each chunk travels down a multicast tree of its own.
//!
//! Such a plan is also a coded one, and the prices that it finds for cache space give a bound that
//! holds with coding. So this part alone answers a problem too large for the others.

mod ascent;
mod deal;
mod market;
mod packing;
mod steiner;

use std::rc::Rc;

use rand::RngExt;

use self::market::Market;
use self::packing::Packing;
use self::steiner::Tree;
use crate::Error;
use crate::effort::Effort;
use crate::plan::Plan;
use crate::problem::Problem;
use crate::solve::Random;

const ROUNDS: usize = 320;
/// Filling every cache can take a tree for each, so few groups take several turns in a round.
const TREES_PER_ROUND: usize = 32;
const ROUNDS_PER_BOUND: usize = 8;
const ROUNDS_PER_PACKING: usize = 32;
/// Shakes in a row that may fail, for each bundle.
const PATIENCE: usize = 150;

pub(crate) struct Uncoded<'a> {
    problem: &'a Problem,
    effort: &'a Effort<'a>,
    /// Each group's tree from its origin alone.
    fallback: Vec<Rc<Tree>>,
    market: Market,
    best: Packing<'a>,
}

impl<'a> Uncoded<'a> {
    /// Starts with empty caches, so that there is a plan to return from now on.
    pub fn new(problem: &'a Problem, effort: &'a Effort<'a>) -> Self {
        let network = &problem.network;
        let trees = problem.groups.iter().map(|group| {
            let costs = network.priced(group.origin, |_| f64::INFINITY);
            Rc::new(Tree::find(network, &group.requesters, &costs, &costs, effort))
        });
        let fallback: Vec<_> = trees.collect();
        let market = Market::new(problem, &fallback);
        let best = Packing::round(problem, effort, &market, &fallback);
        effort.found_uncoded(best.cost());
        Self { problem, effort, fallback, market, best }
    }

    pub fn cost(&self) -> f64 {
        self.best.cost()
    }

    /// What a chunk of each cache is worth.
    pub fn prices(&self) -> &[f64] {
        &self.market.prices
    }

    pub fn plan(&self) -> Result<Plan, Error> {
        deal::deal(self.problem, self.best.bundles.clone())
    }

    /// Looks for prices and trees together.
    pub fn search(&mut self, random: &mut Random) {
        for round in 1..=ROUNDS {
            self.bargain(None, random);
            if round % ROUNDS_PER_BOUND == 1 {
                self.prove();
            }
            let is_last = !self.effort.goes_on();
            if is_last || round == 4 || round % ROUNDS_PER_PACKING == 0 {
                self.pack();
            }
            if is_last {
                break;
            }
        }
    }

    /// Tries the trees that the `relaxed` loads of each group suggest, then moves single chunks.
    pub fn improve(&mut self, relaxed: Option<&[Vec<f32>]>, random: &mut Random) {
        if relaxed.is_some() {
            for _ in 0..ROUNDS_PER_PACKING {
                self.bargain(relaxed, random);
            }
            self.pack();
        }
        let mut failures = 0;
        while failures < PATIENCE && self.effort.goes_on() {
            let shakes = (0..self.best.bundles.len()).take_while(|_| self.effort.goes_on());
            let saving: f64 = shakes.map(|_| self.best.shake(&self.market.prices, random)).sum();
            self.best.tidy();
            self.effort.found_uncoded(self.cost());
            failures = if saving > 1e-9 * self.cost() { 0 } else { failures + 1 };
        }
    }

    /// One round, in which each group finds new trees and trades, and then the prices move.
    fn bargain(&mut self, relaxed: Option<&[Vec<f32>]>, random: &mut Random) {
        let (network, groups) = (&self.problem.network, &self.problem.groups);
        for _ in 0..network.routers().min(TREES_PER_ROUND).div_ceil(groups.len()) {
            for (index, group) in groups.iter().enumerate() {
                if !self.effort.goes_on() {
                    return;
                }
                // The heuristic seldom finds a tree with far more or far fewer holders than the
                // prices suggest at first sight, so it is shown other prices too.
                let bias = 1.0 + 1.5 * random.random::<f64>().powi(3);
                let bias = if random.random() { bias } else { bias.recip() };
                let costs = network.priced(group.origin, |it| bias * self.market.price(it));
                let mut guide = blur(&costs, random);
                for (cost, &load) in guide.iter_mut().zip(relaxed.map_or(&[][..], |it| &it[index]))
                {
                    *cost *= 1.01 - f64::from(load.clamp(0.0, 1.0)).powf(random.random());
                }
                let tree = Tree::find(network, &group.requesters, &guide, &costs, self.effort);
                self.market.offer(index, tree);
                self.market.trade(index, self.effort);
            }
        }
        self.market.settle(self.problem);
    }

    /// At any prices, a plan costs at least what its chunks would if they paid for cache space,
    /// less the worth of all the space there is.
    fn prove(&mut self) {
        let network = &self.problem.network;
        let mut gross = 0.0;
        for (index, group) in self.problem.groups.iter().enumerate() {
            let costs = network.priced(group.origin, |router| self.market.prices[router]);
            let Some(ascent) = ascent::ascend(network, &group.requesters, &costs, self.effort)
            else {
                return;
            };
            gross += ascent.charged * group.chunks as f64;
            // The arcs that were charged in full tend to hold the best tree.
            let tight = |(&cost, &slack)| if slack > 0.0 { f64::INFINITY } else { cost };
            let guide: Vec<f64> = costs.iter().zip(&ascent.slack).map(tight).collect();
            let tree = Tree::find(network, &group.requesters, &guide, &costs, self.effort);
            self.market.offer(index, tree);
        }
        self.effort.proved(gross, network.worth(&self.market.prices));
    }

    fn pack(&mut self) {
        let mut packing = Packing::round(self.problem, self.effort, &self.market, &self.fallback);
        packing.fill(&self.market.prices);
        if packing.cost() < self.cost() {
            self.best = packing;
            self.effort.found_uncoded(self.cost());
        }
        // Prices start near the origin's cost. If no chunk pays that any more, they would take
        // too many rounds to come down by themselves.
        let dearest = self.best.bundles.iter().map(|bundle| bundle.tree.cost).fold(0.0, f64::max);
        self.market.prices.iter_mut().for_each(|price| *price = price.min(4.0 * dearest));
    }
}

/// The costs with some noise, so that the heuristic does not repeat its mistakes.
fn blur(costs: &[f64], random: &mut Random) -> Vec<f64> {
    let noise = 0.4 * random.random::<f64>().powi(2);
    costs.iter().map(|cost| cost * (1.0 - noise * random.random::<f64>())).collect()
}
