//! Hit rates, and what the stores hold.

use std::collections::VecDeque;

use crate::Figure::{self, *};
use cairn_engine::Caching;
use cairn_model::Scenario;

use crate::tests::{assert_near, run, scenario, scenario_with, sweep, zipf};

/// The hit rate of one cache in which an object of popularity p stays with `present(p * t)`, for
/// the characteristic time t that fills it.
fn characteristic(popularity: &[f64], capacity: u32, present: fn(f64) -> f64) -> f64 {
    let (mut low, mut high) = (0.0, 1e9);
    for _ in 0..60 {
        let time = f64::midpoint(low, high);
        let held: f64 = popularity.iter().map(|p| present(p * time)).sum();
        *(if held < f64::from(capacity) { &mut low } else { &mut high }) = time;
    }
    popularity.iter().map(|p| p * present(p * low)).sum()
}

/// Only `r2`, where the clients are, has a cache.
fn one_cache(capacity: u32, exponent: f64) -> Scenario {
    scenario(&format!(
        "topology = {{ generator = 'line', routers = 2, caches = {{ r2 = {capacity} }} }}
         content = {{ objects = 5000, zipf = {exponent}, origins = 'r1', origin_cost = 1 }}
         demand = {{ clients = 'r2', warmup = 10000, requests = 60000 }}"
    ))
}

#[test]
fn one_lru_cache_agrees_with_che() {
    for (capacity, exponent) in [(50, 0.6), (200, 0.8), (500, 1.1)] {
        let che = characteristic(&zipf(5000, exponent), capacity, |x| 1.0 - (-x).exp());
        assert_near(&run(&one_cache(capacity, exponent), "all"), ByteHitRate, che, 0.006);
    }
}

#[test]
fn fifo_and_random_agree_with_their_own_approximation() {
    let expected = characteristic(&zipf(5000, 0.9), 200, |x| x / (1.0 + x));
    for spec in ["all:eviction=fifo", "all:eviction=random"] {
        assert_near(&run(&one_cache(200, 0.9), spec), ByteHitRate, expected, 0.006);
    }
}

#[test]
fn eviction_by_frequency_lies_between_lru_and_the_best_fixed_content() {
    let (scenario, best) = (one_cache(200, 0.9), zipf(5000, 0.9)[..200].iter().sum::<f64>());
    let hit_rate = |spec| run(&scenario, spec).mean[ByteHitRate].unwrap();
    let lru = hit_rate("all");
    for spec in ["all:eviction=lfu", "all:eviction=sieve", "hectic"] {
        assert!((lru + 0.02..best + 0.006).contains(&hit_rate(spec)), "{spec}");
    }
}

/// Plays the scenario's requests on a line of LRU lists, with the origin behind the first.
/// `keeps` is given the routers that missed, from the client up. Returns the hits and the links.
fn line_model(scenario: &Scenario, keeps: fn(&[usize]) -> &[usize]) -> [f64; 2] {
    let mut caches = vec![VecDeque::new(); scenario.topology().routers().len()];
    let (mut hits, mut links) = (0, 0);
    for (number, request) in (0..).zip(scenario.workload(scenario.seed())) {
        let place: usize = scenario.topology().name(request.client)[1..].parse().unwrap();
        let mut missed = Vec::new();
        for router in (0..place).rev() {
            match caches[router].iter().position(|&it| it == request.object) {
                Some(at) => {
                    caches[router].remove(at);
                    caches[router].push_front(request.object);
                    break;
                }
                None => missed.push(router),
            }
        }
        for &router in keeps(&missed) {
            caches[router].push_front(request.object);
            caches[router].truncate(scenario.usual_cache() as usize);
        }
        if number >= scenario.warmup() {
            hits += usize::from(missed.len() < place);
            links += missed.len();
        }
    }
    [hits, links].map(|count| count as f64 / scenario.requests() as f64)
}

#[test]
fn all_and_lcd_give_exactly_what_a_line_of_lists_does() {
    let scenario = scenario(
        "topology = { generator = 'line', routers = 5, cache = 20 }
         content = { objects = 500, origins = 'r1', origin_cost = 1 }
         demand = { warmup = 1000, requests = 10000 }",
    );
    let all = line_model(&scenario, |missed| missed);
    let lcd = line_model(&scenario, |missed| &missed[missed.len().saturating_sub(1)..]);
    for (spec, [hits, links]) in [("all", all), ("lcd", lcd)] {
        let point = run(&scenario, spec);
        assert_near(&point, ByteHitRate, hits, 1e-12);
        assert_near(&point, MeanHops, links, 1e-12);
    }
}

#[test]
fn hash_routing_makes_one_cache_of_all() {
    let scenario = scenario(
        "topology = { generator = 'waxman', routers = 10, cache = 50 }
         content = { objects = 5000, origins = { best_connected = 2 }, origin_cost = 1 }
         demand = { warmup = 5000, requests = 40000 }",
    );
    let point = run(&scenario, "hashrouting");
    let che = characteristic(&zipf(5000, 0.8), 500, |x| 1.0 - (-x).exp());
    assert_near(&point, ByteHitRate, che, 0.01);
    assert_near(&point, Overlap, 0.0, 0.0);
}

fn backbone(sim: &str) -> Scenario {
    scenario(&format!(
        "topology = {{ generator = 'barabasi-albert', routers = 30, cache = 20 }}
         content = {{ objects = 3000, zipf = 0.9, origins = {{ best_connected = 3 }}, origin_cost = 1 }}
         demand = {{ clients = 'others', warmup = 4000, requests = 8000 }}
         sim = {{ {sim} }}"
    ))
}

#[test]
fn cooperation_ranks_as_in_the_thesis() {
    let outcome = sweep(&backbone(""), &["all", "cachedbit", "nbsa", "nbsc"], |_| {});
    let [all, cached_bit, nbsa, nbsc] =
        std::array::from_fn(|at| outcome.points[at].mean[ByteHitRate].unwrap());
    assert!(all < cached_bit && cached_bit < nbsc, "{all} {cached_bit} {nbsc}");
    assert!(all < nbsa && nbsa < nbsc, "{all} {nbsa} {nbsc}");
    assert_near(&outcome.points[0], Overhead, 0.0, 0.0);
    assert!(outcome.points[3].mean[Overhead] > Some(0.0));
}

#[test]
fn no_strategy_loses_a_request_or_a_byte() {
    let wrong_digests = "nbsc:false_positives=0.5:radius=3:refresh_change=1000:refresh_ms=20";
    let specs: Vec<_> = Caching::names().chain([wrong_digests, "apc", "apc+nbsc"]).collect();
    for overlap in [false, true] {
        let points = sweep(&backbone(&format!("overlap = {overlap}")), &specs, |_| {}).points;
        for point in &points {
            for figure in [Failed, Retransmissions, Lost] {
                assert_near(point, figure, 0.0, 0.0);
            }
            // Requests that overlap share what an origin sends.
            let (missed, sent) = (1.0 - point.mean[ByteHitRate].unwrap(), point.mean[OriginLoad]);
            assert!(overlap || (missed - sent.unwrap()).abs() < 1e-12, "{}", point.strategy);
        }
        let wrong = points.iter().find(|point| point.strategy == wrong_digests).unwrap();
        assert!(wrong.mean[DetoursFailed] > Some(200.0));
    }
}

#[test]
fn a_short_trace_gives_the_figures_that_follow_from_its_paths() {
    // The first request for each object goes to the origin, and r2 answers the second.
    let files = [
        ("objects.csv", "object,chunks\n/a,1\n/b,3"),
        ("trace.csv", "router,object\nr3,/a\nr2,/a\nr2,/b\nr3,/b"),
    ];
    let scenario = scenario_with(
        "topology = { generator = 'line', routers = 3, cache = 10 }
         content = { file = 'objects.csv', origins = 'r1', origin_cost = 10 }
         demand = { trace = 'trace.csv', warmup = 0 }",
        &files,
    );
    let expected: [(Figure, f64); 7] = [
        (Chunks, 8.0),
        (ByteHitRate, 4.0 / 8.0),
        (MeanHops, (3.0 + 0.0 + 3.0 * 2.0 + 3.0 * 1.0) / 8.0),
        (MeanCost, (12.0 + 0.0 + 3.0 * 11.0 + 3.0 * 1.0) / 8.0),
        (FootprintReduction, 1.0 - 12.0 / (3.0 + 2.0 + 3.0 * 2.0 + 3.0 * 3.0)),
        (LatencyMean, 2.0 * 48.0 / 8.0),
        (Overlap, 1.0 - 4.0 / 12.0),
    ];
    let point = run(&scenario, "all");
    expected.into_iter().for_each(|(figure, value)| assert_near(&point, figure, value, 1e-9));
}
