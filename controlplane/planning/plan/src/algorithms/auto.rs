//! The default: the market's prices guide a [`Search`], and the other heuristics are its rivals.

use cairn_model::Scenario;

use super::{Outcome, apc, dicc, fin, local, lpc};
use crate::bound::{Effort, ascent, relax};
use crate::placement::Placement;
use crate::problem::{Copies, Limits, Problem};
use crate::search::{Fees, Found, Search, Terms, discovery};
use crate::watch::{Progress, Watch};
use crate::{Details, Options, PlanError};

/// Up to this many askers times holders times objects, `dicc` takes seconds, and `fin` a moment.
const SMALL_FOR_DICC: usize = 150_000_000;
const SMALL_FOR_FIN: usize = 1_000_000;
/// The usual [`Options::margin`].
const MARGIN: f64 = 0.2;
/// Whole rates that add up to less are more likely weights than counts.
const FEWEST_SAMPLES: f64 = 1000.0;

pub(super) fn place<'a>(
    scenario: &'a Scenario,
    options: &Options,
    watch: &Watch<'_>,
) -> Result<Outcome<'a>, PlanError> {
    crate::size::check_search(scenario, None)?;
    let problem = Problem::of_cost(scenario, Limits::default());
    let mut relaxed = watch.for_fraction(0.4, |watch| relax(&problem, Effort::FULL, watch));
    if relaxed.market.is_none() {
        relaxed.prices = watch.for_fraction(0.4, |watch| discovery::prices(&problem, watch));
    }
    let fees = options.from.as_ref().map(|plan| {
        let horizon = options.horizon.unwrap_or(scenario.requests() as f64);
        let terms = Terms {
            horizon,
            margin: options.margin.unwrap_or(MARGIN),
            samples: options.samples.or_else(|| samples(scenario)).unwrap_or(f64::INFINITY),
        };
        Fees::new(&problem, in_force(&problem, plan), &relaxed.prices, terms)
    });
    let search = Search::new(&problem, &relaxed, None, fees.as_ref(), watch);
    let mut best = search.run();
    if let Some(fees) = &fees {
        best = search.polish(fees.old.clone()).or_cheaper(best);
    }
    let (best, rivals_bound) = with_rivals(&problem, &search, best, watch);
    let best = if fees.is_some() { search.fill_up(best) } else { best };
    let bound = match relaxed.market {
        Some(_) => relaxed.bound,
        None => relaxed.bound.max(ascent::mean_cost(&problem, &relaxed.prices, &best.copies)),
    };
    let mut placement = problem.placement(&best.copies);
    if fees.is_none() {
        placement.top_up();
    }
    let details =
        Details { moves: fees.as_ref().map(|it| it.moves(&best.copies)), ..Details::default() };
    Ok(Outcome { details, ..Outcome::new(placement, bound.max(rivals_bound)) })
}

/// `best`, unless another heuristic does better, and the bound on the mean cost that they prove.
pub(super) fn with_rivals(
    problem: &Problem<'_>,
    search: &Search<'_>,
    mut best: Found,
    watch: &Watch<'_>,
) -> (Found, f64) {
    const STAGE: &str = "comparing";
    let scenario = problem.scenario;
    let size = problem.pairs() * problem.objects.len();
    let mut challenge = |placement: Placement<'_>, is_promising: bool| {
        let rival = search.appraise(problem.copies(|router| placement.at(router)));
        if is_promising || rival.cost < best.cost {
            let rival = match watch.is_stopped() {
                true => rival,
                false => search.polish(rival.copies.clone()).or_cheaper(rival),
            };
            if rival.cost < best.cost {
                watch.tell(Progress::found(STAGE, 1.0, rival.cost));
                best = rival;
            }
        }
    };
    for (done, place) in (0..).zip([local::place, lpc::place, apc::place]) {
        watch.tell(Progress::new(STAGE, f64::from(done) / 3.0));
        challenge(place(scenario), size <= SMALL_FOR_FIN);
    }
    let rivals = watch.aside(STAGE, |aside| {
        let runs = |most| size <= most && !watch.is_stopped();
        rayon::join(
            || runs(SMALL_FOR_DICC).then(|| dicc::place(scenario, aside)),
            || runs(SMALL_FOR_FIN).then(|| fin::place(scenario, scenario.radius(), aside)),
        )
    });
    let bound = rivals.0.iter().flatten().map(|dicc| dicc.bound).fold(0.0, f64::max);
    let rivals = [rivals.0, rivals.1].into_iter().flatten().flatten();
    rivals.for_each(|rival| challenge(rival.placement, true));
    (best, bound)
}

/// The requests that a trace has, or a table whose rates look like counts.
fn samples(scenario: &Scenario) -> Option<f64> {
    let demand = scenario.demand();
    let total = Some(demand.total()).filter(|&it| !demand.is_shared() && it >= FEWEST_SAMPLES)?;
    let fractions = demand.clients().iter().flat_map(|&client| demand.at(client));
    let mut rates = fractions.map(|(_, fraction)| fraction * total);
    rates.all(|rate| (rate - rate.round()).abs() <= 1e-9 * rate).then_some(total)
}

/// The copies of the plan in force. Routers and objects that have gone since are passed over.
fn in_force(problem: &Problem<'_>, plan: &crate::Plan) -> Copies {
    let (topology, catalogue) = (problem.scenario.topology(), problem.scenario.catalogue());
    problem.copies(|router| {
        let held = plan.holdings(topology.name(router));
        held.filter_map(|(name, chunks)| Some((catalogue.find(name)?, chunks)))
    })
}
