//! The per-request optimum: eq. 8.8 to 8.13, solved for every chunk that is delivered.
//!
//! Only routers on the chunk's way can gain it, and each then evicts at most one other. A copy is
//! worth less the more copies there are, and an eviction costs more the more routers make it. So a
//! swap that does not pay by itself never pays together with others, which leaves few to search.

use std::collections::BTreeSet;

use super::replay::Caches;
use crate::cover::{Cover, Placement};

/// Of the search for one decision, in the units of [`Cover::size_of`]. It is not a time, so that
/// runs repeat.
const MAX_WORK: usize = 4_000_000;
/// A swap that gains less than this fraction of the newcomer's worth may gain only by rounding.
const ROUNDING: f64 = 1e-12;

/// A router, and the item that it gives up for the newcomer, if it is full.
type Swap = (usize, Option<usize>);
/// The bits of a worth, which sort as floats from zero up do, and its item.
type Rank = (u64, usize);

pub(super) struct Dynamic<'a> {
    cover: &'a Cover,
    placement: Placement<'a>,
    /// Each router's items by rising worth.
    by_worth: Vec<BTreeSet<Rank>>,
    pub unproven: u64,
}

impl<'a> Dynamic<'a> {
    pub fn new(cover: &'a Cover) -> Self {
        let by_worth = vec![BTreeSet::new(); cover.routers()];
        Self { cover, placement: Placement::empty(cover), by_worth, unproven: 0 }
    }
}

impl Caches for Dynamic<'_> {
    fn held(&self) -> &[bool] {
        self.placement.held()
    }

    /// Lets the routers of `path` keep `item` so that the expected cost falls most.
    fn offer(&mut self, item: usize, path: impl Iterator<Item = usize>) {
        let mut full = Vec::new();
        for router in path {
            if self.placement.holds(item, router) || self.placement.worth(item, router) == 0.0 {
                continue;
            }
            if self.by_worth[router].len() < self.cover.room(router) {
                self.commit(item, (router, None));
            } else if self.victims(item, router).next().is_some() {
                full.push(router);
            }
        }
        // The others take at most one victim each, so among so many there is one that none takes.
        let contender = |&router: &usize| Contender {
            router,
            victims: self.victims(item, router).take(full.len()).collect(),
        };
        let contenders = Vec::from_iter(full.iter().map(contender));
        let mut search = Search {
            cover: self.cover,
            placement: &mut self.placement,
            item,
            taken: Vec::new(),
            best: (0.0, Vec::new()),
            work: 0,
            is_cut_short: false,
        };
        search.descend(contenders.iter().collect(), 0.0);
        self.unproven += u64::from(search.is_cut_short);
        for swap in search.best.1 {
            self.commit(item, swap);
        }
    }
}

impl Dynamic<'_> {
    /// The router's items that are worth less than the newcomer, the least first.
    fn victims(&self, item: usize, router: usize) -> impl Iterator<Item = (f64, usize)> {
        let worth = self.placement.worth(item, router);
        let held = self.by_worth[router].iter().map(|&(bits, it)| (f64::from_bits(bits), it));
        held.take_while(move |&(loss, _)| pays(worth, loss))
    }

    fn commit(&mut self, item: usize, (router, victim): Swap) {
        for (item, held) in victim.map(|it| (it, false)).into_iter().chain([(item, true)]) {
            self.for_each_copy(item, |by_worth, key| _ = by_worth.remove(&key));
            self.placement.set(item, router, held);
            self.for_each_copy(item, |by_worth, key| _ = by_worth.insert(key));
        }
    }

    fn for_each_copy(&mut self, item: usize, act: fn(&mut BTreeSet<Rank>, Rank)) {
        for (router, by_worth) in self.by_worth.iter_mut().enumerate() {
            if self.placement.holds(item, router) {
                act(by_worth, (self.placement.worth(item, router).to_bits(), item));
            }
        }
    }
}

fn pays(gain: f64, loss: f64) -> bool {
    gain * (1.0 - ROUNDING) > loss
}

/// A full router that might take the newcomer.
struct Contender {
    router: usize,
    /// Each with its worth before any swap, the least first.
    victims: Vec<(f64, usize)>,
}

/// Branch and bound over the swaps of one decision. It leaves the placement as it found it.
struct Search<'a, 'b> {
    cover: &'a Cover,
    placement: &'b mut Placement<'a>,
    item: usize,
    taken: Vec<Swap>,
    /// With what they save.
    best: (f64, Vec<Swap>),
    work: usize,
    is_cut_short: bool,
}

impl Search<'_, '_> {
    /// The most promising router goes first, so a search that is cut short has the greedy answer.
    fn descend(&mut self, mut undecided: Vec<&Contender>, saved: f64) {
        if pays(saved, self.best.0) {
            self.best = (saved, self.taken.clone());
        }
        undecided.retain(|it| self.hope(it) > 0.0);
        undecided.sort_by(|a, b| self.hope(a).total_cmp(&self.hope(b)));
        let mut has_tried = false;
        while pays(saved + undecided.iter().map(|it| self.hope(it)).sum::<f64>(), self.best.0)
            && let Some(&Contender { router, ref victims }) = undecided.pop()
        {
            for &(_, victim) in victims {
                let [gain, loss] = [self.item, victim].map(|it| self.placement.worth(it, router));
                if !pays(gain, loss) {
                    continue;
                }
                self.is_cut_short |= has_tried && self.work > MAX_WORK;
                if self.is_cut_short {
                    return;
                }
                has_tried = true;
                self.work += self.cover.size_of(self.item) + self.cover.size_of(victim);
                self.swap(router, victim, self.item);
                self.taken.push((router, Some(victim)));
                self.descend(undecided.clone(), saved + gain - loss);
                self.taken.pop();
                self.swap(router, self.item, victim);
            }
        }
    }

    /// No swap at this router can save more, now or after further ones.
    fn hope(&self, contender: &Contender) -> f64 {
        let gain = self.placement.worth(self.item, contender.router);
        contender.victims.first().map_or(0.0, |&(loss, _)| gain - loss)
    }

    fn swap(&mut self, router: usize, old: usize, new: usize) {
        self.placement.set(old, router, false);
        self.placement.set(new, router, true);
    }
}
