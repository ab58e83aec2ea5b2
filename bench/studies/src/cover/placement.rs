//! Who holds what, and what each single change would be worth.

use super::{Cover, Limit};

/// A change that gains less than this fraction of what it loses may gain only by rounding.
const ROUNDING: f64 = 1e-12;

#[derive(Clone, Debug)]
pub(crate) struct Placement<'a> {
    cover: &'a Cover,
    /// By item, and within that by router.
    held: Vec<bool>,
    /// Likewise: what a copy there saves, given the copies at all other routers.
    worth: Vec<f64>,
}

impl<'a> Placement<'a> {
    pub fn empty(cover: &'a Cover) -> Self {
        Self::new(cover, vec![false; cover.items() * cover.routers()])
    }

    pub fn new(cover: &'a Cover, held: Vec<bool>) -> Self {
        let mut placement = Self { cover, worth: vec![0.0; held.len()], held };
        (0..cover.items()).for_each(|item| placement.appraise(item));
        placement
    }

    pub fn held(&self) -> &[bool] {
        &self.held
    }

    pub fn holds(&self, item: usize, router: usize) -> bool {
        self.held[item * self.cover.routers() + router]
    }

    pub fn worth(&self, item: usize, router: usize) -> f64 {
        self.worth[item * self.cover.routers() + router]
    }

    pub fn set(&mut self, item: usize, router: usize, held: bool) {
        self.held[item * self.cover.routers() + router] = held;
        self.appraise(item);
    }

    /// Starts from the terms each time, so that undoing a change restores every digit.
    fn appraise(&mut self, item: usize) {
        let row = item * self.cover.routers()..(item + 1) * self.cover.routers();
        let (held, worth) = (&self.held[row.clone()], &mut self.worth[row]);
        worth.fill(0.0);
        for (set, saving) in self.cover.terms(item) {
            let mut holders = set.iter().filter(|&&router| held[router]);
            match (holders.next(), holders.next()) {
                (None, _) => set.iter().for_each(|&router| worth[router] += saving),
                (Some(&only), None) => worth[only] += saving,
                _ => {}
            }
        }
    }

    /// Lets each router in turn take what is worth most there.
    pub fn take_turns(&mut self) {
        (0..self.cover.routers()).for_each(|router| _ = self.refill(router));
    }

    /// Goes on taking turns until no router changes or time is up.
    pub fn polish(&mut self, limit: Limit) {
        let mut unchanged = 0;
        for router in (0..self.cover.routers()).cycle() {
            unchanged = if self.refill(router) { 1 } else { unchanged + 1 };
            if unchanged == self.cover.routers() || limit.is_over() {
                return;
            }
        }
    }

    fn refill(&mut self, router: usize) -> bool {
        let (items, worth) = (0..self.cover.items(), |item| self.worth(item, router));
        let old = Vec::from_iter(items.clone().filter(|&item| self.holds(item, router)));
        let new = most_valued(items.map(worth), self.cover.room(router));
        let [before, after] = [&old, &new].map(|it| it.iter().map(|&it| worth(it)).sum::<f64>());
        if after <= before * (1.0 + ROUNDING) {
            return false;
        }
        for &item in old.iter().filter(|item| new.binary_search(item).is_err()) {
            self.set(item, router, false);
        }
        for &item in new.iter().filter(|item| old.binary_search(item).is_err()) {
            self.set(item, router, true);
        }
        true
    }
}

/// The positions, in order, of at most `room` of the highest values above zero.
pub(super) fn most_valued(values: impl Iterator<Item = f64>, room: usize) -> Vec<usize> {
    let mut best = Vec::from_iter(values.enumerate().filter(|&(_, value)| value > 0.0));
    if best.len() > room {
        best.select_nth_unstable_by(room, |a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
        best.truncate(room);
    }
    let mut positions = Vec::from_iter(best.into_iter().map(|(at, _)| at));
    positions.sort_unstable();
    positions
}
