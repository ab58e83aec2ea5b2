//! Plans, whose figures the planner works out without sending a packet.

use crate::Figure::*;
use cairn_model::Scenario;
use cairn_plan::Algorithm;

use crate::tests::{assert_near, run, scenario};

fn videos() -> Scenario {
    scenario(
        "topology = { generator = 'waxman', routers = 12, cache = 40 }
         content = { objects = 400, chunks = { max = 4 }, origins = { random = 2 }, origin_cost = 6 }
         demand = { clients = { least_connected = 6 }, warmup = 0, requests = 20000 }",
    )
}

#[test]
fn engines_deliver_what_each_planner_predicts() {
    // On the videos, the integer program would search for all of its minute.
    let small = scenario(
        "topology = { generator = 'waxman', routers = 6, cache = 3 }
         content = { objects = 20, chunks = { max = 2 }, origins = { random = 2 }, origin_cost = 6 }
         demand = { clients = { least_connected = 3 }, warmup = 0, requests = 20000 }",
    );
    for name in Algorithm::names().filter(|&name| name != "nccm") {
        let scenario = if name == "optimal" { small.clone() } else { videos() };
        let plan = cairn_plan::plan(&scenario, name.parse().unwrap()).unwrap();
        let predicted = serde_json::to_value(&plan).unwrap();
        let point = run(&scenario, name);
        assert_near(&point, ByteHitRate, predicted["byte_hit_rate"].as_f64().unwrap(), 0.012);
        assert_near(&point, MeanCost, predicted["mean_cost"].as_f64().unwrap(), 0.1);
        assert_near(&point, DetoursFailed, 0.0, 0.0);
    }
}

#[test]
fn a_plan_file_runs_as_its_algorithm_does() {
    let (scenario, folder) = (videos(), tempfile::tempdir().unwrap());
    let (plan, path) = (cairn_plan::plan(&scenario, Algorithm::Apc), folder.path().join("p.json"));
    std::fs::write(&path, serde_json::to_string(&plan.unwrap()).unwrap()).unwrap();
    assert_eq!(run(&scenario, path.to_str().unwrap()).mean, run(&scenario, "apc").mean);
}

#[test]
fn the_coupling_factor_says_where_popular_content_sits() {
    let scenario = scenario(
        "topology = { generator = 'tree', routers = 5, children = 4, cache = 1 }
         content = { objects = 5, origins = 'r1', origin_cost = 1 }
         demand = { clients = 'leaves', warmup = 0, requests = 10 }",
    );
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("p.json");
    for (core, edge, expected) in [(1, 5, 1.0), (5, 1, -1.0)] {
        let leaves = (2..=5).map(|leaf| format!(r#", "r{leaf}": {{"/obj/{edge}": 1}}"#));
        let placement = format!(r#""r1": {{"/obj/{core}": 1}}{}"#, String::from_iter(leaves));
        std::fs::write(&path, format!(r#"{{"placement": {{{placement}}}}}"#)).unwrap();
        assert_near(&run(&scenario, path.to_str().unwrap()), CouplingFactor, expected, 1e-9);
    }
}
