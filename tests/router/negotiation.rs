use std::path::Path;
use std::time::Duration;

use cairn_lab::lab::{Control, Lab, Setup};
use cairn_model::{RouterId, Scenario};
use cairn_plan::{Algorithm, Directory, Plan, plan};

use crate::support::*;

/// A ring with a chord and a leaf. Every link loses 5% of its frames.
const LINKS: &str = "source,target,cost,loss\na,b,3,0.05\nb,c,5,0.05\nc,d,2,0.05\nd,e,6,0.05
e,a,4,0.05\nb,d,7,0.05\ne,f,3,0.05\n";
const SCENARIO: &str = "topology = { file = 'links.csv', cache = 8 }
content = { objects = 80, zipf = 0.9, origins = ['c'], origin_cost = 40 }
";
const REQUESTS: usize = 15_000;

fn scenario_with(further_keys: &str) -> Scenario {
    let folder = folder_with("links.csv", LINKS);
    std::fs::write(folder.path().join("s.toml"), format!("{SCENARIO}{further_keys}")).unwrap();
    Scenario::read(&folder.path().join("s.toml")).unwrap()
}

/// A lab whose routers have counted some requests, and agreed.
fn agreed(algorithm: Algorithm) -> (Lab, Scenario) {
    let (scenario, mut setup) = (scenario_with(""), Setup::default());
    setup.control = Control::Talks(algorithm);
    (setup.period, setup.half_life) =
        (Some(Duration::from_millis(200)), Some(Duration::from_secs(3600)));
    let lab = Lab::start(Path::new(CAIRN), &scenario, setup).unwrap();
    let tally = lab.consumers().play(scenario.workload(1).take(REQUESTS), None).unwrap();
    assert_eq!(tally.wrong, 0);
    std::thread::sleep(Duration::from_millis(500));
    lab.await_negotiation(6 * PATIENCE).unwrap();
    (lab, scenario)
}

/// What the stores hold, by asking them.
fn stored(lab: &Lab, scenario: &Scenario) -> Plan {
    let held = |at| lab.stored(at).unwrap().into_iter().map(move |(it, chunk)| (at, it, chunk + 1));
    Plan::of_placement(scenario, lab.running().flat_map(held))
}

/// What a router gains over its own favourites, when a copy counts for one over its hops plus one.
fn gain(scenario: &Scenario, plan: &Plan, client: RouterId) -> f64 {
    let (topology, directory) = (scenario.topology(), Directory::new(scenario, plan).unwrap());
    let mut rings = vec![vec![client]];
    for hops in 0..topology.routers().len() {
        let next = rings[hops].iter().flat_map(|&it| topology.neighbours(it)).map(|it| it.0);
        rings.push(next.collect());
    }
    let gains = (0..).zip(scenario.demand().at(client)).map(|(rank, (object, rate))| {
        let has = |&it: &RouterId| directory.holdings(it).iter().any(|it| it.0 == object);
        let hops = rings.iter().position(|ring| ring.iter().any(has));
        let utility = hops.map_or(0.0, |hops| 1.0 / (hops + 1) as f64);
        rate * (utility - f64::from(rank < scenario.cache(client)))
    });
    gains.sum::<f64>() * scenario.demand().total()
}

#[test]
fn dicc_nears_its_offline_cost_over_lossy_links_and_outlives_a_router() {
    let (mut lab, scenario) = agreed(Algorithm::Dicc);
    let offline = plan(&scenario, Algorithm::Dicc).unwrap().mean_cost().unwrap();
    let cost = stored(&lab, &scenario).mean_cost().unwrap();
    assert!(cost < 1.02 * offline, "{cost} against {offline}");

    let leaf = scenario.topology().find("f").unwrap();
    lab.kill(leaf).unwrap();
    let has_noticed = |it: &cairn_admin::Status| it.control.iter().all(|it| it.routers == 5);
    lab.until("still has the leaf on its map", PATIENCE, has_noticed).unwrap();
    lab.await_negotiation(6 * PATIENCE).unwrap();
    let others = scenario.workload(2).filter(|request| request.client != leaf);
    let tally = lab.consumers().play(others.take(500), None).unwrap();
    assert_eq!((tally.failed, tally.wrong), (0, 0));
    // The leaf's clients have gone with it.
    let without =
        scenario_with("demand.clients = ['a', 'b', 'c', 'd', 'e']").with_caches([(leaf, 0)]);
    let offline = plan(&without, Algorithm::Dicc).unwrap().mean_cost().unwrap();
    let cost = stored(&lab, &without).mean_cost().unwrap();
    assert!(cost < 1.03 * offline, "{cost} against {offline}");
}

#[test]
fn fin_nears_its_offline_gain_over_lossy_links_and_every_router_gains() {
    let (lab, scenario) = agreed(Algorithm::Fin);
    let offline = plan(&scenario, Algorithm::Fin).unwrap().details().mean_gain.unwrap();
    let live = stored(&lab, &scenario);
    let gains = Vec::from_iter(lab.running().map(|router| gain(&scenario, &live, router)));
    let mean = gains.iter().product::<f64>().powf(1.0 / gains.len() as f64);
    assert!((live.mean_gain_in(&scenario).unwrap() / mean - 1.0).abs() < 1e-6);
    assert!(gains.iter().all(|&gain| gain > 0.0) && mean > 0.98 * offline, "{gains:?}, {offline}");
}
