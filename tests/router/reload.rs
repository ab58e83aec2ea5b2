use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;
use std::process::Output;
use std::sync::atomic::{AtomicBool, Ordering};

use cairn_wire::NackReason;
use rustix::process::Signal;

use crate::sockets::{free_address, towards};
use crate::support::*;

/// Replaces all but the three paths at the head of the config.
pub fn rewrite(router: &RouterProcess, keys: &str) {
    let old = std::fs::read_to_string(router.path("router.toml")).unwrap();
    let paths = String::from_iter(old.split_inclusive('\n').take(3));
    std::fs::write(router.path("router.toml"), paths + keys).unwrap();
}

pub fn reload(router: &RouterProcess, keys: &str) -> Output {
    rewrite(router, keys);
    command(router, &["reload"])
}

fn face(name: &str, to: SocketAddr, prefix: &str) -> String {
    format!(
        "[[face]]\nname = '{name}'\nuri = 'udp://{to}'\n[[route]]\nprefix = '{prefix}'\nface = '{name}'\n"
    )
}

fn face_names(router: &RouterProcess) -> Vec<String> {
    let faces = router.client().status().unwrap().faces.into_iter();
    faces.filter(|it| it.uri.starts_with("udp")).map(|it| it.name).collect()
}

#[test]
fn good_and_bad_reloads_under_load_lose_no_packet() {
    needs_root!();
    let rig = Rig::new(Links::default());
    let router = rig.start(&Rig::workers(2));
    let (first, done) = (router.client().status().unwrap(), AtomicBool::new(false));
    let exchanges = std::thread::scope(|scope| {
        let load = scope.spawn(|| rig.load_until(&done));
        for round in 1..=12_u64 {
            // A face before the others would give each of them another place.
            let extra = face("extra", ([192, 0, 2, 1], round as u16).into(), &format!("/{round}"));
            let keys = format!("{}store.capacity = {}\n{extra}", Rig::workers(2), 65_000 + round);
            let is_good = round % 3 != 0;
            rewrite(&router, &rig.config(&(keys + if is_good { "" } else { "cots = 1" })));
            signal(first.supervisor.pid, Signal::HUP);
            let now = eventually("the reload ends", || {
                let now = router.client().status().unwrap();
                (now.supervisor.reloads + now.supervisor.reloads_refused == round).then_some(now)
            });
            let in_force = round - u64::from(!is_good);
            assert_eq!(now.supervisor.config_error.is_none(), is_good);
            assert_eq!(now.store.capacity as u64, 65_000 + in_force);
            let routes = router.client().routes().unwrap().routes.into_iter();
            let extra = routes.filter(|it| it.face == "extra").map(|it| it.prefix);
            assert_eq!(Vec::from_iter(extra), [format!("/{in_force}")]);
        }
        done.store(true, Ordering::Relaxed);
        load.join().unwrap()
    });
    let last = router.client().status().unwrap();
    assert_eq!((last.dataplane_pid, last.control_pid), (first.dataplane_pid, first.control_pid));
    assert_eq!(last.counters["satisfied"], exchanges);
    assert_eq!(router.log().matches("did you mean `cost`?").count(), 4);
}

#[test]
fn a_route_moves_while_the_old_face_drains_and_it_all_outlives_both_children() {
    let ((old, at_old), (new, at_new)) = (udp_host(), udp_host());
    let (listen, (other, at_other)) =
        (format!("listen.udp = ['{}']\n", free_address()), udp_host());
    let stays = face("other", at_other, "/other");
    let router = start(&(listen.clone() + &face("old", at_old, "/a") + &stays), None);
    let (consumer, producer) = (App::connect(&router), App::connect(&router));
    assert_eq!(producer.order("rib/register", "/app"), 200);
    consumer.fetch(&old, "/a/stored");
    consumer.put(&interest("/a/slow"));
    let asked = old.next();
    printed(reload(&router, &(listen + &stays + &face("new", at_new, "/a"))));
    old.answer(&asked, &data("/a/slow"));
    assert_eq!(consumer.next().name(), "/a/slow");
    consumer.fetch_stored("/a/stored");
    let works = |consumer: &App, life: &str| {
        consumer.fetch(&new, &format!("/a/{life}"));
        consumer.fetch(&other, &format!("/other/{life}"));
    };
    works(&consumer, "first");
    let before = router.client().status().unwrap();
    signal(before.control_pid, Signal::KILL);
    eventually("the old face ends", || (face_names(&router) == ["other", "new"]).then_some(()));
    works(&consumer, "second");
    consumer.fetch(&producer, "/app/x");
    signal(before.dataplane_pid, Signal::KILL);
    let after = eventually("a new data plane", || {
        router.client().status().ok().filter(|it| it.dataplane_pid != before.dataplane_pid)
    });
    works(&App::connect(&router), "third");
    assert_eq!(face_names(&router), ["other", "new"]);
    assert_eq!((after.supervisor.control_restarts, after.supervisor.dataplane_restarts), (1, 1));
}

#[test]
fn what_cannot_be_reloaded_is_named_with_its_line_and_changes_nothing() {
    let (producer, upstream) = udp_host();
    let up = towards(format_args!("udp://{upstream}"));
    let router = start(&format!("listen.max_faces = 0\n{up}"), None);
    let consumer = App::connect(&router);
    let added = free_address();
    printed(command(&router, &["face", "add", &format!("udp://{added}")]));
    let many = (0..4100).map(|at| (added.ip(), if at == 0 { added.port() } else { at }));
    let many = many.map(|(host, port)| format!("[[face]]\nuri = 'udp://{host}:{port}'\n"));
    for (at, (keys, expected)) in [
        ("[store", "router.toml:5: "),
        ("name = 'other'", "router.toml:5: a reload cannot change `name`"),
        ("[store]\n\nstrategy = 'lcd'", "router.toml:7: a reload cannot change `store.strategy`"),
        ("store.eviction = 'fifo'", "router.toml:5: a reload cannot change `store.eviction`"),
        ("store.capacity = 70000", "router.toml:5: the store started with room for 65536"),
        ("xdp.interfaces = ['lo']", "router.toml:5: a reload cannot add the interface lo"),
        ("[metrics]", "router.toml:5: a reload cannot change `metrics`"),
        (&String::from_iter(many), "there are too many faces"),
    ]
    .into_iter()
    .enumerate()
    {
        let output = reload(&router, &format!("listen.max_faces = 0\n{keys}\n"));
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && said.contains(expected), "{said}");
        consumer.fetch(&producer, &format!("/{at}"));
        assert_eq!(status(&router)["supervisor"]["reloads_refused"], at + 1);
    }
    assert!(printed(command(&router, &["status"])).contains("not reloaded"));
    let left = ["up".into(), format!("udp4://{added}")];
    eventually("only the new faces end", || (face_names(&router) == left).then_some(()));
    // Writing a default out changes nothing.
    let said = printed(reload(&router, &format!("listen.max_faces = 0\nxdp.frames = 4096\n{up}")));
    assert!(said.contains(router.path("router.toml").to_str().unwrap()), "{said}");
    assert!(router.client().status().unwrap().supervisor.config_error.is_none());
}

#[test]
fn a_peer_that_came_first_keeps_its_face_and_one_that_is_no_longer_allowed_loses_it() {
    let (listen, peers) = (free_address(), [udp_host(), udp_host()]);
    let keys = format!("listen.udp = ['{listen}']\n");
    let router = start(&keys, None);
    for (peer, _) in &peers {
        peer.0.connect(listen).unwrap();
        peer.put(&interest("/none"));
        assert_eq!(peer.next().fields.nack, Some(NackReason::NoRoute));
    }
    let first = router.client().status().unwrap().faces[0].id;
    let strategy = "[[strategy]]\nprefix = '/a'\nname = 'multicast'\n";
    let keys = keys + "listen.allow = ['192.0.2.0/24']\n" + &face("known", peers[0].1, "/a");
    printed(reload(&router, &(keys.clone() + strategy)));
    let faces = router.client().status().unwrap().faces;
    assert_eq!(Vec::from_iter(faces.iter().map(|it| (it.id, &*it.name))), [(first, "known")]);
    App::connect(&router).fetch(&peers[0].0, "/a/1");
    assert!(router.client().routes().unwrap().strategies["/a"].contains("multicast"));
    printed(reload(&router, &keys.replace("[[route]]", "mtu = 500\n[[route]]")));
    assert!(!router.client().routes().unwrap().strategies.contains_key("/a"));
    assert_eq!(router.client().status().unwrap().faces[0].mtu, 500);
}

#[test]
fn link_state_takes_up_a_peer_that_a_reload_adds() {
    let ((producer, origin), [at_a, at_b]) = (udp_host(), [(); 2].map(|()| free_address()));
    let keys = |name, listen| {
        format!("name = '{name}'\nlisten.udp = ['{listen}']\ncontrol.algorithm = 'dicc'\n")
    };
    let peer = |at| format!("[[face]]\nuri = 'udp://{at}'\npeer = true\n");
    let a = start(&keys("a", at_a), None);
    let _b = start(&(keys("b", at_b) + &peer(at_a) + &face("origin", origin, "/film")), None);
    printed(reload(&a, &(keys("a", at_a) + &peer(at_b))));
    await_route(&a, "/film");
    let consumer = App::connect(&a);
    consumer.fetch(&producer, "/film/1");
    printed(reload(&a, &(keys("a", at_a) + &peer(at_b) + "cost = 5\n")));
    consumer.fetch(&producer, "/film/2");
}

#[test]
fn routes_move_to_a_new_tcp_face_only_once_it_is_connected() {
    let ((producer, upstream), address) = (udp_host(), free_address());
    let router = start(&towards(format_args!("udp://{upstream}")), None);
    rewrite(&router, &towards(format_args!("tcp://{address}")));
    let mut reload = Background::cairn(&router, &["reload"]);
    eventually("the face is made", || {
        (router.client().status().unwrap().faces.len() == 2).then_some(())
    });
    let consumer = App::connect(&router);
    consumer.fetch(&producer, "/before");
    let listener = std::net::TcpListener::bind(address).unwrap();
    let producer = App::over(listener.accept().unwrap().0);
    assert!(reload.0.wait().unwrap().success());
    consumer.fetch(&producer, "/after");
}

#[test]
fn a_reload_outlasts_the_death_of_either_child_and_a_stop_logs_no_error() {
    let (producer, upstream) = udp_host();
    let mut router = start(&format!("listen.udp = ['{}']\n", free_address()), None);
    let listen = std::fs::read_to_string(router.path("router.toml")).unwrap();
    let listen = listen.lines().last().unwrap();
    for round in 0..4 {
        let before = router.client().status().unwrap();
        rewrite(&router, &format!("{listen}\n{}", face("up", upstream, &format!("/{round}"))));
        signal([before.dataplane_pid, before.control_pid][round % 2], Signal::KILL);
        router.client().reload().unwrap();
        App::connect(&router).fetch(&producer, &format!("/{round}/a"));
    }
    router.ask_to_stop();
    assert!(router.child().wait().unwrap().success());
    assert!(!router.log().contains("level=error"), "{}", router.log());
}

#[test]
fn a_reload_does_not_shrink_the_store_below_its_plan() {
    let keys = "name = 'b'\nstore = { capacity = 2, max_capacity = 50 }\n";
    let router = start(keys, None);
    printed(command(&router, &["cache", "set", "--capacity", "40"]));
    printed(command(&router, &["install", &crate::install::write_plan(&router.path(""), 6)]));
    assert!(String::from_utf8_lossy(&reload(&router, keys).stderr).contains("pins 6 chunks"));
    assert_eq!(router.client().status().unwrap().store.capacity, 40);
}

#[test]
fn check_passes_what_runs_and_names_the_line_of_what_does_not() {
    let sample = json(cairn(ROOT, &["check", "examples/router.toml", "--json"]));
    assert_eq!((&sample["name"], &sample["faces"]), (&"edge1".into(), &1.into()));
    for (keys, expected) in [
        ("[[route]]\nprefix = '/a'\nface = 'up'", "r.toml:3: unknown face `up`"),
        (
            "listen.tcp = ['127.0.0.1:9636']\n[metrics]",
            "r.toml:2: the config listens on 127.0.0.1:9636 twice",
        ),
        ("fill.trust_anchors = ['/dev/stdin']", "r.toml:1: /dev/stdin is not a file"),
        (&format!("socket = '/{}'", "a".repeat(107)), "too long for a socket"),
    ] {
        let output = cairn(folder_with("r.toml", keys), &["check", "r.toml"]);
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && said.contains(expected), "{said}");
    }
}

#[test]
fn check_says_so_when_its_user_may_not_read_the_private_key() {
    let keys = "name = 'a'\ncontrol = { anchor = 'controller.cert', key = 'a.key' }";
    let folder = folder_with("r.toml", keys);
    for (file, mode) in [("controller.cert", 0o644), ("a.key", 0)] {
        let copy = folder.path().join(file);
        std::fs::copy(format!("{ROOT}/tests/fixtures/keys/{file}"), &copy).unwrap();
        std::fs::set_permissions(copy, PermissionsExt::from_mode(mode)).unwrap();
    }
    let output = unprivileged(folder.path()).args(["check", "r.toml"]).output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(said.contains("r.toml:2: this user may not read the router's private key"), "{said}");
}
