//! Objects compete for room. Each in turn takes the copies that pay at the present prices, and a
//! cache's price rises with its load: the method of multipliers, with the objects as its blocks.

use std::collections::HashMap;

use super::fees::Fees;
use super::items::Item;
use super::polish::Polish;
use super::siting::{Siting, Worths};
use crate::market::Market;
use crate::problem::Problem;

/// A cache whose price is far below the mean must still be able to raise it.
const LEAST_OF_MEAN_PRICE: f64 = 0.2;

pub(super) struct Negotiation<'a> {
    problem: &'a Problem<'a>,
    items: &'a [Item],
    /// Its fractions stand in for the items that have not had a turn yet.
    market: Option<&'a Market>,
    fees: Option<&'a Fees<'a>>,
    siting: Siting<'a>,
    /// For each item that has had a turn, its holders and the worths of its copies.
    sites: Vec<Option<(Vec<u32>, Worths)>>,
    /// The last item of each origin, whose copies are a good start for the next.
    latest: HashMap<Option<cairn_model::RouterId>, usize>,
    /// Of all items together.
    chunks: f64,
    loads: Vec<f64>,
    pub prices: Vec<f64>,
    /// How much a price rises for each chunk too many, at a stiffness of 1.
    slopes: Vec<f64>,
}

impl<'a> Negotiation<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        items: &'a [Item],
        (market, prices): (Option<&'a Market>, &[f64]),
        fees: Option<&'a Fees<'a>>,
    ) -> Self {
        let mut this = Self {
            problem,
            items,
            market,
            fees,
            siting: Siting::new(problem),
            sites: vec![None; items.len()],
            latest: HashMap::new(),
            chunks: items.iter().map(|item| item.chunks).sum(),
            loads: vec![0.0; prices.len()],
            prices: prices.to_vec(),
            slopes: Vec::new(),
        };
        items.iter().for_each(|item| this.count_fractions(item, 1.0));
        this.rescale();
        this
    }

    /// Fits the slopes to the present prices.
    pub fn rescale(&mut self) {
        let mean = self.prices.iter().sum::<f64>() / self.prices.len() as f64;
        let least = 1e-6 * self.items.last().map_or(1.0, |item| item.rate);
        let least = least.max(LEAST_OF_MEAN_PRICE * mean);
        let chunks = (self.chunks / self.items.len() as f64).max(1.0);
        self.slopes = self.prices.iter().map(|price| price.max(least) / chunks).collect();
    }

    /// Without a market, every item is expected to take the same fraction of every cache.
    fn count_fractions(&mut self, item: &Item, sign: f64) {
        let object = item.objects[item.objects.len() / 2];
        for (holder, (load, &room)) in self.loads.iter_mut().zip(&self.problem.rooms).enumerate() {
            let fraction = match self.market {
                Some(market) => market.fraction(object, holder).into(),
                None => (f64::from(room) / self.chunks).min(1.0),
            };
            *load += sign * item.chunks * fraction;
        }
    }

    /// Gives each item a turn, while `goes_on` agrees. That is told the fraction that is done.
    pub fn pass(&mut self, order: &[usize], stiffness: f64, goes_on: impl Fn(f64) -> bool) -> bool {
        (0..).step_by(256).zip(order.chunks(256)).all(|(done, items): (usize, _)| {
            items.iter().for_each(|&item| self.turn(item, stiffness));
            goes_on(done as f64 / order.len() as f64)
        })
    }

    /// Lets one item choose its holders anew.
    fn turn(&mut self, index: usize, stiffness: f64) {
        let (problem, item) = (self.problem, &self.items[index]);
        let object = item.objects[0];
        let before = self.sites[index].take();
        match &before {
            Some((open, _)) => open.iter().for_each(|&it| self.loads[it as usize] -= item.chunks),
            None => self.count_fractions(item, -1.0),
        }
        let fees = self.fees.filter(|_| item.objects.len() == 1);
        let prices = Vec::from_iter((0..self.loads.len()).map(|holder| {
            let excess = self.loads[holder] + item.chunks / 2.0 - f64::from(problem.rooms[holder]);
            let price = (self.prices[holder] + stiffness * self.slopes[holder] * excess).max(0.0);
            let fee =
                fees.map_or(0.0, |it| it.of(object, holder, problem.size(object)) / item.chunks);
            (((price + fee) / item.rate) as f32).min(1e9)
        }));
        let site = match before {
            Some((open, worths))
                if open.is_empty() && worths.iter().zip(&prices).all(|(it, price)| it <= price) =>
            {
                (open, worths)
            }
            before => {
                let open = before.map_or_else(|| self.first_guess(index), |(open, _)| open);
                self.siting.start(object, open);
                let worths = self.siting.improve(&prices);
                (self.siting.open.clone(), worths)
            }
        };
        site.0.iter().for_each(|&holder| self.loads[holder as usize] += item.chunks);
        self.sites[index] = Some(site);
    }

    fn first_guess(&mut self, index: usize) -> Vec<u32> {
        let object = self.items[index].objects[0];
        let latest = self.latest.insert(self.problem.origin(object), index);
        let latest = latest.filter(|_| self.problem.scenario.demand().is_shared());
        if let Some((open, _)) = latest.and_then(|latest| self.sites[latest].as_ref()) {
            return open.clone();
        }
        let is_likely =
            |&at: &u32| self.market.is_some_and(|it| it.fraction(object, at as usize) > 0.5);
        let likely = (0..self.loads.len() as u32).filter(is_likely);
        likely.take(self.problem.most_copies.unwrap_or(usize::MAX)).collect()
    }

    /// Makes part of what the loads add to the prices last.
    pub fn adjust_prices(&mut self, stiffness: f64) {
        for (holder, price) in self.prices.iter_mut().enumerate() {
            let excess = self.loads[holder] - f64::from(self.problem.rooms[holder]);
            *price = (*price + 0.5 * stiffness * self.slopes[holder] * excess).max(0.0);
        }
    }

    /// The items' present copies, which may overfill a cache.
    pub fn outcome(&self) -> Polish<'a> {
        let mut polish = Polish::new(self.problem, self.fees);
        for (item, site) in self.items.iter().zip(&self.sites) {
            for &object in &item.objects {
                match site {
                    Some((open, worths)) => polish.place_whole(object, open, worths.clone()),
                    None => polish.place(object, Vec::new()),
                }
            }
        }
        polish
    }
}
