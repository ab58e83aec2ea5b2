//! The linear relaxation of placement, solved by routers that trade.
//!
//! In each round every [`Asker`] bids for copies and every [`Holder`] offers fractions of its
//! cache. Each step is a function of one router's own state and of the messages that it receives.
//! The [`Market`] only carries those messages. Together the steps are a primal-dual method, after
//! Chambolle and Pock, *A First-Order Primal-Dual Algorithm for Convex Problems with Applications
//! to Imaging*: the offers tend to the best fractional placement, and the bids to its proof.

mod asker;
mod goods;
mod holder;
mod proof;
mod rounding;
mod stall;

use rayon::prelude::*;

use self::asker::{Asker, Bid, Demand, Neighbours, neighbours};
pub(crate) use self::goods::Goods;
use self::holder::Holder;
pub(crate) use self::proof::{Lane, Proof, best_filling, beyond_any_cache};
pub(crate) use self::stall::{Floor, Stall};
use crate::problem::{Problem, View, scaled};
use crate::vector::{LANES, Lanes, blend, widest};

/// The most pairs of a router and a good, which take about 60 bytes each.
pub(crate) const MOST_CELLS: usize = 24_000_000;
/// Less work than this, in askers times holders times goods, is not worth a second thread.
const WORK_OF_A_TASK: usize = 1_000_000;
/// What all holders' offers of a good count for when they are zero. Above 1 the rounds diverge.
const SEED: f32 = 0.3;

#[derive(Clone)]
pub(crate) struct Market {
    pub goods: Goods,
    sizes: Vec<Lanes>,
    views: Vec<usize>,
    askers: Vec<Asker>,
    holders: Vec<Holder>,
    /// K, and the charge on each copy of a good that enforces it.
    most_copies: Option<f32>,
    tolls: Vec<Lanes>,
    mean_tolls: Vec<Lanes>,
    copies: Vec<Lanes>,
    rounds: u32,
    tasks: usize,
}

fn each_view(problem: &Problem<'_>, costs: impl Fn(&View) -> &[f32]) -> Vec<Neighbours> {
    problem.views.iter().map(|view| neighbours(costs(view))).collect()
}

impl Market {
    pub fn new(problem: &Problem<'_>, goods: Goods) -> Self {
        let pages = goods.pages();
        let sizes = Vec::from_iter(pages.iter().map(|page| page.map(|good| good.size as f32)));
        let mut demands = vec![vec![Demand::default(); pages.len()]; problem.askers.len()];
        for (lane, &good) in goods.lanes.iter().enumerate() {
            for (asker, rate, miss) in goods.wants(problem, good) {
                let demand = &mut demands[asker][lane / LANES];
                demand.rate[lane % LANES] = scaled(rate, problem.rate_unit);
                demand.miss[lane % LANES] = scaled(miss, problem.cost_unit);
            }
        }
        let askers = demands.into_par_iter().enumerate().map(|(asker, demand)| {
            Asker::new(each_view(problem, |view| &view.by_asker[asker]), demand)
        });
        let seed = SEED / problem.holders.len() as f32;
        let holders = problem.rooms.par_iter().enumerate().map(|(holder, &room)| {
            Holder::new(each_view(problem, |view| &view.by_holder[holder]), room, &sizes, seed)
        });
        let zeros = vec![[0.0; LANES]; pages.len()];
        Self {
            askers: askers.collect(),
            holders: holders.collect(),
            views: pages.iter().map(|page| problem.view_index(page[0].object)).collect(),
            most_copies: problem.most_copies.map(|copies| copies as f32),
            tolls: zeros.clone(),
            mean_tolls: zeros.clone(),
            copies: zeros,
            rounds: 0,
            tasks: (problem.pairs() * goods.lanes.len() / WORK_OF_A_TASK)
                .clamp(1, 2 * rayon::current_num_threads()),
            sizes,
            goods,
        }
    }

    /// Gives every router the neighbours that it has in `problem`, and keeps what it has learnt.
    pub fn regroup(&mut self, problem: &Problem<'_>) {
        for (at, asker) in self.askers.iter_mut().enumerate() {
            asker.meet(each_view(problem, |view| &view.by_asker[at]));
        }
        for (at, holder) in self.holders.iter_mut().enumerate() {
            holder.meet(each_view(problem, |view| &view.by_holder[at]));
        }
        self.rounds = 0;
    }

    /// The weight of the latest round in the means, which thus follow the last part of a run.
    pub fn novelty(&self) -> f32 {
        8.0 / (self.rounds as f32 + 8.0)
    }

    pub fn round(&mut self) {
        let (novelty, views) = (self.novelty(), &self.views);
        // Levels take long strides at first, to find their scale, and leave the end to the offers.
        let pace = (2.0 / (1.0 + self.rounds as f32 / 20.0).sqrt()).max(0.3);
        self.rounds += 1;
        in_groups(&mut self.askers, self.tasks, |_, group| {
            let mut offers = Vec::new();
            for (page, &view) in views.iter().enumerate() {
                offers.clear();
                offers.extend(self.holders.iter().map(|holder| holder.offers[page]));
                for asker in &mut *group {
                    widest(
                        #[inline(always)]
                        || asker.bid(page, view, &offers, pace, novelty),
                    );
                }
            }
        });
        in_groups(&mut self.holders, self.tasks, |_, group| {
            let mut bids: Vec<Bid> = Vec::new();
            for (page, (&view, tolls)) in views.iter().zip(&self.tolls).enumerate() {
                bids.clear();
                bids.extend(self.askers.iter().map(|asker| asker.bids[page]));
                let top = bids.iter().map(|bid| bid.top).fold(0.0, f32::max);
                for holder in &mut *group {
                    widest(
                        #[inline(always)]
                        || holder.hear((page, view), (&bids, top), tolls, pace, novelty),
                    );
                }
            }
            for holder in group {
                widest(
                    #[inline(always)]
                    || holder.offer(&self.sizes, novelty),
                );
            }
        });
        if let Some(most) = self.most_copies {
            self.charge_tolls(most, novelty);
        }
    }

    /// Raises the toll of each good that has too many copies, and lowers the others'.
    fn charge_tolls(&mut self, most: f32, novelty: f32) {
        for (page, tolls) in self.tolls.iter_mut().enumerate() {
            blend(&mut self.mean_tolls[page], tolls, novelty);
            for (lane, toll) in tolls.iter_mut().enumerate() {
                let copies: f32 = self.holders.iter().map(|it| it.offers[page][lane]).sum();
                let staked: f32 = self.askers.iter().map(|it| it.bids[page].stake[lane]).sum();
                let before = std::mem::replace(&mut self.copies[page][lane], copies);
                let excess = (2.0 * copies - before - most) / copies.max(most);
                *toll = (*toll + 0.3 * staked / most * excess).max(0.0);
            }
        }
    }

    /// Each asker's scaled and unweighted cost under the latest offers, or under their means.
    pub fn costs(&self, of_means: bool) -> Vec<f64> {
        let mut costs = vec![0.0; self.askers.len()];
        in_groups(&mut costs, self.tasks, |first, group| {
            let mut offers = Vec::new();
            for (page, (&view, sizes)) in self.views.iter().zip(&self.sizes).enumerate() {
                let offer =
                    |it: &Holder| if of_means { it.mean_offers[page] } else { it.offers[page] };
                offers.clear();
                offers.extend(self.holders.iter().map(offer));
                for (cost, asker) in group.iter_mut().zip(&self.askers[first..]) {
                    *cost += widest(
                        #[inline(always)]
                        || asker.cost(page, view, &offers, sizes),
                    );
                }
            }
        });
        costs
    }

    /// Roughly what the mean bids prove, scaled, for the chunks that can be cached.
    pub fn estimate(&self) -> f64 {
        let paid: f64 = self.askers.iter().map(|asker| asker.paid(&self.sizes)).sum();
        let income = |holder: &Holder| holder.income(&self.sizes, &self.mean_tolls);
        let tolls = self.mean_tolls.as_flattened().iter().zip(self.sizes.as_flattened());
        let tolls: f64 = tolls.map(|(toll, size)| f64::from(toll * size)).sum();
        paid - self.holders.iter().map(income).sum::<f64>()
            - f64::from(self.most_copies.unwrap_or(0.0)) * tolls
    }

    /// What the mean bids prove when each asker's costs count with its weight.
    pub fn prove(&self, problem: &Problem<'_>, weights: &[f64]) -> Proof {
        let level = |asker: usize, lane| self.askers[asker].mean_levels.as_flattened()[lane];
        let toll = |lane| self.mean_tolls.as_flattened()[lane];
        proof::prove(problem, &self.goods, weights, level, toll)
    }

    pub fn weigh(&mut self, asker: usize, weight: f64) {
        self.askers[asker].weight = weight as f32;
    }

    /// The mean fraction of an object that a holder has offered.
    pub fn fraction(&self, object: usize, holder: usize) -> f32 {
        let offers = self.holders[holder].mean_offers.as_flattened();
        self.goods.mixes[object]
            .iter()
            .map(|&(lane, fraction)| fraction * offers[lane as usize])
            .sum()
    }

    /// The mean level of an asker's bids for an object.
    pub fn level(&self, asker: usize, object: usize) -> f32 {
        let levels = self.askers[asker].mean_levels.as_flattened();
        self.goods.mixes[object]
            .iter()
            .map(|&(lane, fraction)| fraction * levels[lane as usize])
            .sum()
    }

    pub fn copies_of_each_good(&self) -> Vec<f32> {
        let copies = |lane: usize| {
            self.holders.iter().map(|it| it.mean_offers.as_flattened()[lane]).sum::<f32>()
        };
        (0..self.goods.lanes.len()).map(copies).collect()
    }
}

/// Calls `work` with each of about `tasks` runs of `items`, and the index of its first.
fn in_groups<T: Send>(items: &mut [T], tasks: usize, work: impl Fn(usize, &mut [T]) + Sync) {
    let size = items.len().div_ceil(tasks).max(1);
    items.par_chunks_mut(size).enumerate().for_each(|(at, group)| work(at * size, group));
}
