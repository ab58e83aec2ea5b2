//! Neighbours that move, vanish or have no address yet.

#![allow(unsafe_code)]

use std::fs::{self, File};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::Path;
use std::process::{Command, Output};
use std::time::{Duration, Instant};

use cairn_admin::FaceStatus;
use rustix::process::Signal;
use rustix::thread::{UnshareFlags, unshare_unsafe};

use crate::reload::reload;
use crate::support::*;

/// Only a failing test waits this long for the router's own timers.
const TIMERS: Duration = Duration::from_secs(90);

/// A network namespace, and a mount namespace in which the test has the resolver's files.
struct Site {
    network: Namespace,
    hosts: File,
}

impl Site {
    /// Runs `test` on a thread that is in both, as is all that it starts. Names that the hosts file
    /// lacks go to port 53 on loopback, and take minutes to fail if a socket there keeps quiet.
    fn run(test: impl FnOnce(&Self) + Send) {
        let (network, folder) = (Namespace::new().unwrap(), tempfile::tempdir().unwrap());
        ip(&network, "link set lo up");
        let inside = || {
            // SAFETY: only unsharing the table of descriptors is unsafe.
            unsafe { unshare_unsafe(UnshareFlags::NEWNS) }.unwrap();
            let mount = |args: &[&str]| printed(Command::new("mount").args(args).output().unwrap());
            mount(&["--make-rprivate", "/"]);
            for (name, text) in [
                ("hosts", ""),
                ("host.conf", "multi on\n"),
                ("nsswitch.conf", "passwd: files\ngroup: files\nhosts: files dns\n"),
                ("resolv.conf", "nameserver 127.0.0.1\noptions timeout:30 attempts:5\n"),
            ] {
                let file = folder.path().join(name);
                fs::write(&file, text).unwrap();
                fs::set_permissions(&file, PermissionsExt::from_mode(0o644)).unwrap();
                mount(&["--bind", file.to_str().unwrap(), &format!("/etc/{name}")]);
            }
            if Path::new("/run/nscd").exists() {
                mount(&["-t", "tmpfs", "tmpfs", "/run/nscd"]);
            }
            let hosts = File::options().write(true).open(folder.path().join("hosts")).unwrap();
            let site = Self { network, hosts };
            site.network.enter(|| test(&site)).unwrap();
        };
        std::thread::scope(|scope| _ = scope.spawn(inside));
    }

    /// One write of a fixed length, so that no lookup finds the file empty.
    fn set_hosts(&self, lines: &str) {
        self.hosts.write_all_at(format!("{lines:\n<256}").as_bytes(), 0).unwrap();
    }
}

/// A face, and a route for the prefix of the same name.
fn face(name: &str, uri: &str, keys: &str) -> String {
    format!(
        "[[face]]\nname = '{name}'\nuri = '{uri}'\n{keys}\n[[route]]\nprefix = '/{name}'\nface = '{name}'\n"
    )
}

fn udp_at(address: &str) -> UdpHost {
    UdpHost::bind(format!("{address}:6363").parse().unwrap())
}

fn tcp_at(address: &str) -> TcpListener {
    cairn_runtime::bind_tcp(format!("{address}:6363").parse().unwrap()).unwrap()
}

/// Calls `probe` ten times a second until it finds something.
fn in_time<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + TIMERS;
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "never happened: {what}");
        std::thread::sleep(Duration::from_millis(100));
    }
}

fn accept(listener: &TcpListener) -> App {
    App::over(in_time("the router connects", || listener.accept().ok()).0)
}

fn state(router: &RouterProcess, name: &str) -> FaceStatus {
    let faces = router.client().status().unwrap().faces;
    faces.into_iter().find(|face| face.name == name).unwrap()
}

fn await_up_at(router: &RouterProcess, name: &str, address: &str) -> FaceStatus {
    let is_there = |face: &FaceStatus| face.up && face.uri.ends_with(&format!("//{address}:6363"));
    in_time(&format!("{name} is up at {address}"), || Some(state(router, name)).filter(is_there))
}

/// Kills the data plane, the control process or both, and waits for their successors.
fn kill(router: &RouterProcess, which: [bool; 2]) {
    let pids = || router.client().status().ok().map(|it| [it.dataplane_pid, it.control_pid]);
    let old = Vec::from_iter(pids().unwrap().into_iter().zip(which).filter(|it| it.1));
    old.iter().for_each(|it| signal(it.0, Signal::KILL));
    eventually("they are back", || pids().filter(|new| old.iter().all(|it| !new.contains(&it.0))));
}

fn complaints(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into()
}

#[test]
fn a_face_is_down_until_its_name_resolves_and_the_others_work() {
    needs_root!();
    Site::run(|site| {
        site.set_hosts("127.0.0.2 known.test");
        let keys = face("known", "udp://known.test", "") + &face("udp", "udp://late.test", "");
        let (router, known) = (start(&keys, None), udp_at("127.0.0.2"));
        let consumer = App::connect(&router);
        await_up_at(&router, "known", "127.0.0.2");
        consumer.fetch(&known, "/known/1");

        let reloaded = reload(&router, &(keys + &face("tcp", "tcp://late.test", "")));
        let checked = cairn(router.path(""), &["check", "router.toml"]);
        for output in [reloaded, checked, command(&router, &["doctor"])] {
            let warned = complaints(&output).matches("cannot find the host `late.test`").count();
            assert!(output.status.success() && warned == 2, "{output:?}");
        }
        let output = command(&router, &["status"]);
        let table = String::from_utf8_lossy(&output.stdout);
        assert_eq!(table.matches("it is down: cannot find the host `late.test`").count(), 2);
        assert!(table.contains("tcp://late.test:6363") && output.status.code() == Some(1));

        let (udp, listener) = (udp_at("127.0.0.3"), tcp_at("127.0.0.3"));
        site.set_hosts("127.0.0.2 known.test\n127.0.0.3 late.test");
        let tcp = accept(&listener);
        ["udp", "tcp"].into_iter().for_each(|name| _ = await_up_at(&router, name, "127.0.0.3"));
        consumer.fetch(&udp, "/udp/1");
        consumer.fetch(&tcp, "/tcp/1");
        printed(command(&router, &["status"]));
        // `udp` was looked up at the start, and again for the reload.
        assert_eq!(router.log().matches("cannot find the host").count(), 2, "{}", router.log());
    });
}

#[test]
fn a_face_follows_its_name_and_stays_there_through_restarts_and_reloads_without_dns() {
    needs_root!();
    Site::run(|site| {
        site.set_hosts("127.0.0.2 peer.test");
        let keys = String::from("listen.udp = ['0.0.0.0:7000']\n")
            + &face("udp", "udp://peer.test", "mtu = 500")
            + &face("tcp", "tcp://peer.test", "");
        let (router, old) = (start(&keys, None), tcp_at("127.0.0.2"));
        let old = (accept(&old), old);
        let before = ["udp", "tcp"].map(|name| await_up_at(&router, name, "127.0.0.2").id);
        printed(command(&router, &["route", "add", "/added", "udp"]));

        // The peer writes from its new address before its name leads there.
        let (udp, listener) = (udp_at("127.0.0.3"), tcp_at("127.0.0.3"));
        udp.0.send_to(&interest("/hello"), "127.0.0.1:7000").unwrap();
        assert!(udp.next().fields.nack.is_some());
        printed(command(&router, &["route", "add", "/early", "udp://127.0.0.3"]));
        drop(old);
        site.set_hosts("127.0.0.3 peer.test");
        let mut tcp = accept(&listener);
        let after = ["udp", "tcp"].map(|name| await_up_at(&router, name, "127.0.0.3").id);
        assert_eq!((after, router.client().status().unwrap().faces.len()), (before, 2));
        ["/added/1", "/early/1"].into_iter().for_each(|it| App::connect(&router).fetch(&udp, it));

        site.set_hosts("");
        for (round, which) in [[false, true], [true, false], [true, true]].into_iter().enumerate() {
            kill(&router, which);
            if which[0] {
                tcp = accept(&listener);
            }
            await_up_at(&router, "tcp", "127.0.0.3");
            assert!(complaints(&reload(&router, &keys)).contains("keeps its last address"));
            let consumer = App::connect(&router);
            consumer.fetch(&udp, &format!("/udp/{round}"));
            consumer.fetch(&tcp, &format!("/tcp/{round}"));
            assert_eq!(state(&router, "udp").mtu, 500);
        }
        assert_eq!(router.client().status().unwrap().supervisor.reloads, 3);
    });
}

#[test]
fn a_face_passes_over_the_dead_address_of_a_name() {
    needs_root!();
    Site::run(|site| {
        site.set_hosts("127.0.0.2 peer.test");
        let keys = face("udp", "udp://peer.test", "") + &face("tcp", "tcp://peer.test", "");
        let (udp, listener) = (udp_at("127.0.0.3"), tcp_at("127.0.0.3"));
        let router = start(&keys, None);
        await_up_at(&router, "udp", "127.0.0.2");
        site.set_hosts("127.0.0.2 peer.test\n127.0.0.3 peer.test");
        let (consumer, mut numbers) = (App::connect(&router), 0..);
        in_time("an Interest reaches the live address", || {
            consumer.put(&interest(&format!("/udp/{}", numbers.next()?)));
            udp.take(Duration::from_millis(10))
        });
        let tcp = accept(&listener);
        await_up_at(&router, "tcp", "127.0.0.3");
        // Not even a reload, which looks every name up, takes a face off an address that works.
        printed(reload(&router, &keys));
        App::connect(&router).fetch(&tcp, "/tcp/1");
        assert_eq!(state(&router, "udp").uri, "udp4://127.0.0.3:6363");
    });
}

#[test]
fn a_reload_keeps_a_face_whose_address_becomes_a_name_and_two_names_never_share_one() {
    needs_root!();
    Site::run(|site| {
        site.set_hosts("127.0.0.2 a.test b.test");
        let (by_address, by_name) =
            (face("a", "udp://127.0.0.2", ""), face("a", "udp://a.test", ""));
        let router = start(&by_address, None);
        let id = state(&router, "a").id;
        for keys in [&by_name, &by_address, &by_name] {
            printed(reload(&router, keys));
            let face = state(&router, "a");
            assert_eq!((face.id, face.up, face.named_uri.is_some()), (id, true, *keys == by_name));
        }
        let refused = reload(&router, &(by_name.clone() + &face("b", "udp://127.0.0.2", "")));
        assert!(complaints(&refused).contains("keep only one"), "{refused:?}");

        let both = by_name + &face("b", "udp://b.test", "");
        printed(reload(&router, &both));
        assert!(state(&router, "b").down_reason.unwrap().contains("where the face `a` leads"));
        for [a, b] in [["127.0.0.2", "127.0.0.3"], ["127.0.0.3", "127.0.0.2"]] {
            site.set_hosts(&format!("{a} a.test\n{b} b.test"));
            printed(reload(&router, &both));
            assert_eq!(await_up_at(&router, "a", a).id, id);
            await_up_at(&router, "b", b);
        }
    });
}

#[test]
fn a_resolver_that_hangs_holds_up_nothing() {
    needs_root!();
    Site::run(|site| {
        site.set_hosts("127.0.0.1 self.test");
        let server = UdpSocket::bind("127.0.0.1:53").unwrap();
        server.set_read_timeout(Some(PATIENCE)).unwrap();
        let keys = String::from("listen.udp = ['self.test:7000']\n")
            + &face("hung", "udp://hung.test", "")
            + &face("fixed", "udp://127.0.0.2", "");
        let (mut router, producer) = (start(&keys, None), udp_at("127.0.0.2"));
        server.recv(&mut [0; 512]).expect("the router asks");
        site.set_hosts("");
        assert!(state(&router, "hung").down_reason.unwrap().contains("has not answered"));
        let mut check = Command::new(CAIRN);
        fs::write(router.path("hung.toml"), face("hung", "tcp://hung.test", "")).unwrap();
        let checked = check.arg("check").arg(router.path("hung.toml")).output().unwrap();
        let has_warned = complaints(&checked).contains("has not answered");
        assert!(checked.status.success() && has_warned, "{checked:?}");

        signal(router.pid(), Signal::HUP);
        for (round, which) in [[true, false], [false, true]].into_iter().enumerate() {
            kill(&router, which);
            App::connect(&router).fetch(&producer, &format!("/fixed/{round}"));
        }
        printed(reload(&router, &keys));
        router.ask_to_stop();
        assert!(eventually("it stops", || router.child().try_wait().unwrap()).success());
    });
}

#[test]
fn dead_tcp_connections_end_and_one_to_a_peer_that_does_not_read_stays() {
    needs_root!();
    Site::run(|site| {
        let far = Namespace::new().unwrap();
        let [here, there] = veth([&site.network, &far], 1, 1500).unwrap().map(|it| it.interface);
        let change = |how: &str, (side, device): (&Namespace, &str), address: &str| {
            ip(side, &format!("address {how} {address}/24 dev {device}"));
        };
        let (near, far) = ((&site.network, &*here), (&far, &*there));
        // The peer will leave the first subnet, and the router will change its address in the
        // second.
        for subnet in ["10.0.1", "10.0.2", "10.0.3"] {
            change("add", near, &format!("{subnet}.1"));
            change("add", far, &format!("{subnet}.2"));
        }
        site.set_hosts("10.0.1.2 peer.test");
        let faces = [
            ("idle", "peer.test:1"),
            ("busy", "peer.test:2"),
            ("own-idle", "10.0.2.2:3"),
            ("own-busy", "10.0.2.2:4"),
        ];
        let listen = |port| cairn_runtime::bind_tcp(([0; 4], port).into()).unwrap();
        let listeners = far.0.enter(|| [1, 2, 3, 4].map(listen)).unwrap();
        let keys =
            String::from_iter(faces.map(|(name, at)| face(name, &format!("tcp://{at}"), "")));
        let router = start(&format!("listen.tcp = ['0.0.0.0:6363']\n{keys}"), None);
        let peers = listeners.each_ref().map(accept);
        let connect = |to| App::over(far.0.enter(|| TcpStream::connect(to)).unwrap().unwrap());
        let [_vanishing, stalled] = ["10.0.1.1:6363", "10.0.3.1:6363"].map(connect);
        let up = || {
            let faces = router.client().status().unwrap().faces.into_iter();
            faces.filter(|it| it.up && it.uri.starts_with("tcp")).count()
        };
        eventually("all are connected", || (up() == 6).then_some(()));

        let (consumer, large) = (App::connect(&router), data_of_len("/busy/large", 8000));
        consumer.put(&interest("/busy/large"));
        peers[1].answer(&peers[1].next(), &large);
        consumer.next();
        stalled.put(&interest("/busy/large").repeat(400));
        eventually("its window is full", || (counter(&router, "hits") == 400).then_some(()));
        // It has now stalled for longer than the others will have been dead.
        std::thread::sleep(Duration::from_secs(2));

        change("del", far, "10.0.1.2");
        change("del", near, "10.0.2.1");
        ["/busy/lost", "/own-busy/lost"].into_iter().for_each(|it| consumer.put(&interest(it)));
        let began = Instant::now();
        in_time("only the live connection is left", || (up() == 1).then_some(()));
        println!("the dead connections were noticed after {:.1?}", began.elapsed());
        assert_eq!(router.log().matches("a face is down").count(), 4, "{}", router.log());
        assert!(faces.iter().all(|(name, _)| state(&router, name).down_reason.is_some()));
        assert!((0..400).all(|_| stalled.next().packet == large));

        change("add", far, "10.0.1.3");
        change("add", near, "10.0.2.3");
        site.set_hosts("10.0.1.3 peer.test");
        let peers = listeners.each_ref().map(accept);
        eventually("the permanent faces are back", || (up() == 5).then_some(()));
        let consumer = App::connect(&router);
        for ((name, _), peer) in faces.iter().zip(&peers) {
            consumer.fetch(peer, &format!("/{name}/again"));
        }
    });
}
