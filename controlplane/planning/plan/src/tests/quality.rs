//! Networks too large for brute force, where plans are held against their bounds.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::{Algorithm, Directory, Options, Plan, PlanError, plan, plan_with};
use cairn_model::Scenario;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::tests::{assert_close, scenario};

const ROUTERS: usize = 20;

fn links(routers: usize) -> String {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let ends = (1..routers).chain((2..routers).step_by(2));
    ends.map(|it| format!("r{it},r{},{}\n", random.random_range(0..it), random.random_range(1..9)))
        .collect()
}

/// Routers differ in size and taste. Each rate is also off by up to the fraction `noise`.
fn uneven(objects: usize, keys: &str, noise: f64) -> Scenario {
    let [mut random, mut error] = [2, 3].map(Xoshiro256PlusPlus::seed_from_u64);
    let mut demand = String::from("router,object,rate\n");
    for router in 0..ROUTERS {
        let size = 20_f64.powf(random.random());
        for rank in 1..=objects {
            let rate = size * 10_f64.powf(random.random()) * (rank as f64).powf(-0.8);
            let rate = rate * (1.0 + noise * error.random_range(-1.0..1.0));
            demand += &format!("r{router},/obj/{rank},{rate}\n");
        }
    }
    let keys = format!("{keys}\nobjects = {objects}\norigin_cost = 40\n[demand]\nfile = 'd.csv'");
    scenario(&links(ROUTERS), &keys, &[("d.csv", &demand)])
}

/// The mean cost, chunk by chunk.
fn recomputed(scenario: &Scenario, plan: &Plan) -> f64 {
    let (topology, catalogue) = (scenario.topology(), scenario.catalogue());
    let mut copies = vec![Vec::new(); catalogue.objects().len()];
    for router in topology.routers() {
        for (name, chunks) in plan.holdings(topology.name(router)) {
            copies[catalogue.find(name).unwrap().index()].push((router, chunks));
        }
    }
    let (mut cost, mut all) = (0.0, 0.0);
    for object in catalogue.objects() {
        for (client, rate) in scenario.demand().requesters(object) {
            for chunk in 0..catalogue.chunks(object) {
                let holders = copies[object.index()].iter().filter(|copy| chunk < copy.1);
                let miss = scenario.cost_to_origin(client, catalogue.origin(object));
                cost += rate * holders.map(|it| topology.cost(client, it.0)).fold(miss, f64::min);
                all += rate;
            }
        }
    }
    cost / all
}

fn above_bound(scenario: &Scenario, algorithm: Algorithm) -> f64 {
    let plan = plan(scenario, algorithm).unwrap();
    assert!(Directory::new(scenario, &plan).is_ok());
    assert_close(plan.objective().unwrap(), recomputed(scenario, &plan), 1e-9);
    assert!(plan.bound() <= plan.objective());
    recomputed(scenario, &plan) / plan.bound().unwrap() - 1.0
}

#[test]
fn auto_and_dicc_come_close_to_their_bounds_under_uneven_demand() {
    for (keys, auto, dicc) in [
        ("cache = 4\n[content]", 0.005, 0.01),
        ("cache = 3\n[content]\norigins = ['r3', 'r8']", 0.005, 0.01),
        ("cache = 24\n[content]\nchunks = { max = 6 }", 0.02, 0.05),
    ] {
        let scenario = uneven(150, keys, 0.0);
        let gaps = [Algorithm::Auto, Algorithm::Dicc].map(|it| above_bound(&scenario, it));
        assert!(gaps[0] < auto && gaps[1] < dicc && gaps[0] <= gaps[1], "{keys}: {gaps:?}");
    }
}

#[test]
fn a_few_objects_prove_nearly_as_much_as_all() {
    let keys = "cache = 20\n[content]\nobjects = 1000\norigins = ['r1', 'r5']\norigin_cost = 9";
    let scenario = scenario(&links(ROUTERS), keys, &[]);
    let [few, all] = [Algorithm::Local, Algorithm::Dicc].map(|it| plan(&scenario, it).unwrap());
    assert!(few.bound() <= all.objective());
    assert_close(few.bound().unwrap() / all.bound().unwrap(), 1.0, 0.002);
}

#[test]
fn a_table_too_large_for_a_market_is_planned_and_bounded() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(4);
    let mut demand = String::from("router,object,rate\n");
    for (rank, _) in (1..=5000).flat_map(|rank| (0..=300 / rank).map(move |row| (rank, row))) {
        let rate = random.random_range(1..100);
        demand += &format!("r{},/{rank},{rate}\n", random.random_range(0..300));
    }
    let keys = "cache = 10\n[content]\norigin_cost = 40\n[demand]\nfile = 'd.csv'";
    let gap = above_bound(&scenario(&links(300), keys, &[("d.csv", &demand)]), Algorithm::Auto);
    assert!(gap < 0.03, "{gap}");
}

#[test]
fn fin_keeps_nearly_all_of_the_fractional_gain() {
    let plan = plan(&uneven(200, "cache = 6\n[content]", 0.0), Algorithm::Fin).unwrap();
    let gains = plan.details().gains.as_ref().unwrap();
    assert!(gains.len() == ROUTERS && gains.values().all(|&gain| gain > 0.0));
    assert!((0.0..0.02).contains(&plan.gap().unwrap()), "{:?}", plan.gap());
}

#[test]
fn noise_moves_little_and_a_real_change_moves_much() {
    const KEYS: &str = "cache = 8\n[content]";
    let mut options = Options::default();
    let before =
        options.from.insert(plan(&uneven(200, KEYS, 0.0), Algorithm::Auto).unwrap()).clone();
    let moved = |after: &Plan| -> usize {
        let is_new = |router, copy| !before.holdings(router).any(|old| old == copy);
        after.routers().map(|it| after.holdings(it).filter(|&copy| is_new(it, copy)).count()).sum()
    };
    let replan = |scenario: &Scenario| {
        let gently = plan_with(scenario, Algorithm::Auto, &options, &|_| true).unwrap();
        let afresh = plan(scenario, Algorithm::Auto).unwrap();
        assert_eq!(gently.details().moves.unwrap().chunks, moved(&gently) as u64);
        assert!(recomputed(scenario, &gently) < 1.04 * recomputed(scenario, &afresh));
        (moved(&gently), moved(&afresh))
    };
    let (gently, afresh) = replan(&uneven(200, KEYS, 0.2));
    assert!(gently * 10 < afresh, "{gently} against {afresh}");
    let (gently, _) = replan(&scenario(
        &links(ROUTERS),
        "cache = 8\n[content]\nobjects = 200\nzipf = 2\norigin_cost = 40",
        &[],
    ));
    assert!(gently > 40, "{gently}");
}

#[test]
fn chance_in_counted_demand_moves_little() {
    let counted = |seed| {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let rows = (0..4000).map(|_| {
            let object = 1000_f64.powf(random.random()) as u32;
            format!("r{},/obj/{object},1\n", random.random_range(0..ROUTERS))
        });
        let keys =
            "cache = 8\n[content]\nobjects = 1000\norigin_cost = 10\n[demand]\nfile = 'd.csv'";
        let table = format!("router,object,rate\n{}", String::from_iter(rows));
        scenario(&links(ROUTERS), keys, &[("d.csv", &table)])
    };
    let mut options =
        Options { from: Some(plan(&counted(1), Algorithm::Auto).unwrap()), ..Options::default() };
    let [wary, trusting] = [None, Some(f64::INFINITY)].map(|samples| {
        options.samples = samples;
        let plan = plan_with(&counted(2), Algorithm::Auto, &options, &|_| true).unwrap();
        plan.details().moves.unwrap().chunks
    });
    assert!(wary * 3 < trusting, "{wary} against {trusting}");
}

#[test]
fn a_replan_from_a_small_plan_fills_the_empty_room() {
    let scenario = uneven(200, "cache = 8\n[content]", 0.0);
    let mut options = Options {
        from: Some(plan(&scenario.with_cache(1), Algorithm::Auto).unwrap()),
        ..Options::default()
    };
    options.samples = Some(1000.0);
    let grown = plan_with(&scenario, Algorithm::Auto, &options, &|_| true).unwrap();
    let held: usize = grown.routers().map(|it| grown.holdings(it).count()).sum();
    assert_eq!(held, 8 * ROUTERS);
    let afresh = plan(&scenario, Algorithm::Auto).unwrap();
    assert!(recomputed(&scenario, &grown) < 1.1 * recomputed(&scenario, &afresh));
}

/// The market alone leaves a gap of several per cent here.
#[test]
fn caches_of_less_than_two_objects_are_planned_and_bounded_closely() {
    let scenario = uneven(40, "cache = 6\n[content]\nchunks = 4", 0.0);
    assert!(above_bound(&scenario, Algorithm::Dicc) < 0.01);
    assert!(above_bound(&scenario, Algorithm::Auto) < 0.01);
}

#[test]
fn a_run_stopped_at_any_point_gives_a_plan_that_fits_and_a_true_bound() {
    let scenario = uneven(40, "cache = 5\n[content]\nchunks = { max = 3 }", 0.0);
    let good = plan(&scenario, Algorithm::Dicc).unwrap().objective();
    for algorithm in [Algorithm::Dicc, Algorithm::Fin, Algorithm::Optimal, Algorithm::Auto] {
        for steps in [0, 3, 30, 300, 600] {
            let seen = AtomicUsize::new(0);
            let observer = |_: &_| seen.fetch_add(1, Relaxed) < steps;
            let plan = plan_with(&scenario, algorithm, &Options::default(), &observer).unwrap();
            assert_eq!(plan.details().stopped, (seen.load(Relaxed) > steps).then_some(true));
            assert!(Directory::new(&scenario, &plan).is_ok());
            assert_close(plan.mean_cost().unwrap(), recomputed(&scenario, &plan), 1e-9);
            match &plan.details().gains {
                Some(gains) => assert!(gains.values().all(|&gain| gain >= 0.0)),
                None => assert!(plan.bound() <= good),
            }
        }
    }
}

#[test]
fn an_oversized_problem_is_refused_with_the_way_out() {
    let scenario = scenario(&links(1000), "cache = 9\n[content]\nobjects = 100000", &[]);
    for algorithm in [Algorithm::Dicc, Algorithm::Fin, Algorithm::Optimal] {
        let error = plan(&scenario, algorithm).unwrap_err();
        assert!(
            matches!(&error, PlanError::TooLarge(why) if why.contains("plan with `auto`")),
            "{error}"
        );
    }
}

/// No other heuristic keeps to the limit, so none can stand in for the search.
#[test]
fn a_large_run_with_limited_copies_places_something_however_soon_it_stops() {
    let scenario =
        scenario(&links(300), "cache = 60\n[content]\nobjects = 12000\norigin_cost = 40", &[]);
    let options = Options { copies: Some(2), ..Options::default() };
    let plan = plan_with(&scenario, Algorithm::Optimal, &options, &|_| false).unwrap();
    assert!(plan.byte_hit_rate() > Some(0.2), "{:?}", plan.byte_hit_rate());
}
