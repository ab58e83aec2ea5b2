//! Where to put the copies of one object when each holder charges a price: facility location.

use std::collections::HashMap;
use std::sync::Arc;

use cairn_model::RouterId;

use crate::nearest::{Nearest, ORIGIN};
use crate::problem::{Problem, View, Want};
use crate::vector::{max, min, widest};

/// How often all moves are valued for one object before it is left as it is.
const MOST_LOOKS: usize = 30;
/// The most numbers in the tables that are kept for reuse.
const MOST_REMEMBERED: usize = 40_000_000;

/// For each holder, the cost that its copy of a chunk saves, given all other copies. The unit is
/// the object's popularity.
pub(super) type Worths = Arc<[f32]>;

struct Table {
    worths: Worths,
    /// For each holder without a copy, the copy that it would best replace, and the cost that the
    /// loss of that one would add.
    swaps: Vec<(u32, f32)>,
}

fn nearest_of(want: &Want, view: &View, open: &[u32]) -> Nearest {
    Nearest::among(open.iter().copied(), &view.by_asker[want.asker as usize], want.miss)
}

/// One object's copies. It is used for object after object, and keeps what they have in common.
pub(super) struct Siting<'a> {
    problem: &'a Problem<'a>,
    view: &'a View,
    /// The object whose demand is in `wants`, or its origin where all objects are wanted alike.
    subject: Option<Result<Option<RouterId>, usize>>,
    wants: Vec<Want>,
    nearest: Vec<Nearest>,
    pub open: Vec<u32>,
    /// Where objects are wanted alike, the tables for no copy and for a single one.
    known: HashMap<(Option<RouterId>, Option<u32>), Arc<Table>>,
    /// Likewise the latest worths for any copies, since the objects of a block move together.
    recent: HashMap<(Option<RouterId>, Vec<u32>), Worths>,
}

impl<'a> Siting<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        let (wants, nearest, open, known, recent) = Default::default();
        Self {
            problem,
            view: &problem.views[0],
            subject: None,
            wants,
            nearest,
            open,
            known,
            recent,
        }
    }

    pub fn start(&mut self, object: usize, open: impl IntoIterator<Item = u32>) {
        let problem = self.problem;
        let is_shared = problem.scenario.demand().is_shared();
        let subject = Some(if is_shared { Ok(problem.origin(object)) } else { Err(object) });
        if self.subject != subject {
            (self.subject, self.view) = (subject, problem.view(object));
            self.wants.clear();
            self.wants.extend(problem.wants(object, problem.popularity(object)));
        }
        self.open.clear();
        self.open.extend(open);
        self.nearest.clear();
    }

    pub fn worths(&mut self) -> Worths {
        let Some(Ok(origin)) = self.subject else { return self.table(None).worths.clone() };
        let key = (origin, self.open.clone());
        if let Some(worths) = self.recent.get(&key) {
            return worths.clone();
        }
        if self.recent.len() == 1024 {
            self.recent.clear();
        }
        let worths = self.table(None).worths.clone();
        self.recent.insert(key, worths.clone());
        worths
    }

    /// Adds, drops and moves copies while that lowers the cost plus the prices.
    pub fn improve(&mut self, prices: &[f32]) -> Worths {
        let most = self.problem.most_copies.unwrap_or(usize::MAX);
        for _ in 0..MOST_LOOKS {
            let table = self.table(Some(prices));
            let mut moves = Vec::new();
            for (holder, &(other, harm)) in (0..).zip(&table.swaps) {
                let profit = table.worths[holder as usize] - prices[holder as usize];
                if other == holder {
                    moves.extend((profit < 0.0).then_some((-profit, None, Some(holder))));
                    continue;
                }
                if profit > 0.0 && self.open.len() < most {
                    moves.push((profit, Some(holder), None));
                }
                let profit = profit - harm + prices.get(other as usize).unwrap_or(&f32::MIN);
                moves.extend((profit > 0.0).then_some((profit, Some(holder), Some(other))));
            }
            moves.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
            // Moves far apart do not spoil each other, so one table serves for several.
            moves.truncate(1 + 3 * self.open.len());
            let mut has_moved = false;
            for (_, add, drop) in moves {
                let is_open = |holder| self.open.contains(&holder);
                let is_possible =
                    !add.is_some_and(is_open) && drop.map_or(self.open.len() < most, is_open);
                if is_possible && self.pays(prices, add, drop) {
                    self.change(add, drop);
                    has_moved = true;
                }
            }
            if !has_moved {
                return table.worths.clone();
            }
        }
        self.worths()
    }

    fn locate(&mut self) {
        if self.nearest.is_empty() {
            let nearest = self.wants.iter().map(|want| nearest_of(want, self.view, &self.open));
            self.nearest.extend(nearest);
        }
    }

    fn pays(&mut self, prices: &[f32], add: Option<u32>, drop: Option<u32>) -> bool {
        self.locate();
        let price = |holder: Option<u32>| holder.map_or(0.0, |it| f64::from(prices[it as usize]));
        let added = add.map(|holder| &self.view.by_holder[holder as usize]);
        let savings = self.wants.iter().zip(&self.nearest).map(|(want, nearest)| {
            let kept = drop.map_or(nearest.costs[0], |holder| nearest.without(holder));
            let cost = added.map_or(kept, |costs| min(kept, costs[want.asker as usize]));
            f64::from(want.rate * (nearest.costs[0] - cost))
        });
        savings.sum::<f64>() + price(drop) - price(add) > 1e-6 * (price(drop) + price(add))
    }

    fn change(&mut self, add: Option<u32>, drop: Option<u32>) {
        self.open.retain(|&holder| Some(holder) != drop);
        self.open.extend(add);
        for (want, nearest) in self.wants.iter().zip(&mut self.nearest) {
            if drop.is_some_and(|holder| nearest.holders.contains(&holder)) {
                *nearest = nearest_of(want, self.view, &self.open);
            } else if let Some(holder) = add {
                nearest.consider(holder, self.view.by_holder[holder as usize][want.asker as usize]);
            }
        }
    }

    fn table(&mut self, prices: Option<&[f32]>) -> Arc<Table> {
        let key = match self.subject {
            Some(Ok(origin)) if self.open.len() < 2 => Some((origin, self.open.first().copied())),
            _ => None,
        };
        if let Some(table) = key.and_then(|key| self.known.get(&key)) {
            return table.clone();
        }
        self.locate();
        let table = Arc::new(widest(
            #[inline(always)]
            || self.tabulate(prices),
        ));
        if let Some(key) =
            key.filter(|_| 3 * self.known.len() * table.swaps.len() < MOST_REMEMBERED)
        {
            self.known.insert(key, table.clone());
        }
        table
    }

    /// Values every addition, removal and exchange in one pass over the costs, after Resende and
    /// Werneck, *A Fast Swap-Based Local Search Procedure for Location Problems*.
    #[inline(always)]
    fn tabulate(&self, prices: Option<&[f32]>) -> Table {
        let holders = self.problem.holders.len();
        let (mut worths, mut harms) = (vec![0.0; holders], vec![0.0; holders]);
        let (mut reliefs, mut partners) = (vec![f32::MIN; holders], vec![ORIGIN; holders]);
        let mut losses = Vec::from_iter(self.open.iter().map(|&holder| (holder, 0.0)));
        losses.sort_unstable_by_key(|loss| loss.0);
        losses.push((ORIGIN, 0.0));
        let mut askers =
            Vec::from_iter((0..).zip(&self.nearest).map(|(at, it)| (it.holders[0], at)));
        askers.sort_unstable();
        let mut askers = askers.into_iter().peekable();
        for (source, loss) in &mut losses {
            harms.fill(0.0);
            while let Some((_, at)) = askers.next_if(|asker: &(u32, usize)| asker.0 == *source) {
                let (want, [first, second]) = (self.wants[at], self.nearest[at].costs);
                *loss += want.rate * (second - first);
                let costs = &self.view.by_asker[want.asker as usize];
                for ((worth, harm), cost) in worths.iter_mut().zip(&mut harms).zip(costs) {
                    *worth += want.rate * max(first - cost, 0.0);
                    *harm += want.rate * min(max(cost - first, 0.0), second - first);
                }
            }
            if *source != ORIGIN {
                let price = prices.map_or(0.0, |prices| prices[*source as usize]);
                for ((relief, partner), harm) in reliefs.iter_mut().zip(&mut partners).zip(&harms) {
                    *partner = if price - harm > *relief { *source } else { *partner };
                    *relief = max(price - harm, *relief);
                }
            }
        }
        let price =
            |holder: u32| prices.and_then(|it| it.get(holder as usize)).map_or(0.0, |it| *it);
        let swaps = partners.into_iter().zip(reliefs);
        let mut swaps = Vec::from_iter(swaps.map(|(other, relief)| (other, price(other) - relief)));
        for &(holder, loss) in &losses[..self.open.len()] {
            (worths[holder as usize], swaps[holder as usize].0) = (loss, holder);
        }
        Table { worths: worths.into(), swaps }
    }
}
