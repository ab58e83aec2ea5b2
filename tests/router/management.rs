//! NFD's management protocol, driven by python-ndn and by `cairn`'s own commands.

use std::ffi::OsStr;
use std::os::unix::fs::PermissionsExt;

use cairn_wire::NackReason;
use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};

use crate::python::python;
use crate::sockets::{free_address, towards};
use crate::support::*;

/// Runs one of the checks in `management.py`.
fn check(name: &str, args: &[&dyn AsRef<OsStr>]) {
    printed(python("management.py").arg(name).args(args).output().unwrap());
}

#[test]
fn python_ndn_registers_serves_and_fetches() {
    let router = start(&Rig::workers(2), None);
    check("serve_and_fetch", &[&router.path("nfd.sock")]);
}

#[test]
fn faulty_commands_get_nfds_status_codes() {
    let router = start("", None);
    check("status_codes", &[&router.path("nfd.sock"), &free_address().to_string()]);
}

#[test]
fn an_announcement_is_a_route_for_as_long_as_it_is_valid() {
    let router = start("", None);
    check("announcements", &[&router.path("nfd.sock")]);
}

#[test]
fn datasets_come_in_segments_and_events_in_order() {
    let router = start("", None);
    check("datasets", &[&router.path("nfd.sock")]);
}

#[test]
fn keys_limit_commands_and_an_anchor_allows_remote_registration() {
    let (folder, address) = (tempfile::tempdir().unwrap(), free_address());
    check("make_keys", &[&folder.path()]);
    let keys = ["root", "site", "host"].map(|key| folder.path().join(format!("{key}.cert")));
    let config = format!("listen.udp = ['{address}']\n[management]\nkeys = {keys:?}\n");
    let router = start(&config, None);
    check("keys", &[&router.path("nfd.sock"), &folder.path()]);
    let (host, _) = udp_host();
    host.0.connect(address).unwrap();
    host.put(&interest("/localhop/nfd/rib/register"));
    assert_eq!(host.next().fields.nack, Some(NackReason::NoRoute));
    drop(router);
    let router = start(&format!("{config}trust_anchors = {:?}", &keys[..1]), None);
    check("remote_registration", &[&router.path("nfd.sock"), &folder.path(), &address.to_string()]);
    let host =
        start(&towards(format_args!("udp://{address}")).replace("'/'", "'/localhop/nfd'"), None);
    check(
        "join_through_a_host",
        &[&router.path("nfd.sock"), &folder.path(), &host.path("nfd.sock")],
    );
}

/// Runs `action` on a thread that has given up root.
fn as_nobody<T: Send>(router: &RouterProcess, action: impl FnOnce() -> T + Send) -> T {
    as_user(NOBODY, router, action)
}

pub fn as_user<T: Send>(id: u32, router: &RouterProcess, action: impl FnOnce() -> T + Send) -> T {
    std::fs::set_permissions(router.path(""), std::fs::Permissions::from_mode(0o755)).unwrap();
    let lowly = || {
        rustix::thread::set_thread_groups(&[]).unwrap();
        rustix::thread::set_thread_gid(rustix::thread::Gid::from_raw(id)).unwrap();
        rustix::thread::set_thread_uid(rustix::thread::Uid::from_raw(id)).unwrap();
        action()
    };
    std::thread::scope(|scope| scope.spawn(lowly).join().unwrap())
}

#[test]
fn one_user_cannot_take_every_face() {
    needs_root!();
    let (router, limit) = (start("", None), getrlimit(Resource::Nofile));
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).unwrap();
    let _crowd: Vec<_> = as_nobody(&router, || (0..1030).map(|_| App::connect(&router)).collect());
    assert_eq!(App::connect(&router).order("rib/register", "/owner"), 200);
    assert_eq!(counter(&router, "drop_face_refused"), 6);
}

#[test]
fn any_user_may_register_and_only_the_owner_or_those_named_may_do_more() {
    needs_root!();
    for (keys, allowed) in [
        ("", [true, false, true]),
        ("management.users = ['nobody']", [true, true, false]),
        ("management.open_registration = false", [false, false, true]),
    ] {
        let address = free_address();
        let router = start(&format!("listen.tcp = ['{address}']\n{keys}"), None);
        let connect =
            || [App::connect(&router), App::over(std::net::TcpStream::connect(address).unwrap())];
        for (stranger, owner) in as_nobody(&router, connect).iter().zip(&connect()) {
            let codes = [
                stranger.order("rib/register", "/a"),
                stranger.order("cs/erase", "/a"),
                owner.order("cs/erase", "/a"),
            ];
            assert_eq!(codes, allowed.map(|allowed| if allowed { 200 } else { 403 }), "{keys}");
        }
    }
}

#[test]
fn routes_and_settings_outlive_the_control_process_and_end_with_their_face() {
    let router = start(&towards("udp://127.0.0.1:9").replace("'/'", "'/fixed'"), None);
    let (consumer, producer, leaver) =
        (App::connect(&router), App::connect(&router), App::connect(&router));
    assert_eq!(
        [producer.order("rib/register", "/app"), leaver.order("rib/register", "/left")],
        [200; 2]
    );
    for change in [
        "route remove /fixed up",
        "route strategy /app random",
        "route strategy /often asf/probing-interval~500",
        "cache set --capacity 7",
        "route add /brief up --expires 0.3",
    ] {
        printed(command(&router, &change.split(' ').collect::<Vec<_>>()));
    }
    let mut leaver = Some(leaver);
    for life in 0..3 {
        let old = router.client().status().unwrap().control_pid;
        signal(old, Signal::STOP);
        leaver.take();
        consumer.fetch(&producer, &format!("/app/{life}"));
        signal(old, Signal::KILL);
        eventually("only the application's route is left", || {
            let list = router.client().routes().unwrap();
            assert!(list.strategies["/app"].contains("random"));
            assert!(list.strategies["/often"].ends_with("asf/v=5/probing-interval~500"));
            list.routes.iter().map(|route| &route.prefix).eq(["/app"]).then_some(())
        });
        assert_eq!(status(&router)["store"]["capacity"], 7);
    }
    signal(router.client().status().unwrap().dataplane_pid, Signal::KILL);
    eventually("the config is in force again", || {
        router
            .client()
            .routes()
            .ok()?
            .routes
            .iter()
            .map(|route| &route.prefix)
            .eq(["/fixed"])
            .then_some(())
    });
}

#[test]
fn face_route_and_cache_change_what_is_forwarded() {
    let ((producer, address), router) = (udp_host(), start(&Rig::workers(2), None));
    let run = |line: &str| command(&router, &line.split(' ').collect::<Vec<_>>());
    let face = json(run(&format!("face add udp://{address} --json")))["faces"][0]["id"].clone();
    assert!(printed(run(&format!("route add /a udp://{address} --cost 5"))).contains("static"));
    let consumer = App::connect(&router);
    (0..20).for_each(|object| consumer.fetch(&producer, &format!("/a/{}/{object}", object % 2)));
    assert_eq!(json(run("cache erase /a/1 --json"))["erased"], 10);
    consumer.fetch_stored("/a/0/0");
    consumer.fetch(&producer, "/a/1/1");
    assert_eq!(json(run("cache set --serve off --json"))["admit"], true);
    consumer.fetch(&producer, "/a/0/0");
    for (line, fix) in [
        ("route add /a absent", "`cairn face` lists them"),
        (&format!("route remove /b {face}"), "/b has no route"),
        ("route strategy /a flood", "use best-route"),
        ("route strategy /a best-route/v=5/retx-suppression-max~5", "raise retx-suppression-max"),
        ("cache set --capacity 99999999", "raise `max_capacity`"),
        ("face add ether://[02:00:00:00:00:01] --interface absent0", "list it in `interfaces`"),
    ] {
        let output = run(line);
        assert!(
            output.status.code() == Some(2)
                && String::from_utf8_lossy(&output.stderr).contains(fix),
            "{output:?}"
        );
    }
    printed(run(&format!("face remove {face}")));
    assert_eq!(json(run("route --json"))["routes"], serde_json::json!([]));
    std::fs::write(router.path("router.toml"), "run_dir = 'run'\n[stoer]").unwrap();
    assert!(printed(run("face")).contains("fd://"));
}
