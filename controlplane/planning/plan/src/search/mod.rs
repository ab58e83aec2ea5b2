//! The search behind `auto`: from the market's prices to whole copies.

pub(crate) mod discovery;
mod fees;
mod items;
mod negotiation;
mod polish;
mod siting;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;

pub(crate) use self::fees::{Fees, Terms};
use self::items::{Item, items};
use self::negotiation::Negotiation;
use self::polish::Polish;
use crate::bound::Relaxed;
use crate::evaluate::evaluate;
use crate::problem::{Copies, Problem};
use crate::watch::{Progress, Watch};

const STAGE: &str = "placing copies";
/// Work is counted in pairs of an asker and a holder, and an item's turn costs this much besides.
const WORK_OF_A_TURN: f64 = 3e4;
/// For one pass over the items. Objects are placed in blocks if they would take more.
const WORK_OF_A_PASS: f64 = 6e9;
/// Passes are added until they take this much.
const WORK: f64 = 3e10;
/// Searches that run side by side. It is fixed, so that the plan does not depend on the processor.
const CHAINS: u64 = 2;

pub(crate) struct Search<'a> {
    problem: &'a Problem<'a>,
    relaxed: &'a Relaxed,
    radius: Option<u32>,
    fees: Option<&'a Fees<'a>>,
    watch: &'a Watch<'a>,
    items: Vec<Item>,
    /// The work of one pass over them.
    pass: f64,
    requested: f64,
}

/// A placement that fits, with its mean cost plus its fees.
#[derive(Clone)]
pub(crate) struct Found {
    pub copies: Copies,
    pub cost: f64,
}

impl Found {
    /// The first of the two, unless the second is cheaper.
    pub fn or_cheaper(self, other: Self) -> Self {
        if other.cost < self.cost { other } else { self }
    }
}

fn work_of_a_pass(problem: &Problem<'_>, items: &[Item]) -> f64 {
    let askers: usize = items.iter().map(|it| problem.rates(it.objects[0]).size_hint().0).sum();
    (askers * problem.holders.len()) as f64 + items.len() as f64 * WORK_OF_A_TURN
}

impl<'a> Search<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        relaxed: &'a Relaxed,
        radius: Option<u32>,
        fees: Option<&'a Fees<'a>>,
        watch: &'a Watch<'a>,
    ) -> Self {
        let most = WORK_OF_A_PASS / (problem.pairs() as f64 + WORK_OF_A_TURN);
        let items = items(problem, relaxed.market.as_ref(), &relaxed.prices, most as usize);
        let (pass, requested) = (work_of_a_pass(problem, &items), problem.requested());
        Self { problem, relaxed, radius, fees, watch, items, pass, requested }
    }

    pub fn appraise(&self, copies: Copies) -> Found {
        let problem = self.problem;
        let cost = evaluate(problem.scenario, &problem.placement(&copies), self.radius).mean_cost;
        let fees = self.fees.map_or(0.0, |fees| fees.total(&copies));
        let cost = cost + fees * problem.cost_unit * problem.rate_unit / self.requested;
        Found { copies, cost }
    }

    /// Improves a placement, which may overfill caches, one cache at a time.
    pub fn polish(&self, copies: Copies) -> Found {
        self.finish(self.take_up(copies), &mut Vec::from_iter(0..self.problem.holders.len()))
    }

    /// Fills the room that the fees have left empty. A copy there replaces nothing, so it need only
    /// be worth fetching.
    pub fn fill_up(&self, found: Found) -> Found {
        let mut free = Vec::from_iter(self.problem.rooms.iter().map(|&room| i64::from(room)));
        found.copies.iter().flatten().for_each(|it| free[it.0 as usize] -= i64::from(it.1));
        let mut holders = Vec::from_iter((0..free.len()).filter(|&holder| free[holder] > 0));
        if holders.is_empty() {
            return found;
        }
        let mut polish = self.take_up(found.copies);
        polish.is_filling_up = true;
        // One pass is made even if the time is up.
        holders.iter().for_each(|&holder| _ = polish.turn(holder));
        self.finish(polish, &mut holders)
    }

    fn take_up(&self, copies: Copies) -> Polish<'a> {
        let mut polish = Polish::new(self.problem, self.fees);
        let mut takes_part = vec![false; copies.len()];
        self.items.iter().flat_map(|item| &item.objects).for_each(|&it| takes_part[it] = true);
        for (object, copies) in copies.into_iter().enumerate() {
            if takes_part[object] || !copies.is_empty() {
                polish.place(object, copies);
            }
        }
        polish
    }

    fn finish(&self, mut polish: Polish<'_>, holders: &mut [usize]) -> Found {
        let size = (self.problem.objects.len() * holders.len()) as f64;
        let sweeps = (1e8 / size).clamp(1.0, 30.0) as usize;
        for _ in 0..sweeps {
            let mut has_changed = false;
            for (done, &holder) in holders.iter().enumerate() {
                let goes_on =
                    self.watch.tell(Progress::new("polishing", done as f64 / holders.len() as f64));
                has_changed |= if goes_on { polish.turn(holder) } else { polish.trim(holder) };
            }
            if !has_changed || self.watch.is_stopped() {
                break;
            }
        }
        self.appraise(polish.copies)
    }

    /// Whether a pass takes a good part of a second.
    fn is_slow(&self) -> bool {
        self.pass > WORK_OF_A_PASS / 10.0
    }

    /// Whether a stopped search had better leave the plan to the other heuristics than end its
    /// first pass. They know no limit on copies.
    fn may_give_up(&self) -> bool {
        self.is_slow() && self.problem.most_copies.is_none()
    }

    /// The best of several negotiations. It ends early once the bound leaves little to gain.
    pub fn run(&self) -> Found {
        if self.watch.is_stopped() && self.may_give_up() {
            return self.appraise(vec![Vec::new(); self.problem.objects.len()]);
        }
        let affordable = (WORK / self.pass.max(1.0)) as usize;
        let passes = affordable.clamp(4, 60).min(10 + 2 * self.items.len());
        let cycles = (affordable / passes).clamp(1, 8);
        let chains = if self.is_slow() { 1 } else { CHAINS };
        let found = (0..chains).into_par_iter().map(|chain| self.chain(chain, cycles, passes));
        let found: Vec<Found> = found.collect();
        found.into_iter().reduce(Found::or_cheaper).expect("there is a chain")
    }

    fn chain(&self, chain: u64, cycles: usize, passes: usize) -> Found {
        let (problem, relaxed) = (self.problem, self.relaxed);
        let seed = problem.scenario.seed().wrapping_mul(CHAINS).wrapping_add(chain);
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let start = (relaxed.market.as_ref(), &relaxed.prices[..]);
        let mut negotiation = Negotiation::new(problem, &self.items, start, self.fees);
        let mut order = Vec::from_iter(0..self.items.len());
        if relaxed.market.is_none() {
            order.shuffle(&mut random);
        }
        let mut holders = Vec::from_iter(0..problem.holders.len());
        // Prices stiffen from pass to pass, so loads first find their level and then fit exactly.
        let (soft, stiff) = (0.02, (passes as f64 / 40.0).min(1.0));
        let mut best: Option<Found> = None;
        for cycle in 0..cycles {
            negotiation.prices.clone_from(&relaxed.prices);
            for pass in 0..passes {
                let stiffness = soft * (stiff / soft).powf(pass as f64 / (passes - 1) as f64);
                let done = |fraction| {
                    ((cycle * passes + pass) as f64 + fraction) / (cycles * passes) as f64
                };
                // Until every item has had a turn there is little to return.
                let is_first = cycle + pass == 0 && !self.may_give_up();
                let goes_on =
                    |fraction| self.watch.tell(Progress::new(STAGE, done(fraction))) || is_first;
                if !negotiation.pass(&order, stiffness, goes_on) || self.watch.is_stopped() {
                    break;
                }
                negotiation.adjust_prices(stiffness);
                order.shuffle(&mut random);
            }
            holders.shuffle(&mut random);
            let found = self.finish(negotiation.outcome(), &mut holders);
            let done = (cycle + 1) as f64 / cycles as f64;
            let goes_on = self.watch.tell(Progress::found(STAGE, done, found.cost));
            let is_enough = found.cost <= relaxed.bound * (1.0 + 1e-4);
            best = Some(best.into_iter().fold(found, Found::or_cheaper));
            if is_enough || !goes_on {
                break;
            }
        }
        best.expect("there is a cycle")
    }
}
