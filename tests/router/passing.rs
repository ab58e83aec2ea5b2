//! What plans cost the origin: fills from passing Data and from neighbours, of files that change.

use std::time::Duration;

use cairn_lab::lab::{Control, Lab, Setup};
use cairn_model::Scenario;
use cairn_plan::Plan;
use serde_json::Value;

use crate::support::*;

/// Clients at `r2` and `r3` reach the origin through `r1`. Each store holds 4 of the 10 files.
fn scenario(content: &str, rest: &str) -> tempfile::TempDir {
    let text = format!(
        "topology = {{ generator = 'tree', routers = 3, cache = 20 }}
        content = {{ objects = 10, chunks = 5, zipf = 0, origins = ['r1'], origin_cost = 50, {content} }}
        {rest}"
    );
    folder_with("s.toml", &text)
}

fn lab(content: &str, control: Control) -> Lab {
    let folder = scenario(content, "demand.clients = 'others'");
    let (scenario, mut setup) =
        (Scenario::read(&folder.path().join("s.toml")).unwrap(), Setup::default());
    (setup.caching, setup.control) = (setup.caching.with_strategy("none").unwrap(), control);
    Lab::start(CAIRN.as_ref(), &scenario, setup).unwrap()
}

/// Asks for each of these files once, at the first client. Returns the chunks that origins sent
/// meanwhile.
fn cost_of(lab: &Lab, files: std::ops::Range<usize>) -> u64 {
    let (before, client) = (lab.origin_chunks(), lab.scenario().demand().clients()[0]);
    let request = |file| {
        lab.scenario().workload(1).find(|it| it.object.index() == file && it.client == client)
    };
    let tally = lab.consumers().play(files.flat_map(request), None).unwrap();
    assert_eq!((tally.failed, tally.wrong), (0, 0));
    lab.origin_chunks() - before
}

/// Starts a controller whose period outlasts the test, and waits for its first plan.
fn start_planning(lab: &mut Lab) {
    lab.start_controller(&["--period", "3600"]).unwrap();
    lab.until("has no plan", PATIENCE, |it| it.plan.is_some()).unwrap();
}

fn total(lab: &Lab, counter_name: &str) -> u64 {
    lab.running().map(|it| counter(lab.router(it), counter_name)).sum()
}

#[test]
fn a_plan_on_thin_evidence_is_filled_by_the_next_requests_and_costs_the_origin_nothing() {
    let mut lab = lab("freshness_s = 0.1", Control::Controller);
    assert_eq!(cost_of(&lab, 0..10), 50);
    start_planning(&mut lab);
    std::thread::sleep(Duration::from_secs(1));
    assert_eq!((lab.origin_chunks(), total(&lab, "pinned")), (50, 0));
    let mut plans = lab.statuses().unwrap().into_iter().filter_map(|it| it.1.plan);
    assert!(plans.all(|it| it.deferred == it.chunks));
    // Some of the holders are off the client's way.
    assert_eq!(cost_of(&lab, 0..10), 50);
    std::thread::sleep(Duration::from_millis(300));
    assert_eq!((cost_of(&lab, 0..10), lab.fill_chunks(), total(&lab, "detours_failed")), (0, 0, 0));
    assert!(total(&lab, "detours") > 0);
}

#[test]
fn passing_versions_replace_pinned_ones_and_an_idle_network_fetches_no_chunk() {
    let mut lab = lab("update_s = 4", Control::Controller);
    cost_of(&lab, 0..10);
    start_planning(&mut lab);
    for _ in 0..2 {
        // Only a store that has dropped the old versions has room for these.
        eventually("the latest versions are all pinned", || {
            (cost_of(&lab, 0..10) == 0).then_some(())
        });
        let sent = lab.origin_chunks();
        std::thread::sleep(Duration::from_secs(4));
        assert_eq!(lab.origin_chunks(), sent);
        assert!(cost_of(&lab, 0..10) >= 50);
    }
    assert_eq!(lab.fill_chunks(), 0);
}

#[test]
fn an_old_version_that_is_still_asked_for_loses_its_pin_and_stays_cached() {
    let mut lab = lab("update_s = 2", Control::Controller);
    cost_of(&lab, 0..1);
    start_planning(&mut lab);
    std::thread::sleep(Duration::from_secs(2));
    cost_of(&lab, 0..1);
    let old = || [(lab.scenario().demand().clients()[0], name("/obj/1/v=1/seg=0"))];
    assert_eq!(lab.consumers().fetch(old(), None).unwrap().hits, 0);
    // Each copy has five chunks of the latest version, and now this one.
    let pinned = total(&lab, "pinned");
    assert!(pinned > 0 && pinned.is_multiple_of(6), "{pinned}");
    eventually("it is unpinned", || (total(&lab, "pinned") <= pinned / 6 * 5).then_some(()));
    assert_eq!(lab.consumers().fetch(old(), None).unwrap().hits, 1);
}

#[test]
fn a_copy_that_moves_comes_from_the_router_that_had_it_and_else_from_the_origin() {
    let lab = lab("freshness_s = 10", Control::Static);
    let (scenario, topology) = (lab.scenario(), lab.scenario().topology());
    let ([r1, r2], file) = (
        ["r1", "r2"].map(|it| topology.find(it).unwrap()),
        scenario.catalogue().object(0).unwrap(),
    );
    // `r1` has only the start of what `r2` is to hold.
    lab.install(&Plan::of_placement(scenario, [(r1, file, 3)])).unwrap();
    assert_eq!(lab.origin_chunks(), 3);
    lab.install(&Plan::of_placement(scenario, [(r2, file, 5)])).unwrap();
    assert_eq!((lab.origin_chunks(), cost_of(&lab, 0..1)), (5, 0));
    // The way from `r3` to the origin does not lead through `r2`.
    lab.install(&Plan::of_placement(scenario, [(topology.find("r3").unwrap(), file, 5)])).unwrap();
    assert_eq!(lab.origin_chunks(), 5);
}

#[test]
fn the_simulator_counts_each_version_once_and_a_plans_refills_against_it() {
    let rest = "demand = { clients = ['r1'], warmup = 1000, requests = 100000 }\nsim.rate = 1000";
    let folder = scenario("update_s = 10", rest);
    let run = |strategy: &str| {
        json(cairn(&folder, &["sim", "s.toml", "--cache", "1000", "--json", "-s", strategy]))
    };
    let sent = |run: &Value, figure: &str| (5e5 * (1.0 - run[figure].as_f64().unwrap())).round();
    // In 100 s, each of 10 files has 10 new versions of 5 chunks.
    let (cached, planned) = (run("all"), run("local"));
    assert_eq!([sent(&cached, "byte_hit_rate"), sent(&cached, "origin_offload")], [500.0; 2]);
    // A version's first chunk is a miss, and the holder then fetches all five.
    assert_eq!([sent(&planned, "byte_hit_rate"), sent(&planned, "origin_offload")], [100.0, 600.0]);
    let cold =
        scenario("freshness_s = 1", "demand = { clients = ['r1'], warmup = 0, requests = 100 }");
    for command in [&["sim"][..], &["lab", "run", "--true-demand"]] {
        let run = json(cairn(&cold, &[command, &["s.toml", "--json", "-s", "local"]].concat()));
        let [hits, offload, filled] =
            ["byte_hit_rate", "origin_offload", "fill_chunks"].map(|it| run[it].as_f64().unwrap());
        assert!(filled > 0.0 && (hits - offload - filled / 500.0).abs() < 1e-9, "{run}");
    }
    let coded = cairn(&folder, &["sim", "s.toml", "-s", "nccm"]);
    assert!(
        coded.status.code() == Some(2)
            && String::from_utf8_lossy(&coded.stderr).contains("update_s")
    );
}

#[test]
fn the_lab_counts_chunks_of_files_at_the_origin_as_the_simulator_does() {
    let folder =
        scenario("freshness_s = 1", "demand = { warmup = 0, requests = 200 }\nsim.rate = 200");
    let [live, simulated] = [&["lab", "run"][..], &["sim"]].map(|command| {
        json(cairn(
            &folder,
            &[command, &["s.toml", "--cache", "1000", "--json", "-s", "none"]].concat(),
        ))
    });
    for figure in ["origin_offload", "origin_load", "chunks", "failed"] {
        assert_eq!(live[figure], simulated[figure], "{figure}");
    }
    let sent =
        live["timeline"].as_array().unwrap().iter().map(|it| it["origin_chunks"].as_u64().unwrap());
    assert_eq!(sent.sum::<u64>(), 1000);
}
