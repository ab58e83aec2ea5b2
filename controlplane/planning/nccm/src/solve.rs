//! The stages of the search, in order.
//!
//! The stages are (1) the paper's Algorithm 2; (2) multicast trees at cache prices, with Wong's
//! dual ascent as a bound; (3) the linear relaxation by restarted primal-dual hybrid gradient; (4)
//! trees that it suggests; (5) rounding and least-cost flows; (6) rerouting. 2, 4, 5 and 6 are not
//! in the paper, whose Algorithm 1 fills a cache with the fewest objects and so stays a few per
//! cent from the bound.

use cairn_model::Scenario;
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::effort::{Aim, Effort};
use crate::plan::Plan;
use crate::problem::Problem;
use crate::relaxation::{self, Relaxation};
use crate::trees::Uncoded;
use crate::{Coded, Error, Step, coding};

pub(crate) type Random = Xoshiro256PlusPlus;

/// Plans what each router holds and what each link carries.
///
/// `watch` hears of progress every few milliseconds. Once it returns `false` it is not called
/// again, and the best plan so far is returned, with a bound that still holds.
pub fn solve(scenario: &Scenario, watch: &(dyn Fn(Step) -> bool + Sync)) -> Result<Coded, Error> {
    let problem = &Problem::new(scenario)?;
    let effort = &Effort::new(watch);
    let random = &mut Random::seed_from_u64(scenario.seed());
    let mut uncoded = Uncoded::new(problem, effort);
    let mut plans = Vec::new();

    let mut subgradient_cost = None;
    if effort.begin(Aim::Coded, 0.05)
        && let Some(outcome) = relaxation::subgradient(problem, uncoded.cost(), effort, random)
    {
        subgradient_cost = Some(outcome.best.cost());
        plans.push(outcome.best);
        plans.extend(outcome.averaged);
    }
    let relaxation_fraction = if Relaxation::fits(problem) { 0.35 } else { 0.0 };
    if effort.begin(Aim::Uncoded, 0.6 - relaxation_fraction) {
        uncoded.search(random);
    }
    let mut relaxed = None;
    if effort.begin(Aim::Coded, relaxation_fraction)
        && let Some(mut relaxation) = Relaxation::new(problem, uncoded.cost())
    {
        relaxation.start_from(uncoded.prices());
        relaxation.solve(effort);
        relaxed = Some(relaxation.into_loads());
    }
    if effort.begin(Aim::Uncoded, 0.15) {
        uncoded.improve(relaxed.as_deref(), random);
    }
    plans.push(uncoded.plan()?);
    let uncoded_cost = plans.last().map_or(0.0, Plan::cost);
    if effort.begin(Aim::Coded, 0.1)
        && problem.can_code()
        && let Some(loads) = &relaxed
    {
        plans.extend(coding::round(problem, loads, effort, random));
    }
    let cheapest = plans.into_iter().min_by(|a, b| a.cost().total_cmp(&b.cost()));
    let mut plan = cheapest.expect("the uncoded plan is among them");
    if effort.begin(Aim::Coded, 0.1) && problem.can_code() {
        coding::improve(problem, &mut plan, effort, random);
    }

    if !effort.is_stopped() {
        plan.favour_popular(scenario, problem);
    }
    let coded = Coded::new(scenario, problem, &plan);
    effort.found(coded.objective);
    effort.report(1.0);
    // The same loads added in another order can differ in the last digits, which is no gain.
    let gains = problem.can_code() && coded.objective < uncoded_cost * (1.0 - 1e-12);
    let uncoded_cost = if gains { uncoded_cost } else { coded.objective };
    Ok(Coded { bound: effort.bound(), uncoded_cost, subgradient_cost, ..coded })
}
