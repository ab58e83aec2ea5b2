//! The loop of demand, plans and routes, on live routers.

use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use cairn_admin::Status;
use cairn_lab::lab::{Control, Lab, Setup};
use cairn_model::Scenario;
use cairn_trust::Key;
use cairn_wire::{Data, DataBuilder, Packet};

use crate::sockets::{free_address, towards};
use crate::support::*;

/// A ring of five with the origin behind `r1`, whose caches together hold 15 of the objects.
fn lab() -> Lab {
    let links = "source,target,cost\nr1,r2,1\nr2,r3,1\nr3,r4,1\nr4,r5,1\nr5,r1,2";
    let folder = folder_with("links.csv", links);
    let text = "topology = { file = 'links.csv', cache = 3 }
        content = { objects = 100, origins = ['r1'], origin_cost = 50 }
        demand.clients = ['r3', 'r5']";
    std::fs::write(folder.path().join("s.toml"), text).unwrap();
    let (scenario, mut setup) =
        (Scenario::read(&folder.path().join("s.toml")).unwrap(), Setup::default());
    (setup.caching, setup.control) =
        (setup.caching.with_strategy("none").unwrap(), Control::Controller);
    Lab::start(CAIRN.as_ref(), &scenario, setup).unwrap()
}

/// The share of hits when both clients ask for 15 objects from `first` on. None may fail.
fn hit_rate(lab: &Lab, first: u32) -> f64 {
    let clients = ["r3", "r5"].map(|it| lab.scenario().topology().find(it).unwrap());
    let names = (0..150).map(|at| name(&format!("/obj/{}/seg=0", first + at % 15)));
    let tally = lab
        .consumers()
        .fetch(names.flat_map(|it| clients.map(|at| (at, it.clone()))), None)
        .unwrap();
    assert_eq!((tally.failed, tally.wrong), (0, 0));
    tally.hit_rate()
}

#[test]
fn plans_follow_demand_and_no_request_fails_whoever_dies() {
    let mut lab = lab();
    let [r2, r4] = ["r2", "r4"].map(|it| lab.scenario().topology().find(it).unwrap());
    assert_eq!(hit_rate(&lab, 1), 0.0);
    lab.start_controller(&["--period", "0.3"]).unwrap();
    for first in [1, 50] {
        eventually("all that is wanted is cached", || (hit_rate(&lab, first) == 1.0).then_some(()));
    }
    lab.kill_controller();
    lab.restart(r4).unwrap();
    eventually("the last plan is back", || (hit_rate(&lab, 50) == 1.0).then_some(()));
    assert_eq!(hit_rate(&lab, 1), 0.0);
    lab.kill(r2).unwrap();
    eventually("the others' 12 objects are served", || (hit_rate(&lab, 50) == 0.8).then_some(()));
}

#[test]
fn a_failure_brings_a_new_plan_before_the_period_is_over() {
    let mut lab = lab();
    hit_rate(&lab, 1);
    lab.start_controller(&["--period", "3600"]).unwrap();
    lab.await_assignments().unwrap();
    let spared = ["r1", "r3", "r5"].map(|it| lab.scenario().topology().find(it).ok());
    let victim = lab
        .running()
        .find(|&it| !spared.contains(&Some(it)) && lab.controller_router() != Some(it));
    let version = |status: &Status| status.plan.as_ref().unwrap().version;
    let last = lab.statuses().unwrap().iter().map(|it| version(&it.1)).max().unwrap();
    lab.kill(victim.unwrap()).unwrap();
    lab.until("has no new plan", PATIENCE, |it| version(it) > last).unwrap();
    lab.await_assignments().unwrap();
    assert_eq!(hit_rate(&lab, 1), 0.8);
}

#[test]
fn a_router_asks_the_controller_for_a_route_that_it_lacks() {
    let mut lab = lab();
    let r3 = lab.scenario().topology().find("r3").unwrap();
    lab.start_controller(&["--routes-only", "--routes", "0"]).unwrap();
    let is_bare = |it: &Status| it.control.iter().all(|it| it.controller && it.routes == 0);
    lab.until("has routes", PATIENCE, is_bare).unwrap();
    let consumer = App::connect(lab.router(r3));
    for (uri, is_served) in [("/obj/7/seg=0", true), ("/nowhere", false)] {
        consumer.put(&interest(uri));
        assert_eq!(matches!(consumer.next().parse(), Packet::Data(_)), is_served);
    }
    assert_eq!(status(lab.router(r3))["control"]["routes"], 1);
}

#[test]
fn a_plan_that_is_unsigned_a_strangers_or_a_replay_is_refused_also_after_a_restart() {
    let (keys, [config]) = keyed(["r"]);
    let path = |file: &str| keys.path().join(file);
    assert_eq!(path("r.key").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(cairn(&keys, &["key", "controller"]).status.code(), Some(2));
    let ((producer, origin), key) = (udp_host(), path("r.key"));
    let mut router = start(&(config + &towards(format_args!("udp://{origin}"))), None);
    let consumer = App::connect(&router);
    consumer.fetch(&producer, "/film/seg=0");
    let controller = Background::cairn(
        &router,
        &["controller", "--key", path("controller.key").to_str().unwrap()],
    );
    let version = |router: &RouterProcess| router.client().status().unwrap().plan?.version;
    let first = eventually("a plan comes", || version(&router));
    consumer.put(&interest_with("/cairn/controller/share/r/seq=0", |it| it.can_be_prefix(true)));
    let share = Data::parse(&consumer.next().packet).unwrap().content().to_vec();
    drop(controller);
    router.restart(CAIRN.as_ref(), None).unwrap();
    router.ready().unwrap();
    let impostor = App::connect(&router);
    assert_eq!(impostor.order("rib/register", "/cairn/controller"), 200);
    let own = Key::from_text(&std::fs::read_to_string(path("controller.key")).unwrap()).unwrap();
    let (stranger, routers) = (
        Key::controller().unwrap(),
        Key::from_text(&std::fs::read_to_string(key).unwrap()).unwrap(),
    );
    let offers =
        [(None, 1), (Some(&stranger), 2), (Some(&routers), 3), (Some(&own), 0), (Some(&own), 4)];
    for (key, ahead) in offers {
        let asked = eventually("the router asks", || {
            let asked = impostor.next_within(Duration::from_secs(1))?;
            asked.name().contains("/share/").then_some(asked)
        });
        assert_eq!(version(&router), Some(first));
        let name = name(&asked.name()).with_version(first + ahead).with_segment(0);
        let data = DataBuilder::new(name.as_name(), &share).final_segment(0);
        impostor.answer(&asked, &key.map_or_else(|| data.build(), |key| key.sign(data)));
    }
    eventually("the last is taken", || (version(&router) == Some(first + 4)).then_some(()));
    assert_eq!(status(&router)["control"]["refused"], 3);
}

/// A folder with the keys of a controller and of these routers, and the start of each one's config.
pub fn keyed<const N: usize>(routers: [&str; N]) -> (tempfile::TempDir, [String; N]) {
    let keys = tempfile::tempdir().unwrap();
    printed(cairn(&keys, &["key", "controller"]));
    printed(cairn(&keys, &[&["key", "router"], &routers[..]].concat()));
    let configs = routers.map(|router| {
        let [anchor, key] =
            ["controller.cert", &format!("{router}.key")].map(|it| keys.path().join(it));
        format!("name = '{router}'\ncontrol = {{ anchor = {anchor:?}, key = {key:?} }}\n")
    });
    (keys, configs)
}

#[test]
fn a_plan_fits_the_bytes_of_a_store() {
    let (keys, [config]) = keyed(["r"]);
    let router = start(&(config + "store.max_bytes = 2097152"), None);
    let file = router.path("film");
    std::fs::write(&file, vec![7; 1000 * 8000]).unwrap();
    let _producer = Background::cairn(&router, &["put", "/film", file.to_str().unwrap()]);
    await_route(&router, "/film");
    assert!(command(&router, &["get", "/film"]).status.success());
    let key = keys.path().join("controller.key");
    let plan =
        ["controller", "--once", "--json", "--origin-cost", "9", "--key", key.to_str().unwrap()];
    let (round, pinned) = (json(command(&router, &plan)), counter(&router, "pinned"));
    // 2 MiB hold 262 such packets.
    assert!((150..262).contains(&pinned), "{pinned}");
    assert!((round["byte_hit_rate"].as_f64().unwrap() - pinned as f64 / 1000.0).abs() < 1e-6);
}

#[test]
fn a_long_report_from_far_away_is_heard() {
    let ((keys, configs), [near, far]) = (keyed(["near", "far"]), [(); 2].map(|()| free_address()));
    let [near, far] =
        [(&configs[0], near, far), (&configs[1], far, near)].map(|(config, own, other)| {
            let face = format!(
                "[[face]]\nname = 'peer'\nuri = 'udp://{other}'\npeer = true\ndelay_ms = 100"
            );
            start(&format!("{config}listen.udp = ['{own}']\ndemand.threshold = 0.01\n{face}"), None)
        });
    let (consumer, producer) = (App::connect(&far), App::connect(&far));
    assert_eq!(producer.order("rib/register", "/a-library-with-a-long-name"), 200);
    for object in 0..16_000 {
        consumer.fetch(&producer, &format!("/a-library-with-a-long-name/{object}/seg=0"));
    }
    eventually("they know each other", || (status(&near)["control"]["routers"] == 2).then_some(()));
    let key = keys.path().join("controller.key");
    let plan = ["controller", "--once", "--routes-only", "--json", "--key", key.to_str().unwrap()];
    let round = json(command(&near, &plan));
    assert!(round["reported"] == 2 && round["objects"].as_u64() > Some(15_000), "{round}");
}

#[test]
fn copies_outlast_their_origin_and_multicast_reaches_every_member() {
    let mut lab = lab();
    let [r1, r3, r5] = ["r1", "r3", "r5"].map(|it| lab.scenario().topology().find(it).unwrap());
    hit_rate(&lab, 1);
    lab.start_controller(&["--period", "3600"]).unwrap();
    lab.await_assignments().unwrap();
    for router in lab.running() {
        printed(command(lab.router(router), &["route", "strategy", "/chat", "multicast"]));
    }
    let members = [r1, r3, r5].map(|it| App::connect(lab.router(it)));
    members.iter().for_each(|member| assert_eq!(member.order("rib/register", "/chat"), 200));
    let mut serial = 0;
    eventually("both others hear it", || {
        serial += 1;
        members[0].put(&interest(&format!("/chat/{serial}")));
        members[1..]
            .iter()
            .all(|it| it.next_within(Duration::from_millis(100)).is_some())
            .then_some(())
    });
    let version = |status: &Status| status.plan.as_ref().unwrap().version;
    let last = lab.statuses().unwrap().iter().map(|it| version(&it.1)).max().unwrap();
    // There has to be something else to plan for.
    let (consumer, producer) = (App::connect(lab.router(r3)), App::connect(lab.router(r3)));
    assert_eq!(producer.order("rib/register", "/news"), 200);
    consumer.fetch(&producer, "/news/seg=0");
    let routes = lab.router(r1).client().routes().unwrap().routes;
    for route in routes.iter().filter(|route| route.face == "(origin)") {
        printed(command(lab.router(r1), &["route", "remove", &route.prefix, &route.face]));
    }
    lab.start_controller(&["--period", "3600"]).unwrap();
    lab.until("has no new plan", PATIENCE, |it| version(it) > last).unwrap();
    assert_eq!(hit_rate(&lab, 1), 1.0);
}
