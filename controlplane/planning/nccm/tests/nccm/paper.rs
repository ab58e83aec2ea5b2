//! The paper's results, and what follows from its model.

use std::path::Path;

use cairn_model::Scenario;

use crate::check::held;
use crate::setting::Setting;
use crate::{RING, checked_plan, scenario};

fn example(name: &str) -> Scenario {
    let papers = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../examples/papers");
    Scenario::read(&papers.join(name).join("scenario.toml")).unwrap()
}

#[test]
fn the_ring_costs_six_with_coding_and_seven_without() {
    let plan = checked_plan(&example("nccm-ring"));
    assert_eq!((plan.objective, plan.uncoded_cost), (6.0, 7.0));
    assert!(plan.bound > 5.999);
    assert_eq!((plan.mean_cost, plan.byte_hit_rate), (1.0, 1.0));
}

#[test]
fn the_ring_is_the_same_however_it_is_spelled() {
    let caches =
        ["caches = { v2 = 1, v3 = 1, v5 = 1 }", "cache = 1\ncaches = { v1 = 0, v4 = 0, v6 = 0 }"];
    let origins = [
        "origin_cost = 5",
        "origin_cost = 1e9",
        "origin_cost = 130\norigins = ['v2']",
        "origin_cost = 10\norigins = ['v1']",
    ];
    let demands = [
        ("clients = ['v1', 'v4', 'v6']", 1.0),
        ("file = 'demand.csv'", 1e-6),
        ("file = 'demand.csv'", 250.0),
    ];
    let mut seed = 0;
    for (caches, origin) in caches.iter().flat_map(|it| origins.map(|origin| (it, origin))) {
        for (demand, rate) in demands {
            seed += 1;
            let text = format!(
                "seed = {seed}\n[topology]\nfile = 'ring.csv'\n{caches}\n\
                 [content]\nobjects = 1\nchunks = 2\n{origin}\n[demand]\n{demand}"
            );
            let rows = ["v1", "v4", "v6"].map(|router| format!("{router},/obj/1,{rate}\n"));
            let table = format!("router,object,rate\n{}", rows.concat());
            let plan =
                checked_plan(&scenario(&text, &[("ring.csv", RING), ("demand.csv", &table)]));
            assert_eq!((plan.objective, plan.uncoded_cost), (6.0, 7.0), "{text}");
        }
    }
}

#[test]
fn the_gain_of_the_ring_holds_for_many_objects_and_for_huge_ones() {
    for (objects, chunks) in [(40, 2), (5, 16), (1, 1_000_000_000)] {
        let cache = objects * chunks / 2;
        let text = format!(
            "topology = {{ file = 'ring.csv', caches = {{ v2 = {cache}, v3 = {cache}, v5 = {cache} }} }}\n\
             content = {{ objects = {objects}, chunks = {chunks}, origin_cost = 20 }}\n\
             demand.clients = ['v1', 'v4', 'v6']"
        );
        let plan = checked_plan(&scenario(&text, &[("ring.csv", RING)]));
        assert_eq!(plan.objective, 6.0 * f64::from(cache));
        assert_eq!(plan.uncoded_cost, 7.0 * f64::from(cache));
    }
}

#[test]
fn waxman_plans_are_within_three_per_cent_of_their_bounds() {
    let usual = Setting::USUAL;
    let settings = [usual, Setting { cache: 10, ..usual }, Setting { asked: 6, ..usual }];
    let folder = tempfile::tempdir().unwrap();
    let drawn = (101..107).zip(settings.iter().cycle()).map(|(seed, setting)| {
        Scenario::read(&setting.write(seed, folder.path()).unwrap()).unwrap()
    });
    for scenario in drawn.chain([example("nccm-waxman")]) {
        let plan = checked_plan(&scenario);
        assert!(plan.objective <= 1.03 * plan.bound, "{} against {}", plan.objective, plan.bound);
        let alone = plan.subgradient_cost.unwrap();
        assert!(plan.objective <= alone * (1.0 + 1e-12) && alone <= 1.15 * plan.bound);
    }
}

#[test]
fn a_large_catalogue_with_one_taste_is_solved_and_favours_popular_objects() {
    let text = "topology = { generator = 'barabasi-albert', routers = 20, cache = 10 }\n\
                content = { objects = 500, origins = ['r1'], origin_cost = 10 }";
    let scenario = scenario(text, &[]);
    let plan = checked_plan(&scenario);
    // Each object spans the map, and the 200 that fit spare the origin.
    assert_eq!(plan.objective, 500.0 * 19.0 + 300.0 * 10.0);
    assert!(plan.bound > 0.999 * plan.objective);
    for object in scenario.catalogue().objects() {
        let copies: u32 = scenario.topology().routers().map(|it| held(&plan, it, object)).sum();
        assert_eq!(copies, u32::from(object.index() < 200));
    }
}
