//! What routers and the controller say that they save, against the origin's own count and real LRU.

use cairn_lab::lab::{Control, Lab, Setup, Tally};
use cairn_model::{RouterId, Scenario};
use cairn_wire::NameBuf;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;

use crate::support::*;

const REQUESTS: usize = 24_000;
const RATE: f64 = 4000.0;

fn lab(links: &str, clients: &str, control: Control, strategy: &str) -> Lab {
    let folder = folder_with("links.csv", format!("source,target\n{links}"));
    let text = format!(
        "topology = {{ file = 'links.csv', cache = 60 }}
        content = {{ objects = 2000, origins = ['root'], origin_cost = 50 }}
        demand.clients = {clients}"
    );
    std::fs::write(folder.path().join("s.toml"), text).unwrap();
    let (scenario, mut setup) =
        (Scenario::read(&folder.path().join("s.toml")).unwrap(), Setup::default());
    (setup.caching, setup.control) = (setup.caching.with_strategy(strategy).unwrap(), control);
    Lab::start(CAIRN.as_ref(), &scenario, setup).unwrap()
}

/// Always the same requests, nearly by Zipf's law.
fn load(lab: &Lab, clients: &[&str], count: usize) -> Tally {
    let clients =
        Vec::from_iter(clients.iter().map(|it| lab.scenario().topology().find(it).unwrap()));
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let request = |_| -> (RouterId, NameBuf) {
        let object = 1 + (random.random::<f64>().powi(5) * 2000.0) as u32;
        (clients[random.random_range(0..clients.len())], name(&format!("/obj/{object}/seg=0")))
    };
    let tally = lab.consumers().fetch((0..count).map(request), Some(RATE)).unwrap();
    assert_eq!((tally.failed, tally.wrong), (0, 0));
    tally
}

fn assert_close(figure: Option<f64>, truth: f64, margin: f64) {
    assert!(figure.is_some_and(|it| (it - truth).abs() < margin), "{figure:?} against {truth}");
}

#[test]
fn a_networks_offload_is_the_origins_count_and_its_estimate_is_a_real_lru_run() {
    let (links, clients) = ("root,mid\nmid,x\nmid,y\nroot,z", "['x', 'y', 'z']");
    let lru = lab(links, clients, Control::Static, "all");
    let lru_hit_rate = load(&lru, &["x", "y", "z"], REQUESTS).hit_rate();
    let lru_stores =
        Vec::from_iter(lru.statuses().unwrap().into_iter().map(|it| (it.1.name, it.1.store)));
    drop(lru);

    let mut lab = lab(links, clients, Control::Controller, "all");
    // It fetches all of each plan at once, so there are many fills.
    lab.start_controller(&["--period", "1", "--http", "0", "--algorithm", "nccm"]).unwrap();
    let state =
        || serde_json::from_str::<Value>(&http_get(page_address(&lab)?, "/state.json")?).ok();
    eventually("all report", || {
        state()?["routers"]
            .as_array()?
            .iter()
            .all(|it| it["store"]["rates"].is_array())
            .then_some(())
    });
    let tally = load(&lab, &["x", "y", "z"], REQUESTS);
    let (state, offload) = eventually("all is counted", || {
        let (state, offload) = (state()?, 1.0 - lab.origin_chunks() as f64 / REQUESTS as f64);
        let count = |key: &str| state["savings"][key].as_u64().unwrap_or(0);
        let is_whole = count("served") >= REQUESTS as u64
            && count("fetched") + count("fills") + 50 > lab.origin_chunks();
        is_whole.then_some((state, offload))
    });
    let savings = &state["savings"];
    assert_close(savings["offload"].as_f64(), offload, 0.01);
    assert_close(savings["hit_rate"].as_f64(), tally.hit_rate(), 0.01);
    assert_close(savings["lru_hit_rate_estimate"].as_f64(), lru_hit_rate, 0.03);
    // Neither check would hold of another figure in its place.
    assert!(
        tally.hit_rate() > offload + 0.01 && tally.hit_rate() > lru_hit_rate + 0.03,
        "{savings}"
    );
    for (name, store) in lru_stores {
        let router =
            state["routers"].as_array().unwrap().iter().find(|it| it["name"] == name).unwrap();
        let hit_rate = store.hits as f64 / (store.hits + store.misses) as f64;
        assert_close(router["savings"]["lru_hit_rate_estimate"].as_f64(), hit_rate, 0.03);
    }
}

#[test]
fn one_routers_estimate_is_a_real_lru_run_whatever_its_own_strategy() {
    let runs = ["all", "bernoulli", "none"].map(|strategy| {
        let lab = lab("root,x", "['x']", Control::Static, strategy);
        load(&lab, &["x"], 4000);
        let statuses = lab.statuses().unwrap();
        let of = |name| statuses.iter().find(|it| it.1.name == name).unwrap().1.savings.total;
        assert_eq!((of("x").served, of("root").fetched), (4000, lab.origin_chunks()));
        assert_close(of("x").offload, 1.0 - of("root").served as f64 / 4000.0, 0.01);
        of("x")
    });
    for run in runs {
        assert_close(run.lru_hit_rate_estimate, runs[0].hit_rate.unwrap(), 0.01);
    }
    assert!(runs[0].hit_rate > Some(0.3) && runs[2].hit_rate == Some(0.0), "{runs:?}");
}

#[test]
fn the_model_of_lru_does_not_answer_with_what_has_gone_stale() {
    let router = start("", None);
    let (consumer, producer) = (App::connect(&router), App::connect(&router));
    assert_eq!(producer.order("rib/register", "/now"), 200);
    for _ in 0..10 {
        consumer.put(&interest_with("/now", |it| it.must_be_fresh(true)));
        producer.answer(&producer.next(), &data_of_len("/now", 100));
        consumer.next();
    }
    let savings = router.client().status().unwrap().savings.recent;
    assert_eq!([savings.hit_rate, savings.offload, savings.lru_hit_rate_estimate], [Some(0.0); 3]);
}
