//! The bound and the other designs.

use super::*;

fn one_cache(cache: usize, objects: &[usize]) -> Scenario {
    let trace = String::from_iter(objects.iter().map(|it| format!("{it}\n")));
    let text = format!(
        "topology = {{ generator = 'line', routers = 1, cache = {cache} }}
        demand = {{ trace = 't.txt', warmup = 0 }}"
    );
    scenario_with(&text, &[("t.txt", &trace)])
}

#[test]
fn belady_hits_as_often_as_a_cache_that_looks_ahead() {
    use rand::{RngExt, SeedableRng};
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    for cache in [1, 2, 3, 7, 20] {
        let objects = Vec::from_iter(
            (0..500).map(|_| random.random_range(0..30).min(random.random_range(0..30))),
        );
        for (spec, may_decline) in
            [("all:eviction=Belady", false), ("second:eviction=belady", true)]
        {
            let (mut held, mut hits) = (Vec::new(), 0.0);
            for (at, object) in objects.iter().enumerate() {
                if held.contains(object) {
                    hits += 1.0;
                    continue;
                }
                held.push(*object);
                if held.len() > cache {
                    let next = |&it: &usize| {
                        objects[at + 1..]
                            .iter()
                            .position(|&next| next == held[it])
                            .unwrap_or(usize::MAX)
                    };
                    held.remove((0..cache + usize::from(may_decline)).max_by_key(next).unwrap());
                }
            }
            assert_near(
                &run(&one_cache(cache, &objects), spec),
                Figure::ByteHitRate,
                hits / 500.0,
                1e-12,
            );
        }
    }
}

#[test]
fn no_strategy_on_a_network_beats_belady() {
    let scenario = scenario(
        "topology = { generator = 'tree', levels = 3, cache = 10 }
        content = { objects = 100, chunks = { max = 4 }, origins = ['r1'], update_s = 0.02 }
        demand = { warmup = 0, requests = 5000 }
        store.eviction = 'belady'",
    );
    let bound = sweep(&scenario, &[], |_| {}).points.remove(0);
    assert_eq!((bound.eviction, bound.mean[Figure::MeanHops]), ("belady", None));
    for spec in
        ["hashrouting:eviction=arc", "nbsc:eviction=s3fifo", "hectic:eviction=wtinylfu", "flexseg"]
    {
        let hits = run(&scenario, spec).mean[Figure::ByteHitRate];
        assert!(hits > Some(0.1) && hits < bound.mean[Figure::ByteHitRate], "{spec}");
    }
}

#[test]
fn flexseg_lengthens_a_segment_with_each_request() {
    let text = "topology = { generator = 'line', routers = 2, cache = 0, caches = { r1 = 1000 } }
        content = { objects = 1, chunks = 10, origins = ['r2'] }
        demand = { clients = ['r1'], warmup = 0, requests = 7 }";
    let point = run(&scenario(text), "FlexSeg");
    // The scores are 1, just under 2, just under 3 and so on.
    let hits = f64::from(1 + 2 + 4 + 7 + 10 + 10) / 70.0;
    assert_near(&point, Figure::ByteHitRate, hits, 1e-12);
    assert_near(&point, Figure::MeanHops, 2.0 * (1.0 - hits), 1e-12);
    assert_near(&point, Figure::RequestHitRate, 2.0 / 7.0, 1e-12);
}

#[test]
fn redundancy_elimination_spares_the_inner_links_and_never_the_origin() {
    // With room for all, two of three links. Otherwise each router decodes a quarter of the objects,
    // after two links or after one.
    for (cache, saved, margin) in [(400, 2.0 / 3.0, 1e-3), (100, (2.0 + 1.0) / 4.0 / 3.0, 0.04)] {
        let text = format!(
            "topology = {{ generator = 'line', routers = 3, cache = {cache} }}
            content = {{ objects = 400, zipf = 0, origins = ['r3'] }}
            demand = {{ clients = ['r1'], warmup = 20000, requests = 20000 }}"
        );
        let point = run(&scenario(&text), "smartre");
        assert_near(&point, Figure::FootprintReduction, saved, margin);
        assert_near(&point, Figure::OriginLoad, 1.0, 0.0);
    }
}
