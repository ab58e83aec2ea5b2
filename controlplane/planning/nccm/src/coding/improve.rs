//! Local search on a coded plan: objects are rerouted, alone or after trading cache space.

use std::rc::Rc;

use rand::RngExt;
use rand::seq::IteratorRandom;

use super::route::route;
use crate::effort::Effort;
use crate::plan::{Delivery, Plan};
use crate::problem::Problem;
use crate::solve::Random;

/// Moves in a row that may fail, for each object and router.
const PATIENCE: usize = 30;
/// Requesters times arcs, for one object. Their flows are held while it is routed.
const MAX_FLOWS: usize = 10_000_000;

pub(crate) fn improve(problem: &Problem, plan: &mut Plan, effort: &Effort, random: &mut Random) {
    let network = &problem.network;
    if problem.groups.iter().any(|group| group.requesters.len() * network.arcs() > MAX_FLOWS) {
        return;
    }
    let mut cost = plan.cost();
    let mut search = Search { problem, room: plan.room(network), plan, effort, random };
    let mut failures = 0;
    while failures < PATIENCE * problem.objects.len() * network.routers() && effort.goes_on() {
        let saving = search.attempt().unwrap_or(0.0);
        failures += 1;
        if saving > 1e-9 * cost {
            (cost, failures) = (search.plan.cost(), 0);
            effort.spend(problem.objects.len());
            effort.found(cost);
        }
    }
}

struct Search<'a> {
    problem: &'a Problem,
    plan: &'a mut Plan,
    room: Vec<u32>,
    effort: &'a Effort<'a>,
    random: &'a mut Random,
}

impl Search<'_> {
    /// Makes one random move and returns its saving, or `None` if it would cost more.
    /// Moves that change nothing in cost are made too, to cross plateaus.
    fn attempt(&mut self) -> Option<f64> {
        let objects = 0..self.problem.objects.len();
        let giver = self.random.random_range(objects.clone());
        let taker = self.random.random_range(objects);
        let trades = giver != taker && self.random.random_bool(0.8);
        let given = self.some_holding(giver, if trades { 1.0 } else { 0.3 });
        let returned = self.some_holding(taker, if trades { 0.6 } else { 0.0 });

        // The giver may count on what is returned, since the taker is routed in what it leaves.
        let mut room = self.room.clone();
        self.release(giver, &mut room);
        let mut allowed = room.clone();
        given.into_iter().for_each(|(router, chunks)| allowed[router] -= chunks);
        returned.into_iter().for_each(|(router, chunks)| allowed[router] += chunks);
        if trades {
            self.release(taker, &mut room);
        }
        let mut changes = vec![(giver, self.reroute(giver, &allowed, &mut room)?)];
        if trades {
            changes.push((taker, self.reroute(taker, &room.clone(), &mut room)?));
        }
        let deliveries = &mut self.plan.deliveries;
        let saving: f64 =
            changes.iter().map(|(index, new)| deliveries[*index].cost - new.cost).sum();
        (saving >= 0.0).then(|| {
            changes.into_iter().for_each(|(index, new)| deliveries[index] = Rc::new(new));
            self.room = room;
            saving
        })
    }

    /// With this `chance`, a router that holds the object and some of its chunks there.
    fn some_holding(&mut self, index: usize, chance: f64) -> Option<(usize, u32)> {
        self.random.random_bool(chance).then_some(())?;
        let holdings = self.plan.deliveries[index].holdings(&self.problem.network);
        let (router, held) = holdings.choose(self.random)?;
        let most = if self.random.random_bool(0.7) { 1 } else { held };
        Some((router, self.random.random_range(1..=most)))
    }

    fn release(&self, index: usize, room: &mut [u32]) {
        let holdings = self.plan.deliveries[index].holdings(&self.problem.network);
        holdings.for_each(|(router, chunks)| room[router] += chunks);
    }

    /// Routes an object anew within the space `allowed`, and takes what it uses from `room`.
    fn reroute(&mut self, index: usize, allowed: &[u32], room: &mut [u32]) -> Option<Delivery> {
        let (network, object) = (&self.problem.network, &self.problem.objects[index]);
        let old = &self.plan.deliveries[index];
        // Requesters that share a link never leave it one by one, so some loads are forgotten.
        let mut suggested = old.spread(network);
        let forgotten = self.random.random::<f64>().powi(3);
        for &(arc, chunks) in &old.loads {
            if self.random.random_bool(forgotten) {
                suggested[arc] = self.random.random_range(0..chunks);
            }
        }
        let new = route(self.problem, object, allowed, suggested, self.effort, self.random)?;
        new.holdings(network).for_each(|(router, chunks)| room[router] -= chunks);
        Some(new)
    }
}
