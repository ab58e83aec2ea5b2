//! What `cairn restart` keeps, and what a data plane that ends by itself does.

use std::collections::BTreeSet;
use std::fs;
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Output;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use cairn_admin::Status;
use rustix::process::Signal;

use crate::disk::{load, packet, served};
use crate::reload::rewrite;
use crate::sockets::{free_address, towards};
use crate::support::*;

fn restart(router: &RouterProcess) -> Status {
    serde_json::from_value(json(command(router, &["restart", "--json"]))).unwrap()
}

fn refusal(output: Output) -> String {
    assert_eq!(output.status.code(), Some(2), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

fn routes(router: &RouterProcess) -> Vec<(String, u64)> {
    let routes = router.client().routes().unwrap().routes.into_iter();
    routes.map(|route| (route.prefix, route.face_id)).collect()
}

/// Asks for new names without pause, again if need be, and returns them.
fn keep_fetching(consumer: &impl Host, producer: &impl Host, done: &AtomicBool) -> Vec<String> {
    let (mut fetched, brief) = (Vec::new(), Duration::from_millis(5));
    while !done.load(Ordering::Relaxed) && fetched.len() < 50_000 {
        let some = Vec::from_iter((0..16).map(|at| format!("/load/{}", fetched.len() + at)));
        let mut missing = BTreeSet::from_iter(some.clone());
        eventually("each is answered", || {
            missing.iter().for_each(|uri| consumer.put(&interest(uri)));
            for asked in missing.iter().map_while(|_| producer.next_within(brief)) {
                producer.answer(&asked, &data(&asked.name()));
            }
            while let Some(got) = missing.first().and_then(|_| consumer.next_within(brief)) {
                assert_eq!((got.fields.nack, &got.packet), (None, &data(&got.name())));
                missing.remove(&got.name());
            }
            missing.is_empty().then_some(())
        });
        fetched.extend(some);
    }
    fetched
}

/// Restarts a router with each number of workers in turn, under load.
fn restart_under_load(
    router: &RouterProcess,
    (consumer, producer): (&(impl Host + Sync), &(impl Host + Sync)),
    config: impl Fn(&str) -> String,
) {
    let (first, done) = (router.client().status().unwrap(), AtomicBool::new(false));
    let fetched = std::thread::scope(|scope| {
        let load = scope.spawn(|| keep_fetching(consumer, producer, &done));
        for (workers, count) in [2, 2, 1, 3].into_iter().zip(1..) {
            rewrite(router, &config(&Rig::workers(workers)));
            let now = restart(router);
            assert_eq!((now.workers.len(), now.supervisor.restarts), (workers, count));
            assert_eq!(
                (now.supervisor.pid, now.faces[0].io),
                (first.supervisor.pid, first.faces[0].io)
            );
            eventually("more is fetched", || (counter(router, "satisfied") > 100).then_some(()));
        }
        done.store(true, Ordering::Relaxed);
        load.join().unwrap()
    });
    while consumer.next_within(Duration::from_millis(50)).is_some() {}
    fetched.iter().for_each(|uri| consumer.fetch_stored(uri));
}

#[test]
fn applications_under_load_see_no_failure_and_every_packet_stays() {
    let router = start("", None);
    let [consumer, producer] = [(); 2].map(|()| App::connect(&router));
    assert_eq!(producer.order("rib/register", "/load"), 200);
    restart_under_load(&router, (&consumer, &producer), |keys| keys.into());
}

#[test]
fn nor_do_hosts_on_xdp() {
    needs_root!();
    let rig = Rig::new(Links::default());
    restart_under_load(&rig.start(""), (&rig.consumer, &rig.producer), |keys| rig.config(keys));
}

#[test]
fn every_kind_of_face_keeps_its_number_its_routes_and_its_half_read_frame() {
    let (listen, (upstream, address)) = (free_address(), udp_host());
    let server = TcpListener::bind(free_address()).unwrap();
    let keys = format!("listen = {{ udp = ['{listen}'], tcp = ['{listen}'] }}\n");
    let router = start(&(keys.clone() + &towards(format_args!("udp://{address}"))), None);
    let (unix, tcp, (udp, _)) =
        (App::connect(&router), App::over(TcpStream::connect(listen).unwrap()), udp_host());
    udp.0.connect(listen).unwrap();
    udp.fetch(&upstream, "/first");
    assert_eq!(unix.order("rib/register", "/unix"), 200);
    let dialled = format!("tcp://{}", server.local_addr().unwrap());
    printed(command(&router, &["face", "add", &dialled]));
    let accepted = App::over(server.accept().unwrap().0);
    printed(command(&router, &["route", "add", "/dialled", &dialled]));
    printed(command(
        &router,
        &["route", "add", "/udp", &format!("udp://{}", udp.0.local_addr().unwrap())],
    ));
    printed(command(&router, &["route", "strategy", "/udp", "multicast"]));
    let (before, asking) = (routes(&router), interest("/unix/half"));
    tcp.put(&[&interest("/first"), &asking[..9]].concat());
    tcp.next();

    // A face before the others would give each another number at a fresh start.
    let extra = format!("[[face]]\nname = 'extra'\nuri = 'udp://{}'\n", free_address());
    rewrite(&router, &(keys + &extra + &towards(format_args!("udp://{address}"))));
    assert_eq!((restart(&router).faces.len(), routes(&router)), (6, before));
    tcp.put(&asking[9..]);
    assert_eq!(unix.next().name(), "/unix/half");
    unix.fetch(&accepted, "/dialled/a");
    tcp.fetch(&udp, "/udp/a");
    udp.fetch(&upstream, "/a");
    assert!(router.client().routes().unwrap().strategies["/udp"].contains("multicast"));
    drop(unix);
    eventually("its route ends with it", || {
        routes(&router).iter().all(|it| it.0 != "/unix").then_some(())
    });
}

#[test]
fn a_reader_that_is_behind_gets_only_whole_frames() {
    let router = start("", None);
    let consumer = App::connect(&router);
    load(&consumer, App::connect(&router), 400);
    (0..400).for_each(|at| consumer.put(&interest(&format!("/film/v=1/seg={at}"))));
    eventually("all are answered", || (counter(&router, "hits") == 400).then_some(()));
    restart(&router);
    consumer.put(&interest("/last"));
    let frames = std::iter::repeat_with(|| consumer.next()).take_while(|it| it.name() != "/last");
    assert!(frames.inspect(|it| assert!(it.packet == packet(&it.name()))).count() > 10);
}

#[test]
fn it_takes_the_keys_that_a_reload_refuses_and_drops_what_the_config_has_lost() {
    let ([old, new], (upstream, address)) = ([(); 2].map(|()| free_address()), udp_host());
    let first = format!("store.capacity = 500\nlisten.tcp = ['{old}']\n");
    let router = start(&(first + &towards(format_args!("udp://{address}"))), None);
    let app = App::connect(&router);
    (0..300).for_each(|at| app.fetch(&upstream, &format!("/{at}")));
    let keys = format!(
        "name = 'new'\nlisten.tcp = ['{new}']\nmetrics.listen = '{old}'\n[store]\ncapacity = 9000\neviction = 'sieve'\n"
    );
    fs::write(
        router.path("router.toml"),
        format!("socket = 'moved.sock'\nrun_dir = 'run'\nstate_dir = 'state2'\n{keys}"),
    )
    .unwrap();
    assert!(refusal(command(&router, &["reload"])).contains("`cairn restart`"));
    let now = restart(&router);
    assert_eq!((&*now.name, now.store.capacity, &*now.store.eviction), ("new", 9000, "sieve"));
    assert_eq!(
        (now.supervisor.config_error, routes(&router), router.path("nfd.sock").exists()),
        (None, vec![], false)
    );
    let moved = App(std::os::unix::net::UnixStream::connect(router.path("moved.sock")).unwrap());
    for app in [app, moved, App::over(TcpStream::connect(new).unwrap())] {
        (0..300).for_each(|at| app.fetch_stored(&format!("/{at}")));
    }
}

#[test]
fn it_runs_the_binary_that_is_on_disk_now_and_refuses_one_that_cannot_take_over() {
    let folder = tempfile::tempdir().unwrap();
    let [link, script, copy] = ["cairn", "script", "new"].map(|it| folder.path().join(it));
    symlink(CAIRN, &link).unwrap();
    let mut router = RouterProcess::spawn(&link, "", None).unwrap();
    let before = router.ready().unwrap();
    fs::remove_file(&link).unwrap();
    assert!(refusal(command(&router, &["restart"])).contains("cannot run"));
    printed(std::process::Command::new("cp").arg("/bin/true").arg(&script).output().unwrap());
    fs::set_permissions(&script, fs::Permissions::from_mode(0o755)).unwrap();
    fs::rename(&script, &link).unwrap();
    assert!(refusal(command(&router, &["restart"])).contains("cannot take over"));
    assert_eq!(router.client().status().unwrap().dataplane_pid, before.dataplane_pid);

    printed(std::process::Command::new("cp").arg(CAIRN).arg(&copy).output().unwrap());
    fs::remove_file(&link).unwrap();
    symlink(&copy, &link).unwrap();
    signal(router.pid(), Signal::USR2);
    let now = eventually("it restarts", || {
        router.client().status().ok().filter(|it| it.supervisor.restarts == 1)
    });
    for pid in [router.pid(), now.dataplane_pid, now.control_pid] {
        assert_eq!(fs::read_link(format!("/proc/{pid}/exe")).unwrap(), copy);
    }
    assert_eq!((now.supervisor.restarts_refused, now.supervisor.restart_error), (2, None));
    router.ask_to_stop();
    assert!(router.child().wait().unwrap().success() && !router.path("nfd.sock").exists());
}

#[test]
fn a_config_that_does_not_work_leaves_the_last_one_in_force_and_loses_nothing() {
    let (router, taken) =
        (start("store.capacity = 900", None), TcpListener::bind(free_address()).unwrap());
    let app = App::connect(&router);
    load(&app, App::connect(&router), 100);
    printed(crate::reload::reload(&router, "store.capacity = 800"));
    for (keys, complaint) in [
        ("store.capacty = 5".into(), "router.toml:4: unknown key"),
        ("workers.cpus = [1000]".into(), "there is no CPU 1000"),
        // Only the new supervisor finds this out.
        (format!("listen.tcp = ['{}']", taken.local_addr().unwrap()), "cannot listen on"),
    ] {
        rewrite(&router, &keys);
        let said = refusal(command(&router, &["restart"]));
        assert!(said.contains(complaint), "{said}");
        assert_eq!(
            (served(&app, 100), router.client().status().unwrap().store.capacity),
            (100, 800)
        );
    }
    assert!(printed(command(&router, &["status"])).contains("restart refused: "));
    App::connect(&router).put(&interest("/still/listening"));
}

#[test]
fn a_data_plane_that_hangs_is_replaced_by_a_restart_and_the_store_stays() {
    let router = start("", None);
    load(&App::connect(&router), App::connect(&router), 100);
    signal(router.client().status().unwrap().dataplane_pid, Signal::STOP);
    restart(&router);
    assert_eq!(served(&App::connect(&router), 100), 100);
}

#[test]
fn a_data_plane_that_is_killed_in_the_middle_of_storing_leaves_only_whole_packets() {
    let (producer, origin) = udp_host();
    let router = start(
        &format!(
            "store.capacity = 50\nlisten.udp = ['{}']\n{}",
            free_address(),
            towards(format_args!("udp://{origin}"))
        ),
        None,
    );
    for round in 0..15 {
        let (pid, consumer) =
            (router.client().status().unwrap().dataplane_pid, App::connect(&router));
        let uris = Vec::from_iter((0..200).map(|at| format!("/{round}/{at}")));
        uris.iter().for_each(|uri| consumer.put(&interest(uri)));
        let asked = Vec::from_iter(uris.iter().map(|_| producer.next()));
        asked.iter().for_each(|it| producer.answer(it, &packet(&it.name())));
        (0..60).for_each(|_| _ = consumer.next());
        signal(pid, Signal::KILL);
        let now = eventually("it is back", || {
            router.client().status().ok().filter(|it| it.dataplane_pid != pid)
        });
        assert!(now.store.entries >= 49, "{}", now.store.entries);
        let consumer = App::connect(&router);
        uris.iter().for_each(|uri| consumer.put(&interest(uri)));
        (now.store.entries..200).for_each(|_| _ = producer.next());
        for got in (0..now.store.entries).map(|_| consumer.next()) {
            assert!(got.packet == packet(&got.name()));
        }
        // Or the pause before each start would grow.
        restart(&router);
    }
}

#[test]
fn a_changed_mtu_keeps_the_store_and_the_applications() {
    needs_root!();
    let rig = Rig::new(Links::default());
    let router = rig.start("");
    let (app, old) = (App::connect(&router), router.client().status().unwrap());
    assert_eq!(app.order("rib/register", "/app"), 200);
    rig.consumer.fetch(&rig.producer, "/before");
    ip(&rig.inside, &format!("link set {} mtu 1400", rig.links[1][0].interface));
    eventually("a new data plane", || {
        router.client().status().ok().filter(|it| it.dataplane_pid != old.dataplane_pid)
    });
    rig.consumer.fetch_stored("/before");
    rig.consumer.fetch(&app, "/app/after");
}

#[test]
fn a_capacity_that_management_has_raised_stays_until_the_config_has_another() {
    let store = |capacity| format!("store = {{ capacity = {capacity}, max_capacity = 500 }}\n");
    let router = start(&store(10), None);
    printed(command(&router, &["cache", "set", "--capacity", "500"]));
    let app = App::connect(&router);
    load(&app, App::connect(&router), 400);
    for workers in [1, 2] {
        rewrite(&router, &(store(10) + &Rig::workers(workers)));
        assert_eq!((restart(&router).store.capacity, served(&app, 400)), (500, 400));
    }
    rewrite(&router, &store(20));
    assert_eq!(restart(&router).store.capacity, 20);
}
