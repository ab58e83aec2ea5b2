use cairn_model::RouterId;

use super::*;
use crate::UNWATCHED;
use crate::samples::{full_placements, random_scenario, scenario};

fn star(boxes: u32, caches: [u32; 2], content: &str) -> Scenario {
    let toml = format!(
        "[topology]\ngenerator = 'tree'\nlevels = 2\nchildren = {boxes}\ncache = {}\ncaches.r1 = {}
        [content]\norigins = ['r1']\norigin_cost = 9\n{content}\n[demand]\nclients = 'leaves'",
        caches[0], caches[1]
    );
    scenario(&toml, &[])
}

/// Tries every source for every chunk. Each is a client, the bit of its item, and the origin's
/// cost.
fn least_cost(
    network: &Network,
    chunks: &[(RouterId, u32, f64)],
    held: &[u32],
    spare: &mut [u32],
) -> f64 {
    let [(client, bit, origin_cost), rest @ ..] = chunks else { return 0.0 };
    let topology = network.scenario.topology();
    let mut least = origin_cost + least_cost(network, rest, held, spare);
    for holder in topology.routers().filter(|it| held[it.index()] & bit != 0) {
        let upload = u32::from(holder != *client && network.is_box(holder));
        if spare[holder.index()] >= upload {
            spare[holder.index()] -= upload;
            least =
                least.min(topology.cost(*client, holder) + least_cost(network, rest, held, spare));
            spare[holder.index()] += upload;
        }
    }
    least
}

#[test]
fn the_exact_program_matches_brute_force() {
    let mut limits_mattered = 0;
    for seed in 0..25 {
        let (scenario, uplinks) = (random_scenario(seed), vec![0, 1, 2, 99]);
        let (network, catalogue) = (Network::new(&scenario), scenario.catalogue());
        let chunks_of = |request: &periods::Request| {
            let (client, object) = (request.client, request.object);
            let cost = scenario.cost_to_origin(client, catalogue.origin(object));
            [&[1][..], &[2, 4], &[8]][object.index()].iter().map(move |&bit| (client, bit, cost))
        };
        let drawn = Periods::draw(&scenario, 5, 1.0, seed, UNWATCHED).unwrap();
        let drawn =
            Vec::from_iter(drawn.0.iter().map(|it| Vec::from_iter(it.iter().flat_map(chunks_of))));
        let study =
            Study { periods: 5, seed: Some(seed), exact: Some(600.0), uplinks, ..Study::default() };
        let (rows, mut optima) = (study.run(&scenario, UNWATCHED).unwrap().results, Vec::new());
        for [lpc, apc, exact] in rows.as_chunks().0 {
            let cost = |held: &Vec<u32>| -> f64 {
                drawn.iter().map(|it| least_cost(&network, it, held, &mut [exact.uplink; 4])).sum()
            };
            let least =
                full_placements(&scenario, 4).iter().map(cost).fold(f64::MAX, f64::min) / 5.0;
            let Optimum { proven, bound, .. } = exact.optimum.clone().unwrap();
            assert!(
                (exact.figures.period_cost - least).abs() <= 1e-8 * least,
                "{seed} {least} {exact:?}"
            );
            assert!(proven && bound >= exact.figures.mean_cost * (1.0 - 1e-5), "{seed} {exact:?}");
            assert!(lpc.figures.period_cost.min(apc.figures.period_cost) > least - 1e-9);
            optima.push(least);
        }
        limits_mattered += u32::from(optima[1] > optima[3]);
        let hurried =
            Study { exact: Some(0.0), ..study }.run(&scenario, UNWATCHED).unwrap().results;
        for (cut, whole) in hurried.as_chunks::<3>().0.iter().zip(rows.as_chunks::<3>().0) {
            assert!(cut[2].optimum.as_ref().unwrap().bound < whole[2].figures.mean_cost + 1e-9);
            assert!(
                cut[..2].iter().all(|it| cut[2].figures.mean_cost < it.figures.mean_cost + 1e-9)
            );
        }
    }
    assert!(limits_mattered > 10, "{limits_mattered}");
}

#[test]
fn without_a_limit_clbr_costs_what_the_plan_expects() {
    for scenario in [star(20, [3, 5], "objects = 50\nchunks = 2"), random_scenario(3)] {
        let study =
            Study { uplinks: vec![u32::MAX], periods: 20_000, load: 0.5, ..Study::default() };
        for row in study.run(&scenario, UNWATCHED).unwrap().results {
            let plan = cairn_plan::plan(&scenario, row.algorithm.parse().unwrap()).unwrap();
            assert!(
                (row.figures.mean_cost / plan.mean_cost().unwrap() - 1.0).abs() < 0.02,
                "{row:?}"
            );
            assert!((row.figures.byte_hit_rate - plan.byte_hit_rate().unwrap()).abs() < 0.01);
        }
    }
}

#[test]
fn clbr_tries_its_own_box_then_the_hub_then_the_least_busy_box() {
    let scenario = star(4, [3, 1], "objects = 2\nchunks = 3");
    let json = r#"{"placement": {"r1": {"/obj/1": 1}, "r2": {"/obj/1": 3}, "r3": {"/obj/1": 2, "/obj/2": 1}}}"#;
    let directory =
        Directory::new(&scenario, &Plan::from_json(Path::new(""), json).unwrap()).unwrap();
    let chunks = |requests: &[(&str, &str)]| {
        let request = |&(client, object): &(&str, &str)| periods::Request {
            client: scenario.topology().find(client).unwrap(),
            object: scenario.catalogue().find(object).unwrap(),
            probability: 0.5,
        };
        let periods = Periods(vec![requests.iter().map(request).collect()]);
        let it = clbr::route(&Network::new(&scenario), &directory, &periods, 1, UNWATCHED);
        let fractions = [it.from_own, it.from_hub, it.from_boxes, it.from_origin];
        fractions.map(|fraction| (fraction * 3.0 * requests.len() as f64).round())
    };
    // r2 is busy, so r3 sends chunk 1 and leaves r2's uplink for chunk 2. Then both are spent.
    assert_eq!(
        chunks(&[("r2", "/obj/1"), ("r4", "/obj/1"), ("r5", "/obj/1")]),
        [3.0, 2.0, 2.0, 2.0]
    );
    // r3 is busy, so r2 sends chunk 1, and nobody is left for chunk 2.
    assert_eq!(chunks(&[("r3", "/obj/2"), ("r4", "/obj/1")]), [1.0, 1.0, 1.0, 3.0]);
}

#[test]
fn each_object_is_drawn_with_its_own_probability() {
    let scenario = star(2, [1, 0], "objects = 30\nzipf = 1.2");
    let mut counts = [0.0; 30];
    for request in Periods::draw(&scenario, 20_000, 4.0, 7, UNWATCHED).unwrap().0.concat() {
        counts[request.object.index()] += 1.0 / 40_000.0;
    }
    for (object, fraction) in scenario.catalogue().objects().zip(counts) {
        assert!((fraction - (4.0 * scenario.demand().popularity(object)).min(1.0)).abs() < 0.008);
    }
}

#[test]
fn added_storage_goes_to_the_hub_and_then_to_the_boxes() {
    let study =
        Study { algorithms: vec![Algorithm::Lpc], added_storage: vec![0, 7], ..Study::default() };
    let rows = study.run(&star(3, [1, 2], "objects = 40"), UNWATCHED).unwrap().results;
    let storage = Vec::from_iter(rows.iter().map(|it| (it.hub_storage, it.box_storage)));
    assert_eq!(storage, [(2, 3), (9, 3), (2, 10)]);
    assert!(rows[1].figures.from_hub > rows[0].figures.from_hub);
    assert!(rows[2].figures.from_own > rows[0].figures.from_own);
}

#[test]
fn oversized_or_senseless_studies_are_refused() {
    let (scenario, usual) = (star(200, [1, 1], "objects = 100"), Study::default);
    for (study, expected) in [
        (Study { exact: Some(1.0), ..usual() }, "--exact takes at most"),
        (Study { exact: Some(f64::NAN), ..usual() }, "--time-limit cannot be NaN"),
        (Study { periods: 1_000_000, ..usual() }, "lower --periods"),
        (Study { periods: 0, ..usual() }, "--periods cannot be 0"),
        (Study { load: -1.0, ..usual() }, "--load cannot be -1"),
        (Study { load: 1e-6, periods: 1, ..usual() }, "no request was drawn"),
        (Study { exponents: vec![f64::INFINITY], ..usual() }, "--zipf cannot be inf"),
    ] {
        let message = study.run(&scenario, UNWATCHED).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}
