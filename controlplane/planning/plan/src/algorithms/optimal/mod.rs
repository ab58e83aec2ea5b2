//! The exact integer program, with the limits on copies and radius of chapter 7 of Wang, *Content,
//! Topology and Cooperation in In-network Caching*. A search finds a good plan first, and the
//! market's proof then rules out most of the variables.

mod program;

use cairn_model::Scenario;

use self::program::Program;
use super::Outcome;
use super::auto::with_rivals;
use crate::bound::{Effort, Relaxed, trade};
use crate::market::{Goods, Market};
use crate::problem::{Limits, Problem};
use crate::search::Search;
use crate::watch::Watch;
use crate::{Details, PlanError, size};

/// A plan this close to its bound counts as optimal.
const TOLERANCE: f64 = 1e-7;

pub(super) fn place<'a>(
    scenario: &'a Scenario,
    limits: Limits,
    watch: &Watch<'_>,
) -> Result<Outcome<'a>, PlanError> {
    size::check_trade(scenario, "optimal")?;
    size::check_search(scenario, limits.radius)?;
    let problem = Problem::of_cost(scenario, limits);
    let mut market = Market::new(&problem, Goods::each(&problem));
    watch.for_fraction(0.4, |watch| trade(&mut market, &problem, Effort::CLOSE, watch));
    let proof = market.prove(&problem, &vec![1.0; problem.askers.len()]);
    let lanes = (0..problem.objects.len()).map(|object| &proof.lanes[market.goods.lane(object)]);
    let lanes = Vec::from_iter(lanes);
    let relaxed = Relaxed::new(&problem, market, &proof);
    let search = Search::new(&problem, &relaxed, limits.radius, None, watch);
    let (mut best, mut bound) = (search.run(), relaxed.bound);
    let is_optimal = |cost: f64, bound: f64| cost <= bound * (1.0 + TOLERANCE);
    // The other heuristics take no account of a limit on copies.
    if problem.most_copies.is_none() && !is_optimal(best.cost, bound) {
        let (found, proven) = with_rivals(&problem, &search, best, watch);
        (best, bound) = (found, bound.max(proven));
    }
    if !is_optimal(best.cost, bound) && !watch.is_stopped() {
        let program = Program::new(&problem, &proof, &lanes, &best);
        let (copies, proven) = program.map_or((None, 0.0), |program| program.solve(watch));
        if let Some(copies) = copies {
            best = best.or_cheaper(search.appraise(copies));
        }
        bound = bound.max(proven.min(best.cost) * (1.0 - TOLERANCE / 10.0));
    }
    let mut placement = problem.placement(&best.copies);
    if problem.most_copies.is_none() {
        placement.top_up();
    }
    let details = details(limits, is_optimal(best.cost, bound));
    Ok(Outcome { details, ..Outcome::new(placement, bound) })
}

pub(super) fn details(Limits { copies, radius }: Limits, is_optimal: bool) -> Details {
    Details { copies, radius, optimal: Some(is_optimal), ..Details::default() }
}
