//! From the routers' reports to their shares.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use cairn_coding::Circuits;
use cairn_exchange::{Map, Report, encode};
use cairn_model::Scenario;
use cairn_plan::{Algorithm, Observer, Options, Plan, PlanError, plan_with};

use super::forecast::Forecast;
use super::{Round, Settings};
use crate::placement::SavedShare;

/// A move has to pay for itself within this many times the counted requests.
const HORIZON: f64 = 10.0;
const SHORTEST_LIMIT: Duration = Duration::from_millis(200);

/// Each with its router, as it is published.
pub(super) type Shares = Vec<(String, Vec<u8>)>;

/// Fills in `round`. Without demand there are no shares, and the plan in force stays.
pub(super) fn shares(
    map: &Map,
    reports: &BTreeMap<String, Report>,
    settings: &Settings,
    round: &mut Round,
    observer: Observer<'_>,
) -> Result<Shares, PlanError> {
    let (start, mut forecast) = (Instant::now(), Forecast::new(map, reports));
    (round.objects, round.requests) = (forecast.objects(), forecast.requests());
    let Some(algorithm) = settings.algorithm else { return Ok(Shares::new()) };
    // A combination cannot be kept as a plain chunk.
    let orphans = (algorithm != Algorithm::Nccm).then(|| forecast.keep_orphans()).flatten();
    let Some((scenario, coverage)) = forecast.scenario(algorithm, settings.origin_cost) else {
        return Ok(Shares::new());
    };
    let mut options = Options::default();
    (options.radius, options.is_urgent) = (settings.radius, true);
    options.time_limit = settings.period.map(|period| (period / 4).max(SHORTEST_LIMIT));
    if algorithm == Algorithm::Auto && reports.values().any(|report| !report.held.is_empty()) {
        let samples = scenario.demand().total().max(1.0);
        (options.samples, options.horizon) = (Some(samples), Some(samples * HORIZON));
        // What is held has no claim to the benefit of the doubt then.
        if round.shifted {
            options.samples = Some(f64::INFINITY);
        }
        options.from = Some(in_force(&scenario, reports));
    }
    let plan = plan_with(&scenario, algorithm, &options, observer)?;
    let circuits = Circuits::new(&plan, settings.coefficients);
    let mut shares = Shares::new();
    for (router, report) in reports {
        let before = HashMap::<_, _>::from_iter(report.held.iter().map(|it| (&*it.0, it.1)));
        let more = |(object, chunks): (&str, u32)| {
            chunks.saturating_sub(*before.get(object).unwrap_or(&0))
        };
        round.moved += plan.holdings(router).map(more).map(u64::from).sum::<u64>();
        let Ok(mut share) = SavedShare::of(&plan, circuits.as_ref(), router) else { continue };
        let kept = orphans.iter().flat_map(|plan| plan.share(router));
        share.objects.extend(kept.flat_map(|kept| SavedShare::new(router, kept).objects));
        shares.push((router.clone(), encode(&share)));
    }
    round.byte_hit_rate = plan.byte_hit_rate().map(|rate| rate * coverage);
    (round.plan, round.planning_s) = (Some(plan), start.elapsed().as_secs_f64());
    Ok(shares)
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
