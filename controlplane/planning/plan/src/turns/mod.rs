//! Routers take turns to improve whole copies. The router whose turn it is asks its neighbours what
//! each chunk would save them, refills its [`Shelf`], and announces what has changed. [`Turns`]
//! only carries those messages.

mod client;
mod shelf;

use rayon::prelude::*;

pub(crate) use self::client::Client;
pub(crate) use self::shelf::Shelf;
use crate::problem::{Copies, FAR, Problem};

/// Fewer objects than this in all quotes together are not worth a second thread.
const OBJECTS_OF_A_TASK: usize = 100_000;

/// What each run of chunks saves one asker.
#[derive(Default)]
pub(crate) struct Quote {
    pub asker: usize,
    pub savings: Vec<f32>,
}

pub(crate) struct Turns<'a> {
    problem: &'a Problem<'a>,
    clients: Vec<Client>,
    sizes: Vec<u32>,
    quotes: Vec<Quote>,
    pub announced: Copies,
    pub messages: u64,
}

impl<'a> Turns<'a> {
    pub fn new(problem: &'a Problem<'a>, announced: Copies) -> Self {
        let objects = 0..problem.objects.len();
        let mut demands = vec![vec![(0.0, 0.0); objects.len()]; problem.askers.len()];
        for object in objects.clone() {
            for want in problem.wants(object, problem.rate_unit) {
                demands[want.asker as usize][object] = (want.rate, want.miss);
            }
        }
        let clients = demands.into_iter().zip(&problem.views[0].by_asker);
        Self {
            problem,
            clients: clients
                .map(|(it, costs)| Client::new(costs.clone(), it, &announced))
                .collect(),
            sizes: objects.map(|object| problem.size(object)).collect(),
            quotes: Vec::new(),
            announced,
            messages: problem.neighbourly_pairs(),
        }
    }

    /// Gives a holder its turn, and returns whether `decide` changed its cache.
    pub fn take(&mut self, holder: usize, decide: impl FnOnce(&mut Shelf<'_>, &[Quote])) -> bool {
        let Self { problem, clients, sizes, quotes, announced, messages } = self;
        let mut shelf = Shelf::new(holder as u32, problem.rooms[holder], sizes, announced);
        let costs = &problem.views[0].by_holder[holder];
        let askers = Vec::from_iter((0..costs.len()).filter(|&asker| costs[asker] < FAR));
        quotes.resize_with(askers.len(), Quote::default);
        let each = quotes.par_iter_mut().zip(&askers);
        each.with_min_len(OBJECTS_OF_A_TASK.div_ceil(sizes.len())).for_each(|(quote, &asker)| {
            quote.asker = asker;
            clients[asker].quote(holder as u32, &shelf.later, announced, &mut quote.savings);
        });
        let before = shelf.held.clone();
        decide(&mut shelf, quotes);
        for (object, copies) in announced.iter_mut().enumerate() {
            if shelf.held[object] != before[object] {
                copies.retain(|copy| copy.0 as usize != holder);
                copies.extend(
                    (shelf.held[object] > 0).then_some((holder as u32, shelf.held[object])),
                );
                askers.iter().for_each(|&asker| clients[asker].hear(object, copies));
            }
        }
        let others = askers.iter().filter(|&&it| problem.askers[it] != problem.holders[holder]);
        let has_changed = shelf.held != before;
        *messages += others.count() as u64 * (2 + u64::from(has_changed));
        has_changed
    }
}

/// The quotes added up, each multiplied by its asker's weight.
pub(crate) fn total(
    shelf: &Shelf<'_>,
    quotes: &[Quote],
    weight: impl Fn(usize) -> f64,
) -> Vec<f64> {
    let mut totals = vec![0.0; shelf.runs()];
    for quote in quotes {
        let weight = weight(quote.asker);
        totals.iter_mut().zip(&quote.savings).for_each(|(sum, &it)| *sum += weight * f64::from(it));
    }
    totals
}
