//! One router's place in a market whose other routers are elsewhere: its own two steps, and the
//! latest levels and offers that each of them has told.
//!
//! Those travel as small whole numbers. A router's own count as told too, so all see the same.

use super::SEED;
use super::asker::{Asker, Bid, Demand, floor, neighbours, stride};
use super::holder::Holder;
use crate::vector::{LANES, Lanes, max, min, widest};

/// A level is told to within one part in 2 to the power of 23 less this.
const LEVEL_SHIFT: u32 = 17;
/// Added to a level before it is told, so that the way to zero is short.
const LEVEL_OFFSET: f32 = 1.0 / 4096.0;
/// The square root of an offer is told in so many steps.
const OFFER_STEPS: f32 = 50.0;

/// Slower than that of a [`super::Market`], which has many more rounds in which to stop swinging.
fn pace(round: u32) -> f32 {
    0.6 / (1.0 + round as f32 / 5.0).sqrt()
}

/// Where a level starts. `costs` are the asker's.
fn first_level(costs: &[f32]) -> impl Fn(f32) -> f32 + use<> {
    let start = 2.0 * floor(costs.iter().copied());
    move |miss| min(start, miss)
}

/// Rounds up, so that a level which rests on a holder's cost still reaches that holder.
fn level_code(level: f32) -> u32 {
    ((level + LEVEL_OFFSET).to_bits() - LEVEL_OFFSET.to_bits()).div_ceil(1 << LEVEL_SHIFT)
}

#[inline(always)]
fn level_of(code: u32) -> f32 {
    f32::from_bits(LEVEL_OFFSET.to_bits() + (code.min(1 << 11) << LEVEL_SHIFT)) - LEVEL_OFFSET
}

#[inline(always)]
fn offer_of(code: u32) -> f32 {
    min(code as f32 / OFFER_STEPS, 1.0).powi(2)
}

/// What stays the same throughout a market. Costs and rates are scaled.
pub(crate) struct Floor<'a> {
    /// Of the router whose steps are taken.
    pub seat: usize,
    pub rooms: &'a [u32],
    pub sizes: &'a [u32],
    /// From each router to each cache.
    pub costs: &'a [Vec<f32>],
    /// For each router, the rate and the cost to the origin of each object. Empty if unknown.
    pub demands: &'a [Vec<(f32, f32)>],
}

#[derive(Clone)]
pub(crate) struct Stall {
    sizes: Vec<Lanes>,
    asker: Asker,
    holder: Holder,
    /// What each router has told, by object. Empty for one that is not listened to.
    pub levels: Vec<Vec<u32>>,
    pub offers: Vec<Vec<u32>>,
    /// What multiplies each router's rates.
    pub weights: Vec<f32>,
}

fn page<T: Copy>(all: &[T], page: usize) -> &[T] {
    all.chunks(LANES).nth(page).unwrap_or_default()
}

fn lanes<T: Copy>(items: &[T], value: impl Fn(T) -> f32) -> Lanes {
    let mut lanes = [0.0; LANES];
    lanes.iter_mut().zip(items).for_each(|(lane, &item)| *lane = value(item));
    lanes
}

impl Stall {
    pub fn new(on: &Floor<'_>) -> Self {
        let sizes = Vec::from_iter(on.sizes.chunks(LANES).map(|it| lanes(it, |size| size as f32)));
        let own = (0..sizes.len()).map(|at| page(&on.demands[on.seat], at));
        let own = Vec::from_iter(
            own.map(|it| Demand { rate: lanes(it, |it| it.0), miss: lanes(it, |it| it.1) }),
        );
        let mut asker = Asker::new(vec![neighbours(&on.costs[on.seat])], own.clone());
        let first = first_level(&on.costs[on.seat]);
        asker
            .bids
            .iter_mut()
            .zip(own)
            .for_each(|(bid, demand)| bid.level = demand.miss.map(&first));
        let clients = neighbours(&Vec::from_iter(on.costs.iter().map(|row| row[on.seat])));
        let seed = SEED / on.rooms.iter().filter(|&&room| room > 0).count().max(1) as f32;
        let levels = on.demands.iter().zip(on.costs).map(|(demand, costs)| {
            let first = first_level(costs);
            demand.iter().map(|it| level_code(first(it.1))).collect()
        });
        Self {
            holder: Holder::new(vec![clients], on.rooms[on.seat], &sizes, seed),
            levels: levels.collect(),
            offers: vec![Vec::new(); on.rooms.len()],
            weights: vec![1.0; on.rooms.len()],
            sizes,
            asker,
        }
    }

    /// The placement step of a round. Returns the offers to tell.
    pub fn offer(&mut self, on: &Floor<'_>, round: u32, settles: bool) -> Vec<u32> {
        let floors = Vec::from_iter(on.costs.iter().map(|row| floor(row.iter().copied())));
        let (mut bids, pace) = (vec![Bid::default(); on.rooms.len()], pace(round));
        for at in 0..self.sizes.len() {
            for (seat, bid) in bids.iter_mut().enumerate() {
                let demand = page(&on.demands[seat], at);
                let miss = lanes(demand, |it| it.1);
                let level = lanes(page(&self.levels[seat], at), level_of);
                bid.rate = lanes(demand, |it| it.0 * self.weights[seat]);
                for lane in 0..LANES {
                    bid.level[lane] = min(level[lane], miss[lane]);
                    bid.stake[lane] =
                        bid.rate[lane] * stride(bid.level[lane], floors[seat], miss[lane], pace);
                }
                bid.top = bid.level.iter().copied().fold(0.0, max);
            }
            widest(
                #[inline(always)]
                || self.holder.hear((at, 0), (&bids, 1.0), &[0.0; LANES], pace, 0.0),
            );
        }
        self.holder.offer(&self.sizes, 0.0);
        if settles {
            self.holder.settle(&self.sizes);
        }
        let offers = &self.holder.offers.as_flattened()[..on.sizes.len()];
        offers.iter().map(|offer| (offer.sqrt() * OFFER_STEPS).round() as u32).collect()
    }

    /// The locating step of a round. Returns the levels to tell, and what the offers cost it.
    pub fn bid(&mut self, on: &Floor<'_>, round: u32) -> (Vec<u32>, f64) {
        let (mut offers, mut cost) = (Vec::new(), 0.0);
        for (at, sizes) in self.sizes.iter().enumerate() {
            offers.clear();
            offers.extend(self.offers.iter().map(|told| lanes(page(told, at), offer_of)));
            self.asker.bid(at, 0, &offers, pace(round), 0.0);
            cost += self.asker.cost(at, 0, &offers, sizes);
        }
        let levels = self.asker.bids.iter().flat_map(|bid| bid.level).take(on.sizes.len());
        (levels.map(level_code).collect(), cost)
    }

    /// The chunks of each object that it has settled on.
    pub fn chunks(&self, on: &Floor<'_>) -> Vec<u32> {
        self.holder.chunks(on.rooms[on.seat], on.sizes.iter().copied().enumerate()).collect()
    }
}
