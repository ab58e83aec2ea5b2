//! Prices for cache space, and the fractional mix of trees that each group buys at them.
//!
//! This is the method of multipliers on the capacities (eq. 10). A cache's price rises with its
//! overload, groups move chunks to their cheaper trees, and the base prices follow.

use std::rc::Rc;

use super::steiner::Tree;
use crate::effort::Effort;
use crate::problem::Problem;

/// Unused trees kept for each group, in case the prices come back.
const SPARE_TREES: usize = 6;
/// Groups do not finish trading within a round, so prices that moved all the way would swing.
const DAMPING: f64 = 0.5;

pub(super) struct Market {
    /// For each group, its trees with the chunks on each. Those add up to the group's chunks.
    pub mixes: Vec<Vec<(Rc<Tree>, f64)>>,
    /// The base price of a chunk of each cache.
    pub prices: Vec<f64>,
    overload: Vec<f64>,
    /// How much each chunk of overload adds to the price.
    stiffness: Vec<f64>,
}

impl Market {
    /// Starts from one tree for each group, which must use no cache.
    pub fn new(problem: &Problem, trees: &[Rc<Tree>]) -> Self {
        let mixes = trees.iter().zip(&problem.groups);
        let routers = problem.network.routers();
        let mut market = Self {
            mixes: mixes.map(|(tree, group)| vec![(tree.clone(), group.chunks as f64)]).collect(),
            prices: vec![0.0; routers],
            overload: problem.network.caches.iter().map(|&cache| -f64::from(cache)).collect(),
            stiffness: vec![0.0; routers],
        };
        market.settle(problem);
        market
    }

    /// The price with the overload's surcharge.
    pub fn price(&self, router: usize) -> f64 {
        (self.prices[router] + self.stiffness[router] * self.overload[router]).max(0.0)
    }

    pub fn offer(&mut self, group: usize, tree: Tree) {
        let mix = &mut self.mixes[group];
        match mix.iter_mut().find(|(known, _)| known.holders == tree.holders) {
            Some((known, _)) if tree.cost < known.cost => *known = Rc::new(tree),
            Some(_) => {}
            None => mix.push((Rc::new(tree), 0.0)),
        }
    }

    /// Moves chunks from the group's dearest trees to its cheapest, pair by pair.
    pub fn trade(&mut self, group: usize, effort: &Effort) {
        let mix = std::mem::take(&mut self.mixes[group]);
        effort.spend(mix.iter().map(|(tree, _)| 30 + 4 * tree.holders.len()).sum());
        let priced = mix.into_iter().map(|it| (it.0.priced(|router| self.price(router)), it));
        let mut ranked: Vec<_> = priced.collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut mix: Vec<_> = ranked.into_iter().map(|(_, entry)| entry).collect();
        let mut cheap = 0;
        for dear in (0..mix.len()).rev() {
            if cheap < dear && mix[dear].1 > 0.0 {
                self.shift(&mut mix, dear, cheap);
                // A tree that took all it was offered may want more.
                cheap += usize::from(mix[dear].1 > 0.0);
            }
        }
        // Where caches are scarce one tree has most chunks, and all the others must draw on it.
        let largest = (0..mix.len()).max_by(|&a, &b| mix[a].1.total_cmp(&mix[b].1)).unwrap_or(0);
        (0..mix.len()).for_each(|other| self.shift(&mut mix, largest, other));
        let mut spare = 0;
        mix.retain(|&(_, chunks)| {
            spare += usize::from(chunks == 0.0);
            chunks > 0.0 || spare <= SPARE_TREES
        });
        self.mixes[group] = mix;
    }

    /// Moves chunks from the dearer of two trees to the other, until they would cost the same.
    fn shift(&mut self, mix: &mut [(Rc<Tree>, f64)], one: usize, other: usize) {
        let Ok([mut from, mut to]) = mix.get_disjoint_mut([one, other]) else { return };
        let saving = from.0.priced(|it| self.price(it)) - to.0.priced(|it| self.price(it));
        if saving < 0.0 {
            std::mem::swap(&mut from, &mut to);
        }
        if saving == 0.0 || from.1 == 0.0 {
            return;
        }
        let only = |one: &Tree, other: &Tree| -> f64 {
            let own = one.holders.iter().filter(|it| other.holders.binary_search(it).is_err());
            own.map(|&router| self.stiffness[router]).sum()
        };
        let moved = (saving / (only(&from.0, &to.0) + only(&to.0, &from.0))).abs().min(from.1);
        from.0.holders.iter().for_each(|&router| self.overload[router] -= moved);
        to.0.holders.iter().for_each(|&router| self.overload[router] += moved);
        from.1 -= moved;
        to.1 += moved;
    }

    /// Moves the base prices towards those being paid.
    pub fn settle(&mut self, problem: &Problem) {
        for router in 0..self.prices.len() {
            self.prices[router] += DAMPING * (self.price(router) - self.prices[router]);
        }
        // Costs come in any unit, so the scale is what a requester now pays for a chunk.
        let paid: f64 = self.mixes.iter().flatten().map(|(tree, chunks)| tree.cost * chunks).sum();
        let caches = &problem.network.caches;
        let space: f64 = caches.iter().map(|&cache| f64::from(cache)).sum();
        let mean_price = problem.network.worth(&self.prices) / space.max(1.0);
        let scale = paid / problem.requested_chunks() + mean_price;
        let chunks = problem.chunks();
        for (stiffness, &cache) in self.stiffness.iter_mut().zip(caches) {
            *stiffness = scale / f64::from(cache).min(chunks).max(1.0);
        }
    }
}
