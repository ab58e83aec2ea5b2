//! Faults in live networks, and what the operator is told of each.

use std::time::{Duration, Instant};

use cairn_lab::lab::{Lab, add_address};
use serde_json::Value;

use crate::controller::keyed;
use crate::sockets::{free_address, towards};
use crate::support::*;

/// A fault has to be named within this time.
const NOTICE: Duration = Duration::from_secs(15);

/// A ring of four with the origin behind `a`, and the leaf `e` on `d`, under a controller on `d`.
fn lab() -> Lab {
    let text = "topology = { file = 'links.csv', cache = 10 }
        content = { objects = 100, origins = ['a'] }
        demand.clients = ['e']";
    let mut lab = controlled_lab("a,b\nb,c\nc,d\nd,a\nd,e", text);
    lab.start_controller(&["--period", "1", "--http", "0"]).unwrap();
    lab
}

fn at<'a>(lab: &'a Lab, name: &str) -> &'a RouterProcess {
    lab.router(lab.scenario().topology().find(name).unwrap())
}

fn kinds(router: &RouterProcess) -> Vec<String> {
    router.client().status().unwrap().faults.into_iter().map(|it| it.kind).collect()
}

fn assert_alert(metrics: &str, alert: &str, after_s: u32) {
    let firing = format!("ALERTS{{alertname='{alert}',alertstate='firing'}}");
    assert_prometheus_finds(metrics, &[firing], after_s);
}

/// Waits for a fault, which has to show in the status, the log, the metrics and an alert. `words` are
/// from its cause and its fix.
fn assert_named(router: &RouterProcess, since: Instant, [kind, alert]: [&str; 2], words: &[&str]) {
    eventually(kind, || kinds(router).iter().any(|it| it == kind).then_some(()));
    assert!(since.elapsed() < NOTICE, "{kind} took {:?}", since.elapsed());
    let (status, metrics) = (command(router, &["status"]), printed(command(router, &["metrics"])));
    assert_eq!(status.status.code(), Some(1));
    let log = eventually("it is logged", || {
        Some(router.log()).filter(|it| it.contains(&format!("fault={kind}")))
    });
    for text in [&*String::from_utf8_lossy(&status.stderr), &log, &metrics] {
        assert!(words.iter().all(|it| text.contains(it)), "{words:?} in {text}");
    }
    assert!(metrics.contains(&format!("cairn_faults{{kind=\"{kind}\"}} 1\n")), "{metrics}");
    assert_alert(&metrics, alert, 1);
}

fn await_health(router: &RouterProcess) {
    eventually("the fault ends", || kinds(router).is_empty().then_some(()));
    printed(command(router, &["status"]));
}

/// All that `cairn network` does not call up, as `name state`.
fn troubles(router: &RouterProcess) -> Vec<String> {
    let output = command(router, &["network", "--json"]);
    let network: Value = serde_json::from_slice(&output.stdout).unwrap();
    let all = ["routers", "links"].into_iter().flat_map(|it| network[it].as_array().unwrap());
    let all = Vec::from_iter(all.filter(|it| it["state"] != "up").map(|it| {
        format!("{} {}", it.get("name").unwrap_or(&it["ends"]), it["state"]).replace('"', "")
    }));
    assert_eq!(output.status.success(), all.is_empty());
    all
}

fn await_troubles(router: &RouterProcess, expected: &[&str]) {
    eventually(&format!("{expected:?}"), || (troubles(router) == expected).then_some(()));
}

/// The metrics of a lab's controller, once they have this line.
fn controller_metrics(lab: &Lab, line: &str) -> String {
    eventually(line, || {
        Some(http_get(page_address(lab)?, "/metrics")?).filter(|it| it.contains(line))
    })
}

/// Restarts a router with a changed config.
fn reconfigure(router: &RouterProcess, edit: impl FnOnce(&mut toml::Table)) {
    let mut config = std::fs::read_to_string(router.path("router.toml")).unwrap().parse().unwrap();
    edit(&mut config);
    std::fs::write(router.path("router.toml"), config.to_string()).unwrap();
    command(router, &["restart"]);
}

#[test]
fn a_lost_router_is_named_and_remembered_over_restarts_until_it_returns() {
    let mut lab = lab();
    let [d, e] = ["d", "e"].map(|it| lab.scenario().topology().find(it).unwrap());
    await_troubles(at(&lab, "b"), &[]);
    for router in ["a", "b", "e"] {
        printed(command(at(&lab, "b"), &["ping", "--router", router, "-c", "1"]));
    }
    eventually("it is saved", || at(&lab, "d").path("state/peers.json").exists().then_some(()));
    lab.kill(e).unwrap();
    assert_named(
        at(&lab, "d"),
        Instant::now(),
        ["peer_silent", "CairnPeerGone"],
        &["`e` is gone", "check that its router runs"],
    );
    assert!(
        printed(command(at(&lab, "d"), &["metrics"]))
            .contains("face_up{configured=\"true\",face=\"e\"} 0")
    );
    await_troubles(at(&lab, "b"), &["d faulty", "e lost", "[d,e] lost"]);

    // Only `d` has ever had a face to it.
    lab.kill_controller();
    lab.restart(d).unwrap();
    lab.start_controller(&["--period", "1", "--http", "0"]).unwrap();
    let metrics = controller_metrics(&lab, "cairn_network_router_up{router=\"e\"} 0");
    assert_alert(&metrics, "CairnRouterNotUp", 31);
    assert_alert(&metrics, "CairnLinkLost", 31);
    let key = at(&lab, "d").path("../controller.key");
    lab.kill_controller();
    let once = ["controller", "--once", "--routes-only", "--key", key.to_str().unwrap()];
    eventually("all others are back", || {
        printed(command(at(&lab, "d"), &once))
            .starts_with("4 of 5 routers (missing: e),")
            .then_some(())
    });

    lab.restart(e).unwrap();
    await_troubles(at(&lab, "b"), &[]);
    assert!(at(&lab, "d").client().status().unwrap().faces.iter().all(|it| it.up));
    lab.kill(e).unwrap();
    eventually("it is lost again", || {
        troubles(at(&lab, "b")).contains(&"e lost".into()).then_some(())
    });
    reconfigure(at(&lab, "d"), |it| {
        it["face"].as_array_mut().unwrap().retain(|it| it["name"].as_str() != Some("e"))
    });
    await_troubles(at(&lab, "b"), &[]);
}

#[test]
fn a_router_whose_only_peer_is_gone_says_so_without_link_state_too() {
    let addresses = [(); 2].map(|()| free_address());
    let [near, mut far] = [0, 1].map(|at| {
        let (own, other) = (addresses[at], addresses[1 - at]);
        start(&format!("listen.udp = ['{own}']\n[[face]]\nname = 'other'\nuri = 'udp://{other}'\npeer = true"), None)
    });
    // An idle link is no fault.
    eventually("it is probed", || {
        (status(&near)["faces"][0]["received"]["data"].as_u64() > Some(0)).then_some(())
    });
    far.ask_to_stop();
    assert_named(&near, Instant::now(), ["peer_silent", "CairnPeerGone"], &["`other` is gone"]);
    far.restart(CAIRN.as_ref(), None).unwrap();
    await_health(&near);
    assert!(near.log().contains("a fault has ended"));
}

#[test]
fn an_upstream_that_never_answers_is_a_warning_and_is_sent_nothing_else() {
    let (producer, address) = udp_host();
    let router = start(&towards(format_args!("udp://{address}")), None);
    // The face is watched from the first second on.
    let (consumer, mut serial) = (App::connect(&router), 0);
    eventually("it is silent", || {
        serial += 1;
        consumer.put(&interest(&format!("/a/{serial}")));
        assert_eq!(producer.next().name(), format!("/a/{serial}"));
        (kinds(&router) == ["face_silent"]).then_some(())
    });
    let output = command(&router, &["status"]);
    assert!(
        output.status.success()
            && String::from_utf8_lossy(&output.stderr).contains("nothing has come back")
    );
    consumer.fetch(&producer, "/b");
    await_health(&router);
}

#[test]
fn a_router_with_another_anchor_says_that_it_refuses_the_controller() {
    let (lab, (keys, _)) = (lab(), keyed(["b"]));
    await_troubles(at(&lab, "a"), &[]);
    let since = Instant::now();
    reconfigure(at(&lab, "b"), |config| {
        for (key, file) in [("anchor", "controller.cert"), ("key", "b.key")] {
            config["control"][key] = keys.path().join(file).to_str().unwrap().into();
        }
    });
    assert_named(
        at(&lab, "b"),
        since,
        ["wrong_anchor", "CairnWrongAnchor"],
        &["control.anchor", "cairn key router"],
    );
    let said = String::from_utf8(command(at(&lab, "b"), &["status"]).stdout).unwrap();
    assert!(said.contains("the controller is refused") && !said.contains("is connected"), "{said}");
    await_troubles(at(&lab, "a"), &["b untrusted"]);
    controller_metrics(&lab, "router=\"b\",state=\"untrusted\"");
}

#[test]
fn clones_are_named_by_both_and_by_the_controller() {
    let lab = lab();
    await_troubles(at(&lab, "a"), &[]);
    let read = |name| std::fs::read_to_string(at(&lab, name).path("router.toml")).unwrap();
    let (original, own) = (read("b").parse::<toml::Table>().unwrap(), read("e").parse().unwrap());
    // A restart is no clone.
    (0..4).for_each(|_| reconfigure(at(&lab, "e"), |_| {}));
    assert!(lab.running().all(|it| !lab.router(it).log().contains("duplicate_name")));
    let since = Instant::now();
    reconfigure(at(&lab, "e"), |config| {
        ["name", "control"].into_iter().for_each(|key| config[key] = original[key].clone());
    });
    for router in ["b", "e"] {
        assert_named(
            at(&lab, router),
            since,
            ["duplicate_name", "CairnDuplicateName"],
            &["called `b` too", "a new `name`"],
        );
    }
    controller_metrics(&lab, "router=\"b\",state=\"duplicate\"");
    assert!(troubles(at(&lab, "d")).contains(&"b duplicate".into()));
    reconfigure(at(&lab, "e"), |config| *config = own);
    await_health(at(&lab, "b"));
}

#[test]
fn an_mtu_that_is_lowered_on_an_idle_link_is_named_at_both_ends() {
    needs_root!();
    let lab = lab();
    await_troubles(at(&lab, "a"), &[]);
    let namespace = lab.namespace(lab.scenario().topology().find("e").unwrap()).unwrap();
    let face = at(&lab, "e").client().status().unwrap().faces.remove(0);
    let interface = face.local_uri.strip_prefix("dev://").unwrap();
    ip(namespace, &format!("link set {interface} mtu 1200"));
    let since = Instant::now();
    for router in ["d", "e"] {
        assert_named(
            at(&lab, router),
            since,
            ["mtu_mismatch", "CairnMtuMismatch"],
            &["1200", "the same MTU"],
        );
    }
    await_troubles(at(&lab, "a"), &["d faulty", "e faulty", "[d,e] faulty"]);
    ip(
        namespace,
        &format!(
            "link set {interface} mtu {}",
            at(&lab, "d").client().status().unwrap().faces[0].mtu
        ),
    );
    await_troubles(at(&lab, "a"), &[]);
}

#[test]
fn a_download_over_a_link_whose_ends_differ_in_mtu_has_both_routers_name_it() {
    needs_root!();
    for (is_udp, jumbo) in [(false, "8800 or more"), (true, "9000")] {
        let sides = [(); 2].map(|()| Namespace::new().unwrap());
        let ends = veth([&sides[0], &sides[1]], 1, 1500).unwrap();
        ip(&sides[1], &format!("link set {} mtu 9000", ends[1].interface));
        let [near, far] = [0, 1].map(|at| {
            add_address(&sides[at], &ends[at].interface, [10, 0, 0, 1 + at as u8].into()).unwrap();
            let (listen, face) = match is_udp {
                true => {
                    ("listen.udp = ['0.0.0.0:6363']", format!("uri = 'udp://10.0.0.{}'\n", 2 - at))
                }
                false => ("", ends[at].face_keys()),
            };
            let route = ["[[route]]\nprefix = '/film'\nface = 'other'", ""][at];
            start(&format!("{listen}\n[[face]]\nname = 'other'\n{face}{route}"), Some(&sides[at]))
        });
        std::fs::write(far.path("film"), vec![7; 100_000]).unwrap();
        let _producer =
            Background::cairn(&far, &["put", "/film", far.path("film").to_str().unwrap()]);
        await_route(&far, "/film");
        let (since, _consumer) = (Instant::now(), Background::cairn(&near, &["get", "/film"]));
        assert_named(
            &near,
            since,
            ["mtu_mismatch", "CairnMtuMismatch"],
            &[&format!("1500 here and {jumbo} at the far end")],
        );
        assert_named(
            &far,
            since,
            ["mtu_mismatch", "CairnMtuMismatch"],
            &[&format!("{jumbo} here and 1500 at the far end")],
        );
        let failed = command(&near, &["get", "/film", "--retries", "1"]);
        assert!(String::from_utf8_lossy(&failed.stderr).contains("differ in MTU"), "{failed:?}");
    }
}

#[test]
fn a_producer_that_sends_too_long_a_packet_is_named_with_its_process() {
    // The first fits a frame, so its sender stays connected.
    for (len, effect) in [(8801, "it was dropped"), (20_000, "was disconnected")] {
        let router = start("", None);
        let (consumer, producer) = (App::connect(&router), App::connect(&router));
        assert_eq!(producer.order("rib/register", "/big"), 200);
        consumer.put(&interest("/big/1"));
        producer.answer(&producer.next(), &data_of_len("/big/1", len));
        let who = format!(
            "(process {}, user {}) sent a packet of {len} bytes",
            std::process::id(),
            rustix::process::geteuid().as_raw()
        );
        assert_named(
            &router,
            Instant::now(),
            ["oversize_packet", "CairnOversizePacket"],
            &[&who, effect, "smaller segments"],
        );
    }
    // Another protocol is no producer.
    let router = start("", None);
    let stranger = App::connect(&router);
    stranger.put(&[22, 253, 255, 255]);
    assert!(stranger.is_closed() && kinds(&router).is_empty());
}

#[test]
fn a_healthy_router_counts_no_drop_and_names_no_fault() {
    let (alone, lab) = (start("store.strategy = 'none'", None), lab());
    await_troubles(at(&lab, "a"), &[]);
    for (near, far) in [(&alone, &alone), (at(&lab, "e"), at(&lab, "b"))] {
        std::fs::write(far.path("film"), vec![7; 300_000]).unwrap();
        let _producer =
            Background::cairn(far, &["put", "/film", far.path("film").to_str().unwrap()]);
        await_route(near, "/film");
        (0..3).for_each(|_| assert_eq!(command(near, &["get", "/film"]).stdout.len(), 300_000));
    }
    for router in lab.running().map(|it| lab.router(it)).chain([&alone]) {
        let status = router.client().status().unwrap();
        let drops = status.counters.iter().filter(|it| it.0.starts_with("drop_") && *it.1 > 0);
        assert_eq!(
            (Vec::from_iter(drops), &status.faults[..]),
            (vec![], &[][..]),
            "{}",
            status.name
        );
    }
}
