//! Small scenarios for the tests, and every placement that they allow.

use cairn_model::Scenario;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

pub fn scenario(toml: &str, tables: &[(&str, &str)]) -> Scenario {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in tables.iter().chain(&[("scenario.toml", toml)]) {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    Scenario::read(&folder.path().join("scenario.toml")).unwrap()
}

/// Four routers with uneven costs, caches and tastes, and four chunks in three objects.
pub fn random_scenario(seed: u64) -> Scenario {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut draw = |range| -> u32 { random.random_range(range) };
    let mut links = format!("source,target,cost\nr1,r4,{}\n", draw(1..9));
    let mut demand = "router,object,rate\n".to_owned();
    for router in 2..5 {
        links += &format!("r{},r{router},{}\n", draw(1..router), draw(0..4));
        for object in ["/a", "/b", "/c"] {
            demand += &format!("r{router},{object},{}\n", draw(1..20));
        }
    }
    let catalogue = format!("object,chunks,origin\n/a,1,r1\n/b,2,r{}\n/c,1,\n", draw(1..5));
    let toml = format!(
        "topology = {{ file = 'links.csv', cache = 1, caches = {{ r1 = {}, r3 = {} }} }}
        content = {{ file = 'catalogue.csv', origin_cost = {} }}
        demand = {{ file = 'demand.csv', warmup = 10, requests = 200 }}",
        draw(0..2),
        draw(1..3),
        if seed % 8 == 7 { 1_000_000 } else { draw(2..12) },
    );
    scenario(
        &toml,
        &[("links.csv", &links), ("catalogue.csv", &catalogue), ("demand.csv", &demand)],
    )
}

/// Each has for each router the bits of the items that fill its cache.
pub fn full_placements(scenario: &Scenario, items: u32) -> Vec<Vec<u32>> {
    scenario.topology().routers().fold(vec![Vec::new()], |placements, router| {
        let fills = (0..1_u32 << items).filter(|it| it.count_ones() == scenario.cache(router));
        let extend = |fill| placements.iter().map(move |start| [&start[..], &[fill]].concat());
        fills.flat_map(extend).collect()
    })
}
