//! Degenerate scenarios, and those that are too large.

use std::fmt::Write;

use cairn_nccm::{Error, solve};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{RING, checked_plan, scenario};

#[test]
fn a_lone_router_fetches_what_it_cannot_hold() {
    let text = "topology = { file = 'links.csv', cache = 5 }\n\
                content = { objects = 3, chunks = 4, origin_cost = 2 }";
    let plan = checked_plan(&scenario(text, &[("links.csv", "source,target\na,a\n")]));
    assert_eq!(plan.objective, 14.0);
}

#[test]
fn extreme_costs_and_caches_still_give_tight_plans() {
    let wide = RING.replace("v1,v2,1", "v1,v2,1e9").replace("v4,v5,1", "v4,v5,1e-9");
    let maps =
        [RING.to_owned(), RING.replace(",1\n", ",0\n"), RING.replace(",1\n", ",1e-300\n"), wide];
    for links in &maps {
        for (cache, origin_cost) in
            [(0, 0.0), (0, 1e9), (1, 0.0), (1, 1e9), (2, 1e9), (1_000_000_000, 1e-9)]
        {
            let text = format!(
                "topology = {{ file = 'links.csv', cache = {cache} }}\n\
                 content = {{ objects = 3, chunks = 3, origins = ['v2'], origin_cost = {origin_cost} }}\n\
                 demand.clients = ['v1', 'v4', 'v6']"
            );
            let plan = checked_plan(&scenario(&text, &[("links.csv", links)]));
            assert!(plan.objective <= 1.1 * plan.bound + 1e-6, "{text}\n{links}\n{plan:?}");
        }
    }
}

#[test]
fn random_maps_with_uneven_everything_give_tight_plans() {
    for seed in 0..100 {
        let random = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
        let (routers, objects) = (random.random_range(3..12), random.random_range(1..6));
        let largest = *[1, 3, 16, 1_000_000_000].choose(random).unwrap();
        let costs = [0.0, 1e-6, 0.3, 1.0, 1.0, 1.0, 2.5, 7.0, 1e9];
        let (mut links, mut caches) = (String::from("source,target,cost\n"), Vec::new());
        let mut demand = String::from("router,object,rate\nr0,/obj/1,1\n");
        for router in 0..routers {
            for other in [random.random_range(0..=router) / 2, random.random_range(0..routers)] {
                writeln!(links, "r{router},r{other},{}", costs.choose(random).unwrap()).unwrap();
            }
            let cache = random.random_range(0..=largest) * random.random_range(0..2);
            caches.push(format!("r{router} = {cache}"));
            for object in 1..=objects {
                let rate = [0.0, 0.0, 1e-9, 1.0, 40.0].choose(random).unwrap();
                writeln!(demand, "r{router},/obj/{object},{rate}").unwrap();
            }
        }
        let text = format!(
            "seed = {seed}\ntopology = {{ file = 'links.csv', caches = {{ {} }} }}\n\
             demand.file = 'demand.csv'\n[content]\nobjects = {objects}\n\
             chunks = {{ max = {largest} }}\norigin_cost = {}\n{}",
            caches.join(", "),
            costs.choose(random).unwrap(),
            ["", "origins = { random = 2 }"].choose(random).unwrap()
        );
        let plan =
            checked_plan(&scenario(&text, &[("links.csv", &links), ("demand.csv", &demand)]));
        assert!(plan.objective <= 1.02 * plan.bound, "seed {seed}: {plan:?}");
    }
}

fn refusal(text: &str, files: &[(&str, &str)]) -> Error {
    solve(&scenario(text, files), &|_| panic!("the search began")).unwrap_err()
}

#[test]
fn too_many_copies_are_refused() {
    let text = "topology = { generator = 'line', routers = 600, cache = 10000 }\n\
                content.objects = 10000\ndemand.clients = 'r1'";
    let error = refusal(text, &[]);
    assert!(matches!(error, Error::Copies { .. }));
    assert!(error.to_string().contains("use smaller caches"));
}

#[test]
fn too_many_different_request_sets_are_refused() {
    let mut demand = String::from("router,object,rate\n");
    (1..=3000).for_each(|it| writeln!(demand, "r{it},/obj/{it},1").unwrap());
    let text = "topology = { generator = 'line', routers = 3000 }\n\
                content.objects = 3000\ndemand.file = 'demand.csv'";
    assert!(matches!(refusal(text, &[("demand.csv", &demand)]), Error::Groups { .. }));
}

#[test]
fn too_many_loads_are_refused() {
    let text = "topology = { generator = 'line', routers = 5000 }\n\
                content = { objects = 4200, chunks = { max = 1000000 } }";
    assert!(matches!(refusal(text, &[]), Error::Loads { .. }));
}
