use cairn_model::RouterId;

use super::reach::path;
use super::*;
use crate::UNWATCHED;
use crate::cover::{Cover, Program};
use crate::samples::{full_placements, random_scenario, scenario};

const REACHES: [Reach; 3] = [Reach::Path, Reach::Hops(1), Reach::Any];

/// Eq. 8.14 over the requested chunks. `held` has for each router the bits of its items.
fn expected_cost(scenario: &Scenario, reach: Reach, held: &[u32]) -> f64 {
    let (topology, mut cost, mut total) = (scenario.topology(), 0.0, 0.0);
    for (item, (object, chunk)) in Items::new(scenario).unwrap().all().enumerate() {
        let origin = scenario.catalogue().origin(object);
        for (client, rate) in scenario.demand().requesters(object) {
            let is_reached = |&it: &RouterId| match reach {
                Reach::Path => path(topology, client, origin.unwrap_or(client)).any(|on| on == it),
                Reach::Hops(most) => topology.hops(client, it) <= most,
                Reach::Any => true,
            };
            let holders = topology.routers().filter(|it| held[it.index()] >> item & 1 == 1);
            let costs = holders.filter(is_reached).map(|it| topology.cost(client, it));
            let rate = rate * scenario.catalogue().chunk_share(object, chunk);
            cost += rate * costs.fold(scenario.cost_to_origin(client, origin), f64::min);
            total += rate;
        }
    }
    cost / total
}

fn cover(scenario: &Scenario, reach: Reach) -> (Cover, f64) {
    let (items, mut source_cache) =
        (Items::new(scenario).unwrap(), SourceCache::new(scenario, reach).unwrap());
    Rates::Expected.cover(&items, &mut source_cache, UNWATCHED).unwrap()
}

fn bits(held: &[bool], routers: usize) -> Vec<u32> {
    let of =
        |at| held.chunks(routers).rev().fold(0, |bits, row: &[bool]| 2 * bits + u32::from(row[at]));
    (0..routers).map(of).collect()
}

fn line() -> Scenario {
    let toml = "topology = { generator = 'line', routers = 5, cache = 1, caches.r3 = 2 }
        content = { objects = 2, chunks = 2, within = [1, 0.4], origins = ['r1'], origin_cost = 3 }
        demand = { gravity = 'degree', warmup = 100, requests = 20000 }";
    scenario(toml, &[])
}

#[test]
fn the_static_optimum_matches_brute_force() {
    for scenario in (0..40).map(random_scenario).chain([line()]) {
        for reach in REACHES {
            let costs = full_placements(&scenario, 4).into_iter();
            let least =
                costs.map(|it| expected_cost(&scenario, reach, &it)).fold(f64::MAX, f64::min);
            let run = |time_limit| {
                Study { reach, time_limit, ..Study::default() }
                    .run(&scenario, UNWATCHED)
                    .unwrap()
                    .fixed
            };
            let (whole, hurried) = (run(600.0), run(0.0));
            assert!(
                whole.proven && (whole.objective - least).abs() < 1e-7 * (1.0 + least),
                "{least} {whole:?}"
            );
            assert!(hurried.bound < least + 1e-8 && hurried.objective > least - 1e-8);

            // The relaxation settles most of these, so the program is also tried alone.
            let (cover, total) = cover(&scenario, reach);
            let program = Program::new(&cover, cover.uncached_cost()).unwrap();
            let nothing = vec![false; 4 * cover.routers()];
            let (held, bound) =
                Limit::run(600.0, || false, UNWATCHED, |limit| program.solve(&nothing, limit));
            let cost = expected_cost(&scenario, reach, &bits(&held.unwrap(), cover.routers()));
            assert!(
                (cost - least).abs() < 1e-7 * (1.0 + least)
                    && (bound / total - least).abs() < 1e-7 * (1.0 + least)
            );
        }
    }
}

#[test]
fn every_decision_of_the_per_request_optimum_matches_brute_force() {
    let mut joint_swaps = 0;
    for (scenario, reach) in
        (0..60).map(random_scenario).chain([line()]).zip(REACHES.iter().cycle())
    {
        let ((cover, _), topology) = (cover(&scenario, *reach), scenario.topology());
        let (mut dynamic, routers) = (Dynamic::new(&cover), Vec::from_iter(topology.routers()));
        let placements = full_placements(&scenario, 4);
        for (step, item) in [3, 2, 1, 0, 2, 3, 0, 1, 0, 2].into_iter().enumerate() {
            let (passed, before) = (step / 6..routers.len(), bits(dynamic.held(), routers.len()));
            let allowed = |at: usize| before[at] | u32::from(passed.contains(&at)) << item;
            let reachable =
                |full: &Vec<u32>| Vec::from_iter((0..full.len()).map(|at| full[at] & allowed(at)));
            let costs =
                placements.iter().map(|it| expected_cost(&scenario, *reach, &reachable(it)));
            let least = costs.fold(f64::MAX, f64::min);
            dynamic.offer(item, passed.clone());
            let after = bits(dynamic.held(), routers.len());
            assert_eq!(after, reachable(&after));
            assert!(routers.iter().all(|&it| after[it.index()].count_ones() <= scenario.cache(it)));
            assert!((expected_cost(&scenario, *reach, &after) - least).abs() < 1e-8);
            let evictions = before.iter().zip(&after).filter(|&(old, new)| old & !new != 0);
            joint_swaps += u32::from(evictions.count() > 1);
        }
        assert_eq!(dynamic.unproven, 0);
    }
    assert!(joint_swaps > 20, "{joint_swaps}");
}

#[test]
fn measured_costs_agree_with_the_objectives() {
    for reach in REACHES {
        let run = |hindsight| {
            Study { reach, hindsight, ..Study::default() }.run(&line(), UNWATCHED).unwrap()
        };
        let (OptimalBaselines { fixed, per_request, .. }, knowing) = (run(false), run(true).fixed);
        assert!((fixed.figures.mean_cost / fixed.objective - 1.0).abs() < 0.03);
        assert!((per_request.figures.mean_cost / per_request.objective - 1.0).abs() < 0.03);
        assert!(per_request.objective > fixed.bound - 1e-9);
        assert!((knowing.figures.mean_cost - knowing.objective).abs() < 1e-9);
        assert!(knowing.figures.mean_cost < fixed.figures.mean_cost + 1e-6);
    }
}

#[test]
fn similarity_tells_place_from_content() {
    let (one, other) = ([true, false, false, true], [false, true, true, false]);
    assert_eq!(similarities(&one, &other, 2), (Some(0.0), Some(1.0)));
    assert_eq!(similarities(&one, &[true, false, false, false], 2), (Some(0.5), Some(0.5)));
    assert_eq!(similarities(&[false; 4], &[false; 4], 2), (None, None));
}

#[test]
fn a_huge_catalogue_is_refused_before_anything_is_allocated() {
    let toml = "topology = { generator = 'line', routers = 3, cache = 1 }
        content = { objects = 1000, chunks = 1000000000 }";
    let message = Study::default().run(&scenario(toml, &[]), UNWATCHED).unwrap_err().to_string();
    assert!(message.contains("1000000000000 chunks and 3 routers"), "{message}");
}
