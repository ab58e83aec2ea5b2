//! The units that are placed: objects, or in a large network blocks of objects that are alike.

use std::collections::HashMap;

use super::siting::Siting;
use crate::market::Market;
use crate::problem::Problem;

/// Objects in a block differ in popularity by at most this factor.
const ALIKE: f64 = 1.15;
/// A block takes at most this fraction of a usual cache.
const LARGEST_FRACTION: f64 = 0.1;
/// An object is left out if a first copy is worth less than this fraction of the price everywhere.
const HOPELESS: f64 = 0.5;

pub(super) struct Item {
    pub objects: Vec<usize>,
    pub chunks: f64,
    /// The scaled rate of a chunk.
    pub rate: f64,
}

/// The objects that may be worth a copy, in blocks large enough that about `most` of them have
/// several copies. `prices` are scaled.
pub(super) fn items(
    problem: &Problem<'_>,
    market: Option<&Market>,
    prices: &[f64],
    most: usize,
) -> Vec<Item> {
    let is_shared = problem.scenario.demand().is_shared();
    let rate = |object: usize| problem.popularity(object) / problem.rate_unit;
    let (mut siting, mut least_rates) = (Siting::new(problem), HashMap::new());
    let mut objects = Vec::from_iter(0..problem.objects.len());
    let mut largest = 0.0;
    if is_shared && let Some(market) = market {
        objects.retain(|&object| {
            let least = least_rates.entry(problem.origin(object)).or_insert_with(|| {
                siting.start(object, []);
                let worths = siting.worths();
                let rates = prices.iter().zip(&*worths).map(|(price, &it)| price / f64::from(it));
                HOPELESS * rates.fold(f64::INFINITY, f64::min)
            });
            rate(object) >= *least
        });
        // A single copy is placed from a table that is kept, at a small part of the work.
        let copies = market.copies_of_each_good();
        let effort = |&object: &usize| {
            let mix = market.goods.mixes[object].iter();
            let copies: f32 = mix.map(|&(lane, fraction)| fraction * copies[lane as usize]).sum();
            f64::from((copies - 1.0).clamp(0.05, 1.0))
        };
        if objects.iter().map(effort).sum::<f64>() > most as f64 {
            let chunks: f64 =
                objects.iter().map(|it| effort(it) * f64::from(problem.size(*it))).sum();
            let mut rooms = problem.rooms.clone();
            rooms.sort_unstable();
            let usual = f64::from(rooms[rooms.len() / 2]);
            largest = (chunks / most as f64).ceil().min(LARGEST_FRACTION * usual);
        }
    }
    let (mut items, mut growing) = (Vec::<Item>::new(), HashMap::new());
    for object in objects {
        let chunks = f64::from(problem.size(object));
        let at = growing.entry(problem.origin(object)).or_insert(usize::MAX);
        let takes = |item: &&mut Item| {
            item.chunks + chunks <= largest && rate(item.objects[0]) <= ALIKE * rate(object)
        };
        if let Some(item) = items.get_mut(*at).filter(takes) {
            item.objects.push(object);
            item.chunks += chunks;
            item.rate += (rate(object) - item.rate) * chunks / item.chunks;
        } else {
            *at = items.len();
            items.push(Item { objects: vec![object], chunks, rate: rate(object) });
        }
    }
    items
}
