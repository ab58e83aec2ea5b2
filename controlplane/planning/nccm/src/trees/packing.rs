//! Whole chunks on trees, within the caches: a plan without coding.

use std::rc::Rc;

use rand::RngExt;
use rand::seq::SliceRandom;

use super::market::Market;
use super::steiner::Tree;
use crate::effort::Effort;
use crate::problem::Problem;
use crate::solve::Random;

/// Chunks of one group that take the same tree.
#[derive(Clone)]
pub(super) struct Bundle {
    pub group: usize,
    pub tree: Rc<Tree>,
    pub chunks: u64,
}

pub(super) struct Packing<'a> {
    problem: &'a Problem,
    effort: &'a Effort<'a>,
    pub bundles: Vec<Bundle>,
    room: Vec<u64>,
}

impl<'a> Packing<'a> {
    /// Follows the market's mix as far as whole chunks and the caches allow. The rest take their
    /// group's `fallback`, which uses no cache.
    pub fn round(
        problem: &'a Problem,
        effort: &'a Effort<'a>,
        market: &Market,
        fallback: &[Rc<Tree>],
    ) -> Self {
        let room = problem.network.caches.iter().map(|&cache| u64::from(cache)).collect();
        let mut packing = Self { problem, effort, bundles: Vec::new(), room };
        let mut left: Vec<u64> = problem.groups.iter().map(|group| group.chunks).collect();
        let mut wishes = Vec::new();
        for (group, mix) in market.mixes.iter().enumerate() {
            for (tree, chunks) in mix.iter().filter(|(_, chunks)| *chunks > 0.0) {
                wishes.push((1.0, group, tree, *chunks as u64));
                wishes.push((chunks.fract(), group, tree, 1));
            }
        }
        wishes.sort_by(|a, b| b.0.total_cmp(&a.0));
        for (_, group, tree, chunks) in wishes {
            left[group] -= packing.add(group, tree, chunks.min(left[group]));
        }
        for (group, tree) in fallback.iter().enumerate() {
            packing.add(group, tree, left[group]);
        }
        packing.tidy();
        packing
    }

    pub fn cost(&self) -> f64 {
        self.bundles.iter().map(|bundle| bundle.tree.cost * bundle.chunks as f64).sum()
    }

    /// Hands out the room that is left. Prices fall to nothing in steps, so that it goes to the
    /// chunks that gain most.
    pub fn fill(&mut self, prices: &[f64]) {
        for discount in [1.0, 0.8, 0.5, 0.0] {
            let price = |router: usize| discount * prices[router];
            for index in 0..self.bundles.len() {
                while self.bundles[index].chunks > 0 && !self.effort.is_overdue() {
                    let old = self.take(index, self.bundles[index].chunks);
                    let tree = self.cheapest(old.group, price, None);
                    let gains = tree.priced(price) < old.tree.priced(price) * (1.0 - 1e-9);
                    let moved = if gains { self.movable(&old, &tree) } else { 0 };
                    self.add(old.group, &tree, moved);
                    self.put_back(index, old.chunks - moved);
                    if moved == 0 {
                        break;
                    }
                }
            }
            self.tidy();
        }
    }

    /// Takes out a few chunks and places them anew, unless that costs more. Returns the saving.
    pub fn shake(&mut self, prices: &[f64], random: &mut Random) -> f64 {
        let known = self.bundles.len();
        let mut taken = Vec::new();
        for _ in 0..random.random_range(1..=4) {
            let index = random.random_range(0..known);
            if self.bundles[index].chunks > 0 {
                taken.push((index, self.take(index, 1)));
            }
        }
        taken.shuffle(random);
        let mut saving = 0.0;
        for (turn, (_, old)) in taken.iter().enumerate() {
            // Nobody comes after the last, so it has no reason to leave room.
            let discount =
                if turn + 1 == taken.len() { 0.0 } else { random.random_range(0.5..1.2) };
            let tree = self.cheapest(old.group, |router| discount * prices[router], Some(random));
            saving += old.tree.cost - tree.cost;
            self.add(old.group, &tree, 1);
        }
        if saving >= 0.0 {
            return saving;
        }
        for index in known..self.bundles.len() {
            self.take(index, 1);
        }
        self.bundles.truncate(known);
        taken.iter().for_each(|&(index, _)| self.put_back(index, 1));
        0.0
    }

    /// Sorts the bundles by group, joins those with the same tree, and drops the empty.
    pub fn tidy(&mut self) {
        self.effort.spend(50 * self.bundles.len());
        self.bundles.retain(|bundle| bundle.chunks > 0);
        self.bundles.sort_by(|a, b| (a.group, &a.tree.arcs).cmp(&(b.group, &b.tree.arcs)));
        self.bundles.dedup_by(|next, kept| {
            let same = next.group == kept.group && next.tree.arcs == kept.tree.arcs;
            kept.chunks += if same { next.chunks } else { 0 };
            same
        });
    }

    /// A tree within the room that is left, led astray a little if `random` is given.
    fn cheapest(
        &self,
        group: usize,
        price: impl Fn(usize) -> f64,
        random: Option<&mut Random>,
    ) -> Rc<Tree> {
        let (network, group) = (&self.problem.network, &self.problem.groups[group]);
        let open =
            |router: usize| if self.room[router] > 0 { price(router) } else { f64::INFINITY };
        let costs = network.priced(group.origin, open);
        let blurred = random.map(|random| super::blur(&costs, random));
        let guide = blurred.as_ref().unwrap_or(&costs);
        Rc::new(Tree::find(network, &group.requesters, guide, &costs, self.effort))
    }

    /// How many chunks of a bundle that was taken out fit on `tree`, if the rest go back.
    fn movable(&self, old: &Bundle, tree: &Tree) -> u64 {
        let new = tree.holders.iter().filter(|it| old.tree.holders.binary_search(it).is_err());
        new.map(|&router| self.room[router]).fold(old.chunks, u64::min)
    }

    /// Adds as many of `chunks` as fit, and returns how many.
    fn add(&mut self, group: usize, tree: &Rc<Tree>, chunks: u64) -> u64 {
        let chunks = tree.holders.iter().map(|&router| self.room[router]).fold(chunks, u64::min);
        if chunks > 0 {
            self.bundles.push(Bundle { group, tree: Rc::clone(tree), chunks: 0 });
            self.put_back(self.bundles.len() - 1, chunks);
        }
        chunks
    }

    fn take(&mut self, index: usize, chunks: u64) -> Bundle {
        let bundle = &mut self.bundles[index];
        bundle.chunks -= chunks;
        bundle.tree.holders.iter().for_each(|&router| self.room[router] += chunks);
        Bundle { chunks, ..bundle.clone() }
    }

    fn put_back(&mut self, index: usize, chunks: u64) {
        let bundle = &mut self.bundles[index];
        bundle.chunks += chunks;
        bundle.tree.holders.iter().for_each(|&router| self.room[router] -= chunks);
    }
}
