//! From the routers' reports to their assignments.
//!
//! A plan covers the most wanted objects that would fill all caches four times, each router's
//! favourites, and what is held. `nccm` ignores rates, and gets the raw counts of as many objects
//! as fill the caches once.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use cairn_coding::Circuits;
use cairn_exchange::{Map, Report};
use cairn_model::Scenario;
use cairn_plan::{Algorithm, Observer, Options, Plan, PlanError, plan_with};

use crate::evidence::Advice;
use crate::forecast::Forecast;
use crate::{Round, Settings};
use cairn_admin::assignment::SavedAssignment;

/// A move has to pay for itself within this many times the counted requests.
const HORIZON: f64 = 10.0;
/// An object with so many recent requests for each copy is all but sure to be asked for again. So
/// fetching it at once costs the origin no more than waiting would.
const PREFETCH_REQUESTS: f64 = 10.0;
const SHORTEST_LIMIT: Duration = Duration::from_millis(200);

pub(crate) type Assignments = Vec<SavedAssignment>;

/// Fills in `round`. Without demand there are no assignments, and the plan in force stays.
///
/// A single round has no `advice`. It plans for the reports as they are, and has everything
/// fetched.
pub(crate) fn assignments(
    map: &Map,
    reports: &BTreeMap<String, Report>,
    advice: Option<&Advice>,
    settings: &Settings,
    round: &mut Round,
    observer: Observer<'_>,
) -> Result<Assignments, PlanError> {
    let (start, counted) = (Instant::now(), Forecast::new(map, reports));
    (round.objects, round.requests) = (counted.objects(), counted.requests());
    let Some(algorithm) = settings.algorithm else { return Ok(Assignments::new()) };
    let (mut forecast, counted) = match advice {
        Some(advice) => (Forecast::new(map, &advice.reports), Some(counted)),
        None => (counted, None),
    };
    round.shifted = advice.is_some_and(|it| it.has_shifted);
    // A combination cannot be kept as a plain chunk, and never passes by itself.
    let is_plain = algorithm != Algorithm::Nccm;
    let advice = advice.filter(|_| is_plain);
    let orphans = is_plain.then(|| forecast.keep_orphans()).flatten();
    let fraction = advice.map_or(1.0, |it| it.fraction);
    forecast.limit(fraction);
    let Some((scenario, coverage)) = forecast.scenario(algorithm, settings.origin_cost) else {
        return Ok(Assignments::new());
    };
    let mut options = Options::default();
    (options.radius, options.is_urgent) = (settings.radius, true);
    let parts = if advice.is_some_and(|it| it.is_urgent) { 60 } else { 4 };
    options.time_limit = settings.period.map(|period| (period / parts).max(SHORTEST_LIMIT));
    if algorithm == Algorithm::Auto && reports.values().any(|report| !report.held.is_empty()) {
        let samples = scenario.demand().total().max(1.0);
        (options.samples, options.horizon) = (Some(samples), Some(samples * HORIZON));
        // What is held has no claim to the benefit of the doubt then.
        if round.shifted || advice.is_some_and(|it| it.is_changing) {
            options.samples = Some(f64::INFINITY);
        }
        options.from = Some(in_force(&scenario, reports));
    }
    let plan = plan_with(&scenario, algorithm, &options, observer)?;
    let circuits = Circuits::new(&plan, settings.coefficients);
    let (mut assignments, mut copies) = (Assignments::new(), HashMap::<_, f64>::new());
    for (object, _) in reports.keys().flat_map(|router| plan.holdings(router)) {
        *copies.entry(object).or_default() += 1.0;
    }
    for (router, report) in reports {
        let before = HashMap::<_, _>::from_iter(report.held.iter().map(|it| (&*it.0, it.1)));
        let more = |(object, chunks): (&str, u32)| {
            chunks.saturating_sub(*before.get(object).unwrap_or(&0))
        };
        round.moved += plan.holdings(router).map(more).map(u64::from).sum::<u64>();
        let Ok(mut assignment) = SavedAssignment::of(&plan, circuits.as_ref(), router) else {
            continue;
        };
        let kept = orphans.iter().flat_map(|plan| plan.assignment(router));
        assignment.objects.extend(kept.flat_map(|kept| SavedAssignment::new(router, kept).objects));
        assignment.prefetched = advice.zip(counted.as_ref()).map(|(advice, counted)| {
            let is_sure = |it: &&str| counted.requests_for(it) >= PREFETCH_REQUESTS * copies[it];
            let objects = plan.holdings(router).map(|it| it.0).filter(|_| advice.may_prefetch);
            objects.filter(is_sure).map(String::from).collect()
        });
        assignments.push(assignment);
    }
    round.byte_hit_rate = plan.byte_hit_rate().map(|rate| rate * coverage);
    round.expected_hit_rate = advice.and_then(|it| Some(it.reliability? * round.byte_hit_rate?));
    round.pinned_fraction = Some(fraction);
    (round.plan, round.planning_s) = (Some(plan), start.elapsed().as_secs_f64());
    Ok(assignments)
}

fn in_force(scenario: &Scenario, reports: &BTreeMap<String, Report>) -> Plan {
    let holdings = reports.iter().flat_map(|(router, report)| {
        let router = scenario.topology().find(router).ok();
        let held = report.held.iter();
        held.filter_map(move |(object, chunks)| {
            Some((router?, scenario.catalogue().find(object)?, *chunks))
        })
    });
    Plan::of_placement(scenario, holdings)
}
