//! Every algorithm against brute force.

use std::path::Path;

use crate::{Algorithm, Plan, Source, plan};

use crate::tests::assert_close;
use crate::tests::case::{Case, OBJECTS, ROUTERS, held_under};

const CASES: u64 = 150;

fn uncoded() -> impl Iterator<Item = Algorithm> {
    Algorithm::ALL.iter().copied().filter(|&algorithm| algorithm != Algorithm::Nccm)
}

fn for_every_plan(check: impl Fn(&Case, Algorithm, &Plan)) {
    for case in (0..CASES / 3).map(Case::random) {
        let scenario = case.scenario();
        for algorithm in uncoded() {
            check(&case, algorithm, &plan(&scenario, algorithm).unwrap());
        }
    }
}

#[test]
fn plans_fit_their_caches_and_report_their_true_figures() {
    for_every_plan(|case, algorithm, plan| {
        let held = held_under(plan);
        let wanted =
            (0..OBJECTS).filter(|&object| case.rates.iter().any(|rates| rates[object] > 0.0));
        let wanted: u32 = wanted.map(|object| case.chunks[object]).sum();
        for (held, cache) in held.iter().zip(case.caches) {
            let used: u32 = held.iter().sum();
            assert!(used <= cache && held.iter().zip(case.chunks).all(|(&held, all)| held <= all));
            assert!(algorithm == Algorithm::Local || used == cache.min(wanted));
        }
        let (cost, hit_rate) = case.figures_of(&held);
        assert_close(plan.mean_cost().unwrap(), cost, 1e-12);
        assert!(algorithm == Algorithm::Fin || plan.objective() == plan.mean_cost());
        assert_close(plan.byte_hit_rate().unwrap(), hit_rate, 1e-12);
        assert_eq!(plan.routers().count(), ROUTERS);
    });
}

#[test]
fn following_the_shares_of_a_saved_plan_costs_what_it_says() {
    for_every_plan(|case, _, plan| {
        let json = serde_json::to_string(plan).unwrap();
        let saved = Plan::from_json(Path::new("plan.json"), &json).unwrap();
        assert_eq!(&saved, plan);
        let held = held_under(plan);
        let assignments: Vec<_> =
            (0..ROUTERS).map(|router| saved.assignment(&router.to_string()).unwrap()).collect();
        let walk = |mut at: usize, to: &String| {
            let mut cost = 0;
            for _ in 0..ROUTERS {
                if let Some((_, next)) =
                    assignments[at].next_hops.iter().find(|(router, _)| router == to)
                {
                    let next: usize = next.parse().unwrap();
                    (cost, at) = (cost + case.link[at][next], next);
                }
            }
            assert_eq!(&at.to_string(), to);
            cost
        };
        let (cost, hit_rate) = case.figures(|router, object, chunk| {
            let assignment = assignments[router]
                .objects
                .iter()
                .find(|assignment| assignment.object == format!("/{object}"));
            let ranges = assignment.map_or(&[][..], |assignment| &assignment.ranges);
            assert!(ranges.is_sorted_by(|one, next| one.0.end <= next.0.start));
            let source =
                ranges.iter().find(|(run, _)| run.contains(&chunk)).map(|(_, source)| source);
            assert_eq!(source == Some(&Source::Here), chunk < held[router][object]);
            Some(match source? {
                Source::Here => 0,
                Source::Router(holder) => {
                    assert!(chunk < held[holder.parse::<usize>().unwrap()][object]);
                    walk(router, holder)
                }
            })
        });
        assert_close(plan.mean_cost().unwrap(), cost, 1e-12);
        assert_close(plan.byte_hit_rate().unwrap(), hit_rate, 1e-12);
    });
}

/// The sum of the bounds over the sum of the optima, each bound having been checked.
fn tightness(cases: impl Iterator<Item = Case>) -> f64 {
    let (mut bounds, mut optima) = (0.0, 0.0);
    for case in cases {
        let bound = plan(&case.scenario(), Algorithm::Local).unwrap().bound().unwrap();
        let optimum = case.least_cost();
        assert!(bound <= optimum, "{bound} is above {optimum}");
        bounds += bound;
        optima += optimum;
    }
    bounds / optima
}

#[test]
fn the_bound_all_but_meets_the_optimum_for_objects_of_one_chunk() {
    let cases = (0..CASES).map(|seed| Case { chunks: [1; OBJECTS], ..Case::random(seed) });
    let tightness = tightness(cases);
    assert!(tightness > 0.98, "{tightness}");
}

/// The bound lets a router hold any chunks of an object, and a plan only the first ones.
#[test]
fn the_bound_stays_below_the_optimum_for_objects_held_in_part() {
    let tightness = tightness((0..CASES).map(Case::random));
    assert!(tightness > 0.9, "{tightness}");
}

#[test]
fn optimal_is_optimal_auto_loses_to_none_and_no_bound_is_above() {
    let (mut autos, mut optima) = (0.0, 0.0);
    for (seed, case) in (0..CASES).map(Case::random).enumerate() {
        let (scenario, optimum) = (case.scenario(), case.least_cost());
        let cost = |plan: &Plan| case.figures_of(&held_under(plan)).0;
        let auto = cost(&plan(&scenario, Algorithm::Auto).unwrap());
        for algorithm in uncoded() {
            let plan = plan(&scenario, algorithm).unwrap();
            let bound = plan.bound().unwrap();
            assert!(!plan.minimises_mean_cost() || bound <= optimum, "{seed} {algorithm}: {bound}");
            if algorithm == Algorithm::Optimal {
                assert_close(cost(&plan), optimum, 1e-12);
                assert_close(bound, optimum, 1e-6);
            } else {
                assert!(auto <= cost(&plan) + 1e-12, "{seed}: {algorithm} beats auto");
            }
        }
        (autos, optima) = (autos + auto, optima + optimum);
    }
    assert!(autos < 1.005 * optima, "{autos} against {optima}");
}
