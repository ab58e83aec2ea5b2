//! Floods of fragments, connections, routes, digests and Updates. The first rounds of each fill
//! whatever it can fill, and the others must take no more memory.

use std::io::Write;
use std::net::{TcpStream, UdpSocket};
use std::sync::Arc;

use cairn_mobility::Registrant;
use cairn_trust::Key;
use cairn_wire::tlv::Sink;
use cairn_wire::{DataBuilder, Fragment, InterestBuilder, LpFields};
use rustix::process::Signal;

use super::processes::{Footprint, while_stopped};
use super::{await_counter, launch, setting};
use crate::greedy::{sign, submit};
use crate::management::as_user;
use crate::support::*;

pub const LISTENER: &str = "127.0.0.1:6363";

/// `flood` is given the round, and returns how many it has sent.
fn assert_flat(
    what: &str,
    router: &RouterProcess,
    (warm_up, slack_mib): (u64, f64),
    mut flood: impl FnMut(u64) -> u64,
) {
    let idle = Footprint::of(router);
    (0..warm_up).for_each(|round| _ = flood(round));
    let warm = Footprint::of(router);
    let sent: u64 = (0..setting("CAIRN_ROUNDS", 5)).map(|round| flood(warm_up + round)).sum();
    let [idle, warm, last] = [idle, warm, warm.assert_kept(router, slack_mib)].map(|it| it.mib);
    println!("{what}: {idle:.1} MiB idle, {warm:.1} warm, {last:.1} after {sent} more");
}

pub fn piece(first: u64, [index, count]: [u16; 2], bytes: &[u8]) -> Vec<u8> {
    let fragment = Fragment { sequence: first + u64::from(index), index, count };
    [&LpFields::default().fragment_header(fragment, bytes.len()), bytes].concat()
}

/// Sends from the consumer, no faster than the router reads.
fn pour(rig: &Rig, frames: impl Iterator<Item = Vec<u8>>) {
    for (at, frame) in frames.enumerate() {
        rig.consumer.put(&frame);
        if at % 500 == 499 {
            rig.consumer.fetch_stored("/stored");
        }
    }
}

#[test]
fn fragments_that_never_become_whole_take_no_more_memory() {
    needs_root!();
    let rig = Rig::new(Links::default());
    let router = launch(&rig.config(""), &rig.inside);
    rig.consumer.fetch(&rig.producer, "/stored");
    assert_flat("fragments", &router, (3, 1.0), |round| {
        let first = |at: u64| (round * 1000 + at / 4) * 400;
        pour(&rig, (0..4000).map(|at| piece(first(at), [at as u16 % 4, 400], &[1; 1400])));
        await_counter(&router, "drop_reassembly", |lost| lost >= (round + 1) * 1000 - 256);
        4000
    });
}

/// Opens 150 connections of each kind, where peers may have 100, and leaves each in mid-packet.
pub fn crowd_in(router: &RouterProcess, inside: &Namespace) -> u64 {
    let faces = || router.client().status().unwrap().faces.len();
    let (before, refused) = (faces(), counter(router, "drop_face_refused"));
    let half = &data_of_len("/half", 8800)[..8000];
    let connect = |_| TcpStream::connect(LISTENER).unwrap();
    let peers = inside.enter(|| Vec::from_iter((0..150).map(connect))).unwrap();
    peers.iter().for_each(|mut peer| _ = peer.write_all(half));
    await_counter(router, "drop_face_refused", |now| now == refused + 50);
    let ask = |_| UdpSocket::bind("127.0.0.1:0")?.send_to(&interest("/a"), LISTENER);
    inside.enter(|| (0..150).map(ask).for_each(|sent| _ = sent.unwrap())).unwrap();
    await_counter(router, "drop_face_refused", |now| now == refused + 200);
    // All are open at once. Otherwise chance decides in which round memory first sees its peak.
    let apps = [(); 150].map(|()| App::connect(router));
    apps.iter().for_each(|app| app.put(half));
    // It is accepted after all of them.
    assert_eq!(App::connect(router).order("rib/register", "/still/managed"), 200);
    drop((peers, apps));
    eventually("their faces go", || (faces() == before).then_some(()));
    450
}

pub fn listening() -> String {
    format!("listen = {{ tcp = ['{LISTENER}'], udp = ['{LISTENER}'], max_faces = 100 }}\n")
}

#[test]
fn connections_take_no_more_memory_and_leave_no_descriptor() {
    needs_root!();
    let inside = Namespace::new().unwrap();
    ip(&inside, "link set lo up");
    let router = launch(&listening(), &inside);
    // Faces take their slots in turn, and the allocator may keep the buffers of one round.
    assert_flat("connections", &router, (18, 4.0), |_| crowd_in(&router, &inside));
}

#[test]
fn applications_that_read_late_or_never_share_one_budget() {
    needs_root!();
    let inside = Namespace::new().unwrap();
    let router = launch("", &inside);
    let (producer, large) = (App::connect(&router), data_of_len("/large", 8000));
    assert_eq!(producer.order("rib/register", "/large"), 200);
    let idle = Footprint::of(&router);
    let crowd = [(); 50].map(|()| App::connect(&router));
    crowd[0].put(&interest("/large"));
    producer.answer(&producer.next(), &large);
    crowd[0].next();
    // Each may have 4 MB waiting, which would be 200 together.
    let greed = interest("/large").repeat(500);
    for (late, hits) in crowd.iter().zip((500..).step_by(500)) {
        late.put(&greed);
        await_counter(&router, "hits", |now| now == hits);
        (0..500).for_each(|_| assert!(late.next().packet == large));
    }
    let late = Footprint::of(&router).mib - idle.mib;
    crowd.iter().for_each(|stalled| stalled.put(&greed));
    await_counter(&router, "hits", |now| now == 50_000);
    let never = Footprint::of(&router).mib - idle.mib;
    println!("50 slow readers: {late:.1} MiB more when they read late, {never:.1} when never");
    assert!(late < 80.0 && never < 150.0 && counter(&router, "drop_send") > 10_000);
    // One that does read takes its room from those that do not.
    producer.put(&greed);
    await_counter(&router, "hits", |now| now == 50_500);
    (0..500).for_each(|_| assert!(producer.next().packet == large));
    // What they still get is whole packets.
    let rest = std::iter::from_fn(|| crowd[0].next_within(std::time::Duration::from_millis(100)));
    assert!((1..500).contains(&rest.inspect(|it| assert!(it.packet == large)).count()));
}

#[test]
fn a_guests_registrations_take_no_more_memory_and_leave_room_for_others() {
    needs_root!();
    let router = launch("management.max_guest_routes = 500", &Namespace::new().unwrap());
    let connect = |user| as_user(user, &router, || App::connect(&router));
    let (flooders, other) = ([NOBODY; 4].map(connect), connect(NOBODY - 1));
    let places = || Some(router.client().status().ok()?.tables.guest_routes);
    // The journal is written afresh after a megabyte.
    assert_flat("routes", &router, (3, 1.5), |round| {
        for number in (round * 200..).take(200) {
            let code = flooders[number as usize % 4].order("rib/register", &format!("/{number}"));
            assert_eq!(code, if number < 400 { 200 } else { 503 });
            let verb = ["rib/register", "rib/register", "rib/unregister"][number as usize % 3];
            assert_eq!(flooders[0].order(verb, "/0"), 200);
            assert_eq!(flooders[0].order("rib/register", "/0"), 200);
        }
        600
    });
    let refused = router.client().status().unwrap().overflows.routes;
    assert_eq!((places(), refused), (Some(400), 200 * (1 + setting("CAIRN_ROUNDS", 5))));
    assert!(router.log().contains("a route is beyond `max_unprivileged_routes`"));
    let long = |tag: &str| format!("/{tag}{}", "n".repeat(30 * 128 - 5));
    let codes = ["a", "b", "c"].map(|tag| other.order("rib/register", &long(tag)));
    assert_eq!((codes, places()), ([200, 200, 503], Some(460)));
    let root = App::connect(&router);
    ["a", "b", "c"].iter().for_each(|tag| assert_eq!(root.order("rib/register", &long(tag)), 200));
    signal(router.client().status().unwrap().control_pid, Signal::KILL);
    assert_eq!(eventually("the next control process answers", places), 460);
    drop(flooders);
    eventually("the places of ended faces are free", || (places()? == 60).then_some(()));
}

#[test]
fn only_so_many_remote_commands_wait_for_certificates() {
    let anchor = format!("{ROOT}/tests/fixtures/keys/controller.cert");
    let router = start(&format!("management.trust_anchors = [{anchor:?}]"), None);
    let (app, stranger) = (App::connect(&router), Key::new(name("/eve"), None).unwrap());
    let commands = Vec::from_iter((0..70).flat_map(|at| {
        let mut parameters = Vec::new();
        parameters.put_nested(104, &name(&format!("/eve/{at}")).as_name());
        let command = name("/localhop/nfd/rib/register").with_generic(&parameters);
        stranger.sign_interest(InterestBuilder::new(command.as_name()), &[], at)
    }));
    app.put(&commands);
    let refused = || router.client().status().unwrap().overflows.chains;
    eventually("all but 64 are refused at once", || (refused() == 6).then_some(()));
}

#[test]
fn what_overflows_an_ordinary_socket_is_counted() {
    needs_root!();
    let rig = Rig::new(Links::default());
    ip(&rig.inside, "link set lo up");
    let router = launch(&rig.config(&(listening() + "xdp.mode = 'socket'")), &rig.inside);
    let peer = rig.inside.enter(|| UdpSocket::bind("127.0.0.1:0")).unwrap().unwrap();
    let junk = &[0; 1400];
    let senders: [&dyn Fn(); 2] =
        [&|| rig.consumer.put(junk), &|| _ = peer.send_to(junk, LISTENER).unwrap()];
    let (mut sent, mut dropped) = (0, 0);
    for send in senders {
        while_stopped(router.client().status().unwrap().dataplane_pid, || {
            (0..10_000).for_each(|_| send());
        });
        sent += 10_000;
        let now = eventually("each is counted once", || {
            let counters = router.client().status().unwrap().counters;
            let full = counters["drop_socket"];
            (full + counters["drop_malformed"] == sent).then_some(full)
        });
        assert!(now > std::mem::replace(&mut dropped, now));
    }
}

#[test]
fn digests_of_ever_new_routers_take_no_more_memory() {
    needs_root!();
    let rig = Rig::new(Links::default());
    let keys = "store = { strategy = 'nbsc', max_digest_bytes = 1048576 }";
    let config = rig.config(keys).replace("name = 'down'", "name = 'down'\npeer = true");
    let router = launch(&config, &rig.inside);
    let page = |from: u64| {
        let content = [&from.to_le_bytes()[..], &[32, 0, 0, 0, 0, 0, 0, 0], &[1; 1024]].concat();
        DataBuilder::new(name("/localhop/cairn/digest").as_name(), &content)
            .freshness_ms(600_000)
            .build()
    };
    assert_flat("digests", &router, (3, 1.0), |round| {
        for sent in (round * 2000..).step_by(500).take(4) {
            (sent..sent + 500).for_each(|from| rig.consumer.put(&page(from)));
            await_counter(&router, "drop_digests_full", |full| {
                full == (sent + 500).saturating_sub(1024)
            });
        }
        2000
    });
    assert_eq!(counter(&router, "digests_received"), 1024);
}

/// A router with room for 100 flat names, and the keys of a producer and of a forger.
fn host_of_flat_names(inside: &Namespace) -> (RouterProcess, [Arc<Key>; 2]) {
    let issuers = [(); 2].map(|()| Key::controller().unwrap());
    let folder = folder_with("a.cert", issuers[0].certificate().to_text());
    let anchor = folder.path().join("a.cert");
    let greedy =
        format!("greedy = {{ trust_anchors = [{anchor:?}], max_names = 100, lifetime_s = 3600 }}");
    let router = launch(&format!("name = 'r'\ncontrol.algorithm = 'dicc'\n{greedy}"), inside);
    eventually("it has coordinates", || router.client().status().unwrap().greedy);
    (router, issuers.map(|issuer| Key::new(name("/ann"), Some(&issuer)).unwrap().into()))
}

fn update(app: &App, key: &Arc<Key>, number: u64) -> Vec<u8> {
    let flat = name(&format!("/greedy/ann%2F{number:0>400}"));
    sign(app, &mut Registrant::new(flat, key.clone(), false))
}

#[test]
fn updates_take_no_more_memory_whether_forged_or_not() {
    needs_root!();
    let (router, [key, forger]) = host_of_flat_names(&Namespace::new().unwrap());
    let app = App::connect(&router);
    assert_flat("Updates", &router, (3, 0.5), |round| {
        for number in (round * 150..).take(150) {
            assert_eq!(
                submit(&app, &update(&app, &key, number)),
                if number < 100 { 200 } else { 503 }
            );
            assert_ne!(submit(&app, &update(&app, &forger, number)), 200);
        }
        let names = router.client().status().unwrap().greedy.unwrap().names;
        // After 100 forgeries in a second, a face's true Updates are refused too.
        assert_eq!((names.trails, names.full + names.refused), (100, (round + 1) * 300 - 100));
        assert!(names.refused >= (round + 1) * 150);
        300
    });
    eventually("one finds no room", || {
        submit(&app, &update(&app, &key, 100));
        (router.client().status().unwrap().greedy?.names.full > 0).then_some(())
    });
}

#[test]
fn a_flood_of_updates_leaves_the_others_a_way_to_the_control_process() {
    needs_root!();
    let (router, _) = host_of_flat_names(&Namespace::new().unwrap());
    let [flooder, other] = [(); 2].map(|()| App::connect(&router));
    assert_eq!(other.order("rib/register", "/first"), 200);
    assert_eq!(flooder.order("rib/register", "/last"), 200);
    while_stopped(router.client().status().unwrap().control_pid, || {
        (0..10_000).for_each(|at| flooder.put(&interest(&format!("/localhop/greedy/update/{at}"))));
        flooder.put(&interest("/first"));
        other.next();
        other.put(&interest("/localhop/greedy/ticket/other"));
        other.put(&interest("/last"));
        flooder.next();
    });
    assert_eq!(other.next().name(), "/localhop/greedy/ticket/other");
    assert!(counter(&router, "drop_control_busy") > 0);
}
