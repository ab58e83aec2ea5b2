//! Flat names and producers that move, on live routers.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::sync::Arc;
use std::time::{Duration, Instant};

use cairn_lab::lab::{Control, Lab, Setup};
use cairn_mobility::{Registrant, Verdict};
use cairn_model::{RouterId, Scenario};
use cairn_trust::Key;
use cairn_wire::{Data, Packet};
use rustix::process::Signal;
use serde_json::Value;

use crate::python::python;
use crate::support::*;

const RING: &str = "source,target\nr1,r2\nr2,r3\nr3,r4\nr4,r5\nr5,r6\nr6,r1\n";

/// A ring of six with no stores, and no controller running.
fn ring() -> (Lab, [RouterId; 6]) {
    let (folder, mut setup) = (folder_with("ring.csv", RING), Setup::default());
    let scenario = Scenario::read_network(&folder.path().join("ring.csv")).unwrap();
    (setup.control, setup.config) = (Control::Controller, "control.hello_ms = 200".into());
    let lab = Lab::start(CAIRN.as_ref(), &scenario, setup).unwrap();
    lab.await_embedding().unwrap();
    (lab, Vec::from_iter(scenario.topology().routers()).try_into().unwrap())
}

fn key(identity: &str, issuer: &Key) -> Arc<Key> {
    Key::new(name(identity), Some(issuer)).unwrap().into()
}

/// Gets a ticket, and returns the Update that is signed with it.
pub fn sign(app: &App, registrant: &mut Registrant) -> Vec<u8> {
    let mut sent = Vec::new();
    registrant.drive(Instant::now(), &mut sent);
    app.put(&sent.pop().unwrap().0);
    registrant.on_data(&Data::parse(&app.next().packet).unwrap(), Instant::now());
    registrant.drive(Instant::now(), &mut sent);
    sent.pop().unwrap().0
}

/// The status code of the answer. Interests that come meanwhile are passed over.
pub fn submit(app: &App, update: &[u8]) -> u64 {
    app.put(update);
    loop {
        if let Packet::Data(data) = app.next().parse() {
            return cairn_wire::tlv::Element::parse(data.content()).unwrap().number().unwrap();
        }
    }
}

fn attach(lab: &Lab, router: RouterId, flat: &str) -> App {
    let app = App::connect(lab.router(router));
    let mut registrant = Registrant::new(name(flat), key(flat, &lab.issuer().unwrap()), false);
    assert_eq!(submit(&app, &sign(&app, &mut registrant)), 200);
    app
}

/// Every running router's consumer reaches this producer. Repeats of earlier Interests may come
/// too.
fn assert_reached(lab: &Lab, producer: &App, flat: &str, round: &str) {
    for router in lab.running() {
        let (consumer, uri) =
            (App::connect(lab.router(router)), format!("{flat}/{round}/{}", router.index()));
        consumer.put(&interest(&uri));
        let asked = std::iter::repeat_with(|| producer.next()).find(|it| it.name() == uri).unwrap();
        producer.answer(&asked, &data(&uri));
        assert_eq!(consumer.next().packet, data(&uri));
    }
}

#[test]
fn a_forged_replayed_or_older_update_changes_nothing() {
    let (lab, [r1, _, _, r4, ..]) = ring();
    let (issuer, flat) = (lab.issuer().unwrap(), name("/greedy/ann"));
    let [owner, beside, afar] = [r1, r1, r4].map(|it| App::connect(lab.router(it)));
    let mut earlier = Registrant::new(flat.clone(), key("/ann", &issuer), false);
    std::thread::sleep(Duration::from_millis(2));
    let update = sign(&owner, &mut Registrant::new(flat.clone(), key("/ann", &issuer), false));
    assert_eq!(submit(&owner, &update), 200);
    for thief in [&beside, &afar] {
        assert_eq!(submit(thief, &update), 503);
        for key in [key("/ann", &Key::controller().unwrap()), key("/bob", &issuer)] {
            assert_eq!(
                submit(thief, &sign(thief, &mut Registrant::new(flat.clone(), key, false))),
                403
            );
        }
        let mut altered =
            sign(thief, &mut Registrant::new(name("/greedy/ann%2Fx"), key("/ann", &issuer), false));
        let at = altered.windows(5).position(|it| it == b"ann/x").unwrap();
        altered[at + 4] = b'y';
        assert_eq!(submit(thief, &altered), 403);
    }
    let older = sign(&afar, &mut earlier);
    afar.put(&older);
    let verdict = earlier.on_data(&Data::parse(&afar.next().packet).unwrap(), Instant::now());
    assert!(matches!(verdict, Some(Verdict::Superseded(_))), "{verdict:?}");
    assert_reached(&lab, &owner, "/greedy/ann", "after");
    assert!([beside, afar].iter().all(|it| it.next_within(Duration::from_millis(1)).is_none()));
    assert!(status(lab.router(r1))["greedy"]["refused"].as_u64() >= Some(4));
}

#[test]
fn what_was_pending_follows_a_producer_and_its_old_trail_is_withdrawn() {
    let (lab, routers) = ring();
    let consumers = routers.map(|it| App::connect(lab.router(it)));
    let mut producer = attach(&lab, routers[0], "/greedy/ann");
    for next in [3, 4, 1, 0] {
        let uri = |at: usize| format!("/greedy/ann/{next}/{at}");
        for (at, consumer) in consumers.iter().enumerate() {
            consumer.put(&interest(&uri(at)));
            eventually("it is asked", || (producer.next().name() == uri(at)).then_some(()));
        }
        // The old one stays connected, and says nothing.
        let (_old, app) = (producer, App::connect(lab.router(routers[next])));
        let key = key("/ann", &lab.issuer().unwrap());
        app.put(&sign(&app, &mut Registrant::new(name("/greedy/ann"), key, false)));
        let mut asked = BTreeMap::new();
        while asked.len() < 6 {
            asked.extend(
                Some(app.next())
                    .map(|it| (it.name(), it))
                    .filter(|it| it.0.starts_with(&uri(0)[..13])),
            );
        }
        asked.iter().for_each(|(uri, frame)| app.answer(frame, &data(uri)));
        (0..6).for_each(|at| assert_eq!(consumers[at].next().packet, data(&uri(at))));
        eventually("one trail is left", || {
            let all = lab.statuses().unwrap().into_iter().map(|it| it.1.greedy.unwrap().names);
            let sums = all.fold([0; 3], |sum, it| {
                [sum[0] + it.attached, sum[1] + it.hosted, sum[2] + it.trails]
            });
            (sums[..2] == [1, 1] && sums[2] <= 4).then_some(())
        });
        producer = app;
    }
}

#[test]
fn the_embedding_is_repaired_when_links_routers_and_control_processes_go_and_come() {
    let (mut lab, [r1, _, r3, ..]) = ring();
    let producer = attach(&lab, r1, "/greedy/ann");
    let mut version = lab.await_embedding().unwrap();
    let mut check = |lab: &Lab, round: &str| {
        version = eventually(round, || {
            Some(lab.await_embedding().unwrap()).filter(|new| *new != version)
        });
        assert_reached(lab, &producer, "/greedy/ann", round);
    };
    for (cut, round) in [(true, "cut"), (false, "mended")] {
        let mut shaping = lab.link(0);
        shaping.cut = cut;
        lab.set_link(0, shaping).unwrap();
        check(&lab, round);
    }
    lab.kill(r3).unwrap();
    check(&lab, "killed");
    lab.restart(r3).unwrap();
    check(&lab, "restarted");
    signal(lab.router(r1).client().status().unwrap().control_pid, Signal::KILL);
    check(&lab, "orphaned");
    assert!(lab.statuses().unwrap().iter().all(|it| it.1.counters["drop_loop"] == 0));
}

#[test]
fn a_producer_that_has_left_keeps_nothing_in_a_new_embedding() {
    let (mut lab, [_, _, r3, _, _, r6]) = ring();
    let (version, mut shaping) = (lab.await_embedding().unwrap(), lab.link(0));
    drop(attach(&lab, r3, "/greedy/ann"));
    shaping.cut = true;
    lab.set_link(0, shaping).unwrap();
    let await_leaving = || {
        eventually("it is given up", || {
            (status(lab.router(r3))["greedy"]["attached"] == 0).then_some(())
        })
    };
    let await_other = |old| {
        eventually("it is embedded", || {
            Some(lab.await_embedding().unwrap()).filter(|new| *new != old)
        })
    };
    let version = await_other(version);
    await_leaving();
    let producer = attach(&lab, r6, "/greedy/ann");
    assert_reached(&lab, &producer, "/greedy/ann", "cut");
    signal(lab.router(r3).client().status().unwrap().control_pid, Signal::KILL);
    await_other(version);
    await_leaving();
    assert_reached(&lab, &producer, "/greedy/ann", "restored");
}

#[test]
fn an_update_expires_unless_it_is_renewed_and_python_ndn_can_sign_one() {
    let keys = folder_with("map.csv", "source,target\nr,r\n");
    printed(cairn(&keys, &["key", "controller"]));
    printed(cairn(&keys, &["key", "producer", "/ann"]));
    let path = |file: &str| keys.path().join(file);
    let config = format!(
        "name = 'r'\ngreedy = {{ map = {:?}, trust_anchors = [{:?}], lifetime_s = 2 }}",
        path("map.csv"),
        path("controller.cert")
    );
    let (router, mut script) = (start(&config, None), python("mobile.py"));
    let script = script.arg(path("ann.key")).arg(router.path("nfd.sock")).arg("ann");
    let mut producer = Background(script.stdout(std::process::Stdio::piped()).spawn().unwrap());
    assert_eq!(first_line(&mut producer), "200 2000");
    App::connect(&router).put(&interest_with("/greedy/ann/hello", |it| it.lifetime_ms(500)));
    assert_eq!(first_line(&mut producer), "/greedy/ann/hello");
    eventually("it expires", || (status(&router)["greedy"]["trails"] == 0).then_some(()));
    let key = path("ann.key");
    let mut kept =
        Background::cairn(&router, &["attach", "/ann/v=1", "--key", key.to_str().unwrap()]);
    first_line(&mut kept);
    let (stock, consumer) = (App::connect(&router), App::connect(&router));
    assert_eq!(stock.order("rib/register", "/greedy/ann"), 200);
    std::thread::sleep(Duration::from_millis(2500));
    eventually("it is renewed", || (status(&router)["greedy"]["attached"] == 1).then_some(()));
    consumer.fetch(&stock, "/greedy/ann/again");
}

fn first_line(process: &mut Background) -> String {
    BufReader::with_capacity(1, process.0.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap()
}

#[test]
fn get_takes_the_way_that_works_to_wherever_put_now_is() {
    let (mut lab, [r1, r2, _, r4, ..]) = ring();
    let content = Vec::from_iter((0..100_000_u32).map(|it| (it % 251) as u8));
    let folder = folder_with("file", &content);
    let path = |file: &str| folder.path().join(file).to_str().unwrap().to_owned();
    std::fs::write(path("ann.key"), key("/ann", &lab.issuer().unwrap()).to_text()).unwrap();
    let put = |lab: &Lab, router, uri: &str| {
        let mut put = Background::cairn(
            lab.router(router),
            &["put", uri, &path("file"), "--key", &path("ann.key")],
        );
        assert!(first_line(&mut put).contains("/greedy/ann%2Fnotes"));
        put
    };
    let is_greedy = |lab: &Lab, uri: &str, way: &str| {
        let output = command(lab.router(r1), &["get", uri, &path("copy"), "--json", "--way", way]);
        let report = Some(output).filter(|it| it.status.success()).map(json)?;
        assert_eq!(std::fs::read(path("copy")).unwrap(), content);
        report["greedy"].as_bool()
    };
    // Without a controller, the ordinary name gets no routes.
    let mut first = put(&lab, r4, "/ann/notes/v=1");
    assert_eq!(is_greedy(&lab, "/ann/notes", "ordinary"), None);
    for uri in ["/ann/notes", "/ann/notes/v=1", "/greedy/ann%2Fnotes"] {
        assert_eq!(is_greedy(&lab, uri, "better"), Some(true));
    }
    let _second = put(&lab, r2, "/ann/notes/v=1");
    signal(first.0.id(), Signal::KILL);
    first.0.wait().unwrap();
    assert_eq!(is_greedy(&lab, "/ann/notes", "greedy"), Some(true));
    lab.start_controller(&["--routes-only"]).unwrap();
    eventually("the route is taken", || {
        is_greedy(&lab, "/ann/notes", "better").filter(|greedy| !greedy)
    });
    let refused =
        command(lab.router(r1), &["put", "/bob", &path("file"), "--key", &path("ann.key")]);
    assert_eq!(refused.status.code(), Some(2));
}

#[test]
fn a_stream_survives_repeated_and_simultaneous_handoffs_in_a_lab() {
    let folder = folder_with("ring.csv", RING);
    let text = "topology.file = 'ring.csv'\nsim.delay_ms = 5\ncall = { apart = 3, seconds = 3 }
        move = [{ at_s = 0.3, every_s = 0.8, times = 3 }, { at_s = 0.7, end = 'callee', every_s = 0.8, times = 2 }]";
    std::fs::write(folder.path().join("s.toml"), text).unwrap();
    let live = json(cairn(&folder, &["lab", "handoff", "s.toml", "--json"]));
    assert!(live["packets"] == 300 && live["lost"] == 0 && live["broken"] == 0, "{live}");
    let simulated = json(cairn(&folder, &["handoff", "s.toml", "--mobility", "mobiccn", "--json"]));
    let places = |summary: &Value| {
        Vec::from_iter(
            summary["handoffs"].as_array().unwrap().iter().map(|it| it["routers"].clone()),
        )
    };
    assert_eq!((places(&live).len(), places(&live)), (10, places(&simulated["results"][0])));
}

#[test]
fn embed_reports_what_its_paths_show() {
    let folder = folder_with("ring.csv", RING);
    let args =
        ["embed", "ring.csv", "--trees", "1", "--queries", "500", "--paths", "paths", "--json"];
    let (report, text) = (
        json(cairn(&folder, &args)),
        std::fs::read_to_string(folder.path().join("paths")).unwrap(),
    );
    let number = |name: &String| name[1..].parse::<usize>().unwrap() - 1;
    let paths = text.lines().map(|line| {
        Vec::from_iter(serde_json::from_str::<Vec<_>>(line).unwrap().iter().map(number))
    });
    let (mut hops, mut stretches, mut stored, mut seen) = (0, Vec::new(), [0; 6], [0; 6]);
    for path in paths {
        let (host, apart) = (path[path.len() - 1], path[0].abs_diff(path[path.len() - 1]));
        stretches
            .extend((apart > 0).then(|| (path.len() - 1) as f64 / apart.min(6 - apart) as f64));
        (hops, stored[host]) = (hops + path.len() - 1, stored[host] + 1);
        path.iter().for_each(|&router| seen[router] += 1);
    }
    let most = |counts: [u32; 6]| f64::from(counts.into_iter().max().unwrap()) / 500.0;
    let stretch = stretches.iter().sum::<f64>() / stretches.len() as f64;
    let expected = [
        ("stretch", stretch),
        ("mean_hops", hops as f64 / 500.0),
        ("max_storage_share", most(stored)),
        ("max_traffic_share", most(seen)),
    ];
    assert!(
        expected
            .iter()
            .all(|(field, value)| (report[field].as_f64().unwrap() - value).abs() < 1e-9),
        "{report}"
    );
    assert_eq!(json(cairn(&folder, &args)), report);
    std::fs::write(folder.path().join("s.toml"), "topology.file = 'ring.csv'").unwrap();
    assert_eq!(cairn(&folder, &["embed", "s.toml", "--paths", "ring.csv"]).status.code(), Some(2));
    assert_eq!(
        cairn(&folder, &["embed", "ring.csv", "--scheme", "prefixs"]).status.code(),
        Some(2)
    );
}
