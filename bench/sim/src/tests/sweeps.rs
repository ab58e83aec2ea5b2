//! Many runs together.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::Figure::*;
use crate::Sweep;
use cairn_model::Scenario;

use crate::tests::{assert_near, run, scenario, sweep};

fn small(cache: u32, zipf: f64) -> Scenario {
    scenario(&format!(
        "topology = {{ generator = 'erdos-renyi', routers = 12, cache = {cache} }}
         content = {{ objects = 300, zipf = {zipf}, origins = 'r1', origin_cost = 1 }}
         demand = {{ warmup = 500, requests = 1500 }}
         sim = {{ overlap = true, loss = 0.01 }}"
    ))
}

#[test]
fn results_depend_on_the_seed_and_not_on_the_jobs() {
    let json = |jobs: usize, seeds: [u64; 2]| {
        let outcome = sweep(&small(10, 0.8), &["nbsc", "hectic", "all:eviction=random"], |it| {
            (it.jobs, it.seeds) = (jobs.try_into().ok(), seeds.into());
        });
        serde_json::to_string(&outcome).unwrap()
    };
    assert_eq!(json(1, [1, 2]), json(4, [1, 2]));
    assert_ne!(json(1, [1, 2]), json(1, [1, 3]));
}

#[test]
fn each_point_is_what_its_own_scenario_gives() {
    let outcome = sweep(&small(1, 0.1), &["lcd", "apc"], |it| {
        (it.caches, it.exponents) = (vec![5, 20], vec![0.6, 1.0]);
    });
    assert_eq!(outcome.points.len(), 8);
    for point in outcome.points {
        let alone = run(&small(point.cache, point.zipf.unwrap()), &point.strategy);
        assert_eq!(point.mean, alone.mean);
    }
}

#[test]
fn the_interval_of_three_seeds_is_students() {
    let point = |seeds: &[u64]| {
        sweep(&small(10, 0.8), &["all"], |it| it.seeds = seeds.into()).points.remove(0)
    };
    let rates = [4, 5, 6].map(|seed| point(&[seed]).mean[ByteHitRate].unwrap());
    let mean = rates.iter().sum::<f64>() / 3.0;
    let variance = rates.iter().map(|rate| (rate - mean).powi(2)).sum::<f64>() / 2.0;
    let together = point(&[4, 5, 6]);
    assert_near(&together, ByteHitRate, mean, 1e-12);
    let margin = together.confidence[ByteHitRate].unwrap();
    assert!(margin > 0.0 && (margin - 4.303 * (variance / 3.0).sqrt()).abs() < 1e-9);
    assert_eq!(point(&[4]).confidence[ByteHitRate], None);
}

#[test]
fn progress_adds_up_to_all_requests() {
    let (mut sweep, done) = (Sweep::default(), AtomicU64::new(0));
    sweep.caches = vec![1, 2, 3];
    sweep.run(&small(1, 0.8), |more| _ = done.fetch_add(more, Relaxed)).unwrap();
    assert_eq!((done.into_inner(), sweep.requests(&small(1, 0.8))), (6000, 6000));
}

#[test]
fn options_after_the_scenarios_strategy_are_for_it_alone() {
    let with = |store: &str| {
        scenario(&format!(
            "topology = {{ generator = 'line', routers = 2, cache = 1 }}
             content = {{ objects = 5 }}
             demand = {{ warmup = 0, requests = 10 }}
             store = {{ {store} }}"
        ))
    };
    assert_eq!(run(&with("strategy = 'nbsc:eviction=sieve'"), "all").eviction, "lru");
    assert_eq!(run(&with("strategy = 'nbsc', eviction = 'sieve'"), "all").eviction, "sieve");
}
