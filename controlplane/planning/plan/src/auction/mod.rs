//! What follows the [`Market`] where caches hold only a few objects of several chunks each.
//!
//! The market lets two routers hold different halves of an object, and a plan does not. Here each
//! chunk has its own bids, and each holder answers with the first chunks that earn most, so the
//! bids prove more and the answers round better. This is the subgradient method of Hu and Gong. As
//! in the market, each step sees one router's state and its messages, and [`Auction`] carries
//! those.
//!
//! `fin` always runs the auction, and `dicc` if a gap of 0.5% remains. It is skipped above 10 to 40
//! million chunks × clients × caches, and knows no limit on copies or, except in `fin`, on radius.

mod bidder;
mod packing;

use std::ops::Range;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;

use self::bidder::Bidder;
use self::packing::pack;
use crate::market::{Market, beyond_any_cache};
use crate::problem::{Copies, Problem, scaled};
use crate::vector::widest;
use crate::watch::{Progress, Watch};

/// The gap to the market's bound from which an auction is worth its time.
pub(crate) const WORTHWHILE: f64 = 0.005;
/// For the bound, and again for all roundings, in bids for one chunk at one holder.
const WORK: f64 = 1e10;
const ROUNDS: Range<f64> = 150.0..3000.0;
/// The fraction by which a level moves in the first round and in the last.
const STEPS: (f32, f32) = (0.03, 2e-4);
/// The same while rounding, for one attempt after another.
const STEPS_OF_ROUNDING: [f32; 4] = [3e-3, 1e-3, 6e-3, 2e-3];
/// The cells of one holder's table in [`pack`], at the worst.
const MOST_CELLS: f64 = 1e7;
/// Less work than this in a round is not worth a second thread.
const WORK_OF_A_TASK: f64 = 2e5;
/// Taken off the limit, as a fraction of the sums that make it up, to cover their rounding.
const MARGIN: f64 = 1e-10;

#[derive(Clone)]
pub(crate) struct Auction<'a> {
    problem: &'a Problem<'a>,
    weights: &'a [f64],
    /// The places of each object's chunks.
    objects: Vec<Range<usize>>,
    bidders: Vec<Bidder>,
    /// For each holder, its chunks of each object, and whether they are final.
    packings: Vec<(Vec<u32>, bool)>,
    /// The work of one round.
    work: f64,
    pub rounds: u64,
}

impl<'a> Auction<'a> {
    /// Starts from the market's bids. Each asker's costs count with its weight. `None` if it would
    /// add nothing, or take too long.
    pub fn new(problem: &'a Problem<'a>, market: &Market, weights: &'a [f64]) -> Option<Self> {
        let sizes = (0..problem.objects.len()).map(|object| problem.size(object) as usize);
        let objects = Vec::from_iter(sizes.scan(0, |end, size| {
            *end += size;
            Some(*end - size..*end)
        }));
        let chunks = objects.last()?.end;
        let rooms = problem.rooms.iter().map(|&room| f64::from(room));
        let each = rooms.clone().map(|room| problem.askers.len() as f64 + 40.0 + room / 4.0);
        let work = chunks as f64 * (each.sum::<f64>() + 10.0 * problem.askers.len() as f64);
        let cells = objects.len() as f64 * rooms.fold(0.0, f64::max);
        let is_plain = problem.views.len() == 1 && problem.most_copies.is_none();
        if chunks == objects.len() || !is_plain || work * ROUNDS.start > WORK || cells > MOST_CELLS
        {
            return None;
        }
        let mut demands = vec![vec![(0.0, 0.0, 0.0); objects.len()]; problem.askers.len()];
        let heaviest = |object| problem.rates(object).map(|(asker, rate)| weights[asker] * rate);
        let unit = (0..objects.len()).flat_map(heaviest).fold(0.0, f64::max);
        for (object, origin) in (0..objects.len()).map(|it| (it, problem.origin(it))) {
            for (asker, rate) in problem.rates(object) {
                let miss = scaled(problem.miss(asker, origin), problem.cost_unit);
                let level = market.level(asker, object).min(miss);
                demands[asker][object] = (scaled(weights[asker] * rate, unit), miss, level);
            }
        }
        let bidders = demands.into_iter().zip(&problem.views[0].by_asker).map(|(demand, costs)| {
            let chunks = demand.into_iter().zip(&objects);
            Bidder::new(
                costs.clone(),
                chunks.flat_map(|(it, at)| std::iter::repeat_n(it, at.len())),
            )
        });
        let packings = vec![(vec![0; objects.len()], false); problem.holders.len()];
        Some(Self {
            problem,
            weights,
            bidders: bidders.collect(),
            objects,
            packings,
            work,
            rounds: 0,
        })
    }

    fn chunks(&self) -> usize {
        self.objects.last().map_or(0, |last| last.end)
    }

    fn round(&mut self, step: f32, novelty: f32) {
        let (chunks, tasks) =
            (self.chunks(), (self.work / WORK_OF_A_TASK).clamp(1.0, 4.0) as usize);
        let Self { problem, objects, bidders, packings, .. } = self;
        let holders = packings.par_iter_mut().enumerate();
        let held = holders.with_min_len(problem.holders.len() / tasks).map(|(holder, packing)| {
            let (packing, is_final) = packing;
            if !*is_final {
                let mut earnings = vec![0.0; chunks];
                for bidder in &*bidders {
                    widest(
                        #[inline(always)]
                        || bidder.bid(holder, &mut earnings),
                    );
                }
                let earnings = Vec::from_iter(earnings.into_iter().map(f64::from));
                pack(problem.rooms[holder], objects, &earnings, packing);
            }
            let starts = objects.iter().map(|places| places.start as u32);
            starts.zip(&*packing).flat_map(|(start, &chunks)| start..start + chunks).collect()
        });
        let held: Vec<Vec<u32>> = held.collect();
        bidders.par_iter_mut().with_min_len(problem.askers.len() / tasks).for_each(|bidder| {
            widest(
                #[inline(always)]
                || bidder.adjust(&held, step, novelty),
            )
        });
        self.rounds += 1;
    }

    /// Runs rounds with ever shorter steps.
    pub fn run(&mut self, watch: &Watch<'_>) {
        let enough = (ROUNDS.start + 20.0 * self.chunks() as f64).min(ROUNDS.end);
        let rounds = (WORK / self.work).min(enough) as u32;
        let (first, last) = STEPS;
        for round in 0..rounds {
            let done = round as f32 / rounds as f32;
            self.round(first * (last / first).powf(done), 10.0 / (10.0 + round as f32));
            if !watch.tell(Progress::new("pricing chunks", done.into())) {
                break;
            }
        }
    }

    /// The `total` of the market's [`Proof`](crate::market::Proof), with a level for each chunk.
    pub fn prove(&self) -> f64 {
        let problem = self.problem;
        let (mut paid, mut earnings) = (0.0, vec![vec![0.0; self.chunks()]; problem.holders.len()]);
        for (object, places) in self.objects.iter().enumerate() {
            for (asker, rate) in problem.rates(object) {
                let miss = problem.miss(asker, problem.origin(object));
                let rate = self.weights[asker] * rate;
                for place in places.clone() {
                    let level = f64::from(self.bidders[asker].mean_levels[place]);
                    let level = (level * problem.cost_unit).min(miss);
                    paid += rate * level;
                    for (earned, cost) in earnings.iter_mut().zip(&problem.views[0].exact[asker]) {
                        earned[place] += rate * (level - cost).max(0.0);
                    }
                }
            }
        }
        let holders = earnings.iter().zip(&problem.rooms).zip(self.packings.clone());
        let income: f64 = holders
            .map(|((earnings, &room), (mut known, _))| {
                pack(room, &self.objects, earnings, &mut known)
            })
            .sum();
        let paid = paid + beyond_any_cache(problem, self.weights);
        paid * (1.0 - MARGIN) - income * (1.0 + MARGIN)
    }

    /// How many roundings there is time for.
    pub fn attempts(&self) -> u64 {
        let rounds = self.rounds_between() * self.packings.len();
        (WORK / (self.work * rounds as f64)).clamp(1.0, 8.0).min(self.packings.len() as f64) as u64
    }

    fn rounds_between(&self) -> usize {
        (WORK / (self.work * 4.0 * self.packings.len() as f64)).clamp(2.0, 20.0) as usize
    }

    /// Holders make their answers final in an order that depends on `attempt`, and the others
    /// adjust in between while `goes_on` agrees. Also returns the rounds that this took.
    pub fn round_off(&self, attempt: u64, goes_on: impl Fn() -> bool) -> (Copies, u64) {
        let mut auction = Self { rounds: 0, ..self.clone() };
        let mut order = Vec::from_iter(0..self.packings.len());
        let seed = self.problem.scenario.seed().rotate_left(16) ^ attempt;
        order.shuffle(&mut Xoshiro256PlusPlus::seed_from_u64(seed));
        let step = STEPS_OF_ROUNDING[attempt as usize % STEPS_OF_ROUNDING.len()];
        for holder in order {
            for _ in (0..self.rounds_between()).take_while(|_| goes_on()) {
                auction.round(step, 0.0);
            }
            auction.packings[holder].1 = true;
        }
        let copies = (0..self.objects.len()).map(|object| {
            let held = (0..).zip(auction.packings.iter().map(|packing| packing.0[object]));
            held.filter(|copy| copy.1 > 0).collect()
        });
        (copies.collect(), auction.rounds)
    }
}
