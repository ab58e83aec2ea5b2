//! The best placement: a Lagrangian relaxation first, then the integer program if a gap remains.
//!
//! The relaxation lets each term pay a part of its saving to every router of its set that holds the
//! item, and keep the rest whether covered or not. Each router then takes the items that pay most.
//! For any payments, the total is at least what any placement saves, so a bound is there from the
//! first round on, also for problems whose linear program would not be solved in time.

use super::placement::most_valued;
use super::{Cover, Limit, Placement, Program};

const ROUNDS: usize = 3000;
/// A placement is recovered this often, and steps are halved after so many rounds without a gain.
const PATIENCE: usize = 25;
const SHORTEST_PACE: f64 = 1e-4;

#[derive(Debug)]
pub(crate) struct Found {
    /// By item, and within that by router.
    pub held: Vec<bool>,
    pub cost: f64,
    /// No placement costs less.
    pub bound: f64,
}

/// Costs are what savings leave of the cost without caches, so they carry its rounding too.
pub(crate) fn is_proven(cost: f64, bound: f64, uncached_cost: f64) -> bool {
    cost - bound <= 1e-8 * cost + 1e-12 * uncached_cost
}

/// The answer is no worse than `start`.
pub(crate) fn search(cover: &Cover, start: &[bool], limit: Limit) -> Found {
    let mut found = Found { held: start.to_vec(), cost: cover.cost(start), bound: 0.0 };
    // However short the limit, there is to be a placement in which every router had its turn.
    let mut first = Placement::new(cover, start.to_vec());
    first.take_turns();
    found.offer_polished(cover, first, limit);
    relax(cover, &mut found, limit);
    if !is_proven(found.cost, found.bound, cover.uncached_cost)
        && let Ok(program) = Program::new(cover, cover.uncached_cost)
    {
        let (held, bound) = program.solve(&found.held, limit);
        held.into_iter().for_each(|held| found.offer(cover, &held));
        found.bound = found.bound.max(bound);
    }
    found.bound = found.bound.min(found.cost);
    found
}

impl Found {
    fn offer(&mut self, cover: &Cover, held: &[bool]) {
        let cost = cover.cost(held);
        if cost < self.cost {
            (self.held, self.cost) = (held.to_vec(), cost);
        }
    }

    fn offer_polished(&mut self, cover: &Cover, mut placement: Placement<'_>, limit: Limit) {
        placement.polish(limit);
        self.offer(cover, placement.held());
    }
}

fn relax(cover: &Cover, found: &mut Found, limit: Limit) {
    let fraction = |term: &super::Term| term.saving / cover.sets[term.set].len() as f64;
    let mut payments = Vec::from_iter(cover.terms.iter().map(fraction));
    let (mut pace, mut stalled) = (1.0, 0);
    for round in 1..=ROUNDS {
        let (held, bound) = respond(cover, &payments);
        stalled = if bound > found.bound { 0 } else { stalled + 1 };
        found.bound = found.bound.max(bound);
        let is_done = is_proven(found.cost, found.bound, cover.uncached_cost);
        if is_done || pace < SHORTEST_PACE || limit.is_over() {
            break;
        }
        let moved = adjust(cover, &held, &mut payments, pace * (found.cost - bound));
        if round % PATIENCE == 0 || !moved {
            found.offer_polished(cover, Placement::new(cover, held), limit);
        }
        if stalled == PATIENCE || !moved {
            (pace, stalled) = (pace / 2.0, 0);
        }
    }
}

/// What each router would hold for these payments, and the bound that follows.
fn respond(cover: &Cover, payments: &[f64]) -> (Vec<bool>, f64) {
    let routers = cover.routers();
    let (mut income, mut saved) = (vec![0.0; cover.items() * routers], 0.0);
    for (item, income) in income.chunks_mut(routers).enumerate() {
        for ((set, saving), payment) in cover.terms(item).zip(&payments[cover.starts[item]..]) {
            saved += saving - payment;
            set.iter().for_each(|&router| income[router] += payment);
        }
    }
    let mut held = vec![false; income.len()];
    for (router, &room) in cover.rooms.iter().enumerate() {
        for item in most_valued(income.iter().skip(router).step_by(routers).copied(), room) {
            held[item * routers + router] = true;
            saved += income[item * routers + router];
        }
    }
    (held, cover.uncached_cost - saved)
}

/// A subgradient step that aims to raise the bound by `gap`. Each term moves in proportion to its
/// saving, since savings differ by orders of magnitude. Returns whether anything could move.
fn adjust(cover: &Cover, held: &[bool], payments: &mut [f64], gap: f64) -> bool {
    let (mut slopes, mut norm) = (Vec::with_capacity(payments.len()), 0.0);
    for (item, held) in held.chunks(cover.routers()).enumerate() {
        for ((set, saving), &payment) in cover.terms(item).zip(&payments[cover.starts[item]..]) {
            let slope = 1.0 - set.iter().filter(|&&router| held[router]).count() as f64;
            let is_free = if slope > 0.0 { payment < saving } else { payment > 0.0 };
            norm += if is_free { saving * slope * slope } else { 0.0 };
            slopes.push(slope as f32);
        }
    }
    let step = gap / norm;
    if !step.is_finite() {
        return false;
    }
    for ((payment, term), slope) in payments.iter_mut().zip(&cover.terms).zip(slopes) {
        *payment = (*payment + step * f64::from(slope) * term.saving).clamp(0.0, term.saving);
    }
    true
}
