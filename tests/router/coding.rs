//! Figure 1 of the NCCM paper on live routers, between python-ndn programs.

use std::path::Path;

use cairn_lab::lab::{Control, Lab, Setup};
use cairn_model::Scenario;
use cairn_plan::{Algorithm, Plan};

use crate::python::python;
use crate::support::*;

const CLIENTS: [&str; 3] = ["v1", "v4", "v6"];

/// The ring with this content, whose origin is behind `v1`.
fn ring(content: &str) -> Scenario {
    let links = "source,target,cost\nv1,v2,1\nv2,v4,1\nv4,v5,1\nv5,v6,1\nv6,v3,1\nv3,v1,1";
    let folder = folder_with("links.csv", links);
    let text = format!(
        "topology = {{ file = 'links.csv', caches = {{ v2 = 1, v3 = 1, v5 = 1 }} }}
         content = {{ {content}, origins = ['v1'], origin_cost = 100 }}
         demand.clients = {CLIENTS:?}
         sim.detour_timeout_ms = 5000"
    );
    std::fs::write(folder.path().join("s.toml"), text).unwrap();
    Scenario::read(&folder.path().join("s.toml")).unwrap()
}

fn setup(edit: impl FnOnce(&mut Setup)) -> Setup {
    let mut setup = Setup::default();
    setup.caching = setup.caching.with_strategy("none").unwrap();
    edit(&mut setup);
    setup
}

/// The chunks that cross links when each client verifies these two, which are so much content.
fn carried(keys: &Path, content: &str, chunks: [&str; 2], slow: &[&str]) -> u64 {
    let scenario = ring(content);
    let find = |name| scenario.topology().find(name).unwrap();
    let mut lab = Lab::start(
        CAIRN.as_ref(),
        &scenario,
        setup(|it| {
            it.prefixes = vec![(name("/net"), find("v1"))];
            it.config = format!("fill.trust_anchors = [{:?}]", keys.join("root.cert"));
        }),
    )
    .unwrap();
    let socket = |name| lab.router(find(name)).path("nfd.sock").display().to_string();
    let (sockets, chunks) = (CLIENTS.map(socket), chunks.map(|it| format!("/net/site/film/{it}")));
    let script = |role, sockets: &str| {
        let mut command = python("signed.py");
        command.arg(role).arg(keys).arg(sockets).args(&chunks);
        command
    };
    let _producer = Background(script("produce", &sockets[0]).spawn().unwrap());
    let plan =
        serde_json::to_string(&cairn_plan::plan(&scenario, Algorithm::Nccm).unwrap()).unwrap();
    let plan: Plan = serde_json::from_str(&plan.replace("/obj", "/net/site/film")).unwrap();
    lab.install(&plan).unwrap();
    // The last link of each long detour is slow, so that the detour overlaps its neighbour's.
    let is_alone = |holder: &&&str| {
        let held = |it| plan.holdings(it).next().map(|it| it.0);
        slow.iter().filter(|other| held(other) == held(holder)).count() == 1
    };
    for (_, link) in
        slow.iter().filter(is_alone).flat_map(|it| scenario.topology().neighbours(find(it)))
    {
        let mut shaping = lab.link(link);
        shaping.delay_ms = 400.0;
        lab.set_link(link, shaping).unwrap();
    }
    let before = lab.crossings().unwrap();
    assert_eq!(printed(script("consume", &sockets.join(",")).output().unwrap()), "6\n");
    lab.crossings().unwrap().since(&before).between_routers().data
}

#[test]
fn the_ring_carries_six_coded_chunks_or_seven_plain_ones_and_signatures_verify() {
    let mut make = python("management.py");
    let keys = tempfile::tempdir().unwrap();
    printed(make.arg("make_keys").arg(keys.path()).output().unwrap());
    assert_eq!(carried(keys.path(), "objects = 1, chunks = 2", ["1/seg=0", "1/seg=1"], &[]), 6);
    let halves = "objects = 2, zipf = 0";
    assert_eq!(carried(keys.path(), halves, ["1/seg=0", "2/seg=0"], &["v2", "v3", "v5"]), 7);
}

#[test]
fn a_controller_codes_what_it_sees_wanted_and_a_dead_holder_fails_no_request() {
    let scenario = ring("objects = 1, chunks = 2");
    let mut lab =
        Lab::start(CAIRN.as_ref(), &scenario, setup(|it| it.control = Control::Controller))
            .unwrap();
    let play = |lab: &Lab| {
        let (before, mut consumers) = (lab.crossings().unwrap(), lab.consumers());
        consumers.habits.window = 1;
        let tally = consumers.play(scenario.workload(1).take(30), None).unwrap();
        assert_eq!((tally.failed, tally.wrong), (0, 0));
        let crossed = lab.crossings().unwrap().since(&before);
        (crossed.between_routers().data, crossed.origins.data)
    };
    assert_eq!(play(&lab).1, 60);
    lab.run_controller(&["--algorithm", "nccm"], Some(PATIENCE)).unwrap();
    assert_eq!(play(&lab), (60, 0));
    let v5 = scenario.topology().find("v5").unwrap();
    let erase =
        |lab: &Lab| json(command(lab.router(v5), &["cache", "erase", "/obj/1/seg=1", "--json"]));
    assert_eq!(erase(&lab)["erased"], 1);
    lab.await_assignments().unwrap();
    assert_eq!(play(&lab), (60, 0));
    lab.kill(v5).unwrap();
    lab.until("has not missed v5", PATIENCE, |it| it.control.as_ref().unwrap().routers == 5)
        .unwrap();
    assert!((1..=30).contains(&play(&lab).1));
}
