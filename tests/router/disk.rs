//! A router with twenty times its memory on the disk.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::process::Command;

use cairn_admin::{Client, DiskStatus};
use cairn_wire::{DataBuilder, Packet};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustix::process::Signal;

use crate::reload::{reload, rewrite};
use crate::sockets::{free_address, towards};
use crate::support::*;

const DISK: &str = "store = { capacity = 100, disk_path = 'disk', disk_bytes = '64MB' }\n";
const COUNT: usize = 2000;

pub fn packet(uri: &str) -> Vec<u8> {
    let seed = xxhash_rust::xxh3::xxh3_64(uri.as_bytes());
    let content = seed.to_le_bytes().repeat(seed as usize % 1000);
    DataBuilder::new(name(uri).as_name(), &content).build()
}

fn uri(at: usize) -> String {
    format!("/film/v=1/seg={at}")
}

/// Passes `count` packets through the router, from a producer that then leaves.
pub fn load(consumer: &App, producer: App, count: usize) {
    assert_eq!(producer.order("rib/register", "/film"), 200);
    for some in Vec::from_iter(0..count).chunks(20) {
        some.iter().for_each(|&at| consumer.put(&interest(&uri(at))));
        some.iter().for_each(|_| producer.put(&packet(&producer.next().name())));
        some.iter().for_each(|_| _ = consumer.next());
    }
    assert_eq!(producer.order("rib/unregister", "/film"), 200);
}

/// How many of them it answers. None may be wrong.
pub fn served(consumer: &App, count: usize) -> usize {
    let ask = |some: &[usize]| {
        some.iter().for_each(|&at| consumer.put(&interest(&uri(at))));
        let answers = some.iter().map(|_| consumer.next()).filter(|it| it.fields.nack.is_none());
        answers.inspect(|it| assert!(it.packet == packet(&it.name()), "{}", it.name())).count()
    };
    Vec::from_iter(0..count).chunks(50).map(ask).sum()
}

fn disk(router: &RouterProcess) -> DiskStatus {
    eventually("its index is rebuilt", || {
        router.client().status().ok()?.store.disk.filter(|it| !it.loading)
    })
}

fn loaded(keys: &str) -> RouterProcess {
    let router = start(&format!("{DISK}{keys}"), None);
    load(&App::connect(&router), App::connect(&router), COUNT);
    router
}

fn start_again(router: &mut RouterProcess) -> App {
    router.restart(CAIRN.as_ref(), None).unwrap();
    router.ready().unwrap();
    disk(router);
    App::connect(router)
}

#[test]
fn all_is_served_without_the_producer_also_after_a_stop_and_with_other_workers() {
    let mut router = loaded("");
    assert_eq!(served(&App::connect(&router), COUNT), COUNT);
    let now = router.client().status().unwrap();
    assert!(now.store.hits == COUNT as u64 && disk(&router).hits >= 1900, "{:?}", now.store);
    assert!(
        printed(command(&router, &["metrics"])).contains("cairn_disk_stored{worker=\"disk\"} ")
    );
    rewrite(&router, &format!("{DISK}{}", Rig::workers(3)));
    assert_eq!(served(&start_again(&mut router), COUNT), COUNT);
    let refusal = reload(&router, &format!("{}{}", DISK.replace("64", "65"), Rig::workers(3)));
    assert!(String::from_utf8_lossy(&refusal.stderr).contains("`store.disk_bytes`"), "{refusal:?}");
}

#[test]
fn a_kill_loses_only_what_was_in_memory_and_damage_only_what_it_hits() {
    let mut router = loaded(&Rig::workers(2));
    eventually("all is written", || {
        let counters = router.client().status().ok()?.counters;
        let is_all = counters["disk_stored"] == counters["evicted"];
        (is_all && counters["disk_written_bytes"] + 1000 > counters["disk_bytes"]).then_some(())
    });
    let on_disk = disk(&router).entries as usize;
    signal(router.pid(), Signal::KILL);
    assert_eq!((served(&start_again(&mut router), COUNT), on_disk >= COUNT - 101), (on_disk, true));

    router.ask_to_stop();
    router.child().wait().unwrap();
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for entry in fs::read_dir(router.path("disk")).unwrap() {
        let file = File::options().write(true).open(entry.unwrap().path()).unwrap();
        for _ in 0..10 {
            let at = random.random_range(0..file.metadata().unwrap().len());
            file.write_all_at(&random.random::<[u8; 8]>(), at).unwrap();
        }
    }
    let left = served(&start_again(&mut router), COUNT);
    assert!((on_disk - 110..on_disk).contains(&left), "{left}");
    eventually("it is told", || router.log().contains("damage on the disk").then_some(()));
}

#[test]
fn a_restart_keeps_both_tiers_and_an_erasure_takes_each_packet_once_and_for_good() {
    let mut router = loaded("");
    let consumer = App::connect(&router);
    // Half of the memory's packets no longer fit there.
    rewrite(&router, &DISK.replace("100", "50"));
    printed(command(&router, &["restart"]));
    disk(&router);
    assert_eq!(served(&consumer, COUNT), COUNT);
    let erase = |args: &[&str]| {
        json(command(&router, &[&["cache", "erase", "--json"], args].concat()))["erased"].clone()
    };
    assert_eq!(erase(&["/film", "--count", "300"]), 300);
    assert_eq!(served(&consumer, COUNT), COUNT - 300);
    assert_eq!(erase(&["/film"]), COUNT - 300);
    signal(router.pid(), Signal::KILL);
    assert_eq!(served(&start_again(&mut router), COUNT), 0);
}

#[test]
fn get_finds_a_file_that_is_only_on_the_disk() {
    let mut router = start(DISK, None);
    let bytes = Vec::from_iter((0..8_000_000_u32).map(|at| (at % 251) as u8));
    let [file, copy] = ["file", "copy"].map(|it| router.path(it).display().to_string());
    fs::write(&file, &bytes).unwrap();
    let producer = Background::cairn(&router, &["put", "/file", &file, "--freshness", "1h"]);
    await_route(&router, "/file");
    printed(command(&router, &["get", "/file", &copy]));
    drop(producer);
    start_again(&mut router);
    fs::remove_file(&copy).unwrap();
    let missing = command(&router, &["get", "/file", &copy]);
    let complaint = String::from_utf8_lossy(&missing.stderr);
    let version = complaint
        .split(['`', ' ', ':'])
        .find(|word| word.starts_with("/file/v="))
        .expect(&complaint);
    printed(command(&router, &["get", version, &copy]));
    assert!(fs::read(&copy).unwrap() == bytes);
}

#[test]
fn a_plan_larger_than_memory_is_pinned_and_outlasts_a_flood_and_a_stop() {
    let ((producer, origin), small) = (udp_host(), DISK.replace("64MB", "4MiB"));
    let mut router =
        start(&format!("name = 'r'\n{small}{}", towards(format_args!("udp://{origin}"))), None);
    let install = |router: &RouterProcess, chunks: u64| {
        let plan = format!(r#"{{"placement": {{"r": {{"/pin": {chunks}}}}}}}"#);
        fs::write(router.path("p.json"), plan).unwrap();
        printed(command(router, &["install", router.path("p.json").to_str().unwrap()]));
    };
    let await_pins = |router: &RouterProcess, chunks: u64, producer: Option<&UdpHost>| {
        eventually("the plan is pinned", || {
            while let Some((host, asked)) =
                producer.and_then(|it| Some((it, it.next_within(PATIENCE / 1000)?)))
            {
                let Packet::Interest(interest) = asked.parse() else { continue };
                let uri = if interest.can_be_prefix() { "/pin/seg=0".into() } else { asked.name() };
                host.answer(&asked, &data(&uri));
            }
            let now = router.client().status().ok()?;
            (now.store.pinned == chunks && now.plan?.fetched == chunks).then_some(())
        })
    };
    install(&router, 600);
    await_pins(&router, 600, Some(&producer));
    assert_eq!(disk(&router).pinned, 550);
    load(&App::connect(&router), App::connect(&router), 3 * COUNT);
    let consumer = start_again(&mut router);
    (0..600).for_each(|at| consumer.fetch_stored(&format!("/pin/seg={at}")));
    install(&router, 200);
    await_pins(&router, 200, Some(&producer));
}

#[test]
fn a_neighbour_finds_what_is_on_the_disk() {
    let [at_a, at_b] = [(); 2].map(|()| free_address());
    let keys = |own, other, store: &str| {
        let store = store.replace("capacity", "strategy = 'nbsa', refresh_ms = 50, capacity");
        format!(
            "name = '{own}'\n{store}listen.udp = ['{own}']\n[[face]]\nname = 'side'\nuri = 'udp://{other}'\npeer = true\n"
        )
    };
    let a = start(&keys(at_a, at_b, "store = { capacity = 100 }\n"), None);
    let b = start(&keys(at_b, at_a, DISK), None);
    load(&App::connect(&b), App::connect(&b), 1500);
    let consumer = App::connect(&a);
    eventually("all are found", || (served(&consumer, 1500) == 1500).then_some(()));
}

#[test]
fn a_controller_is_offered_the_disk_and_pins_more_than_memory_holds() {
    let keys = tempfile::tempdir().unwrap();
    printed(cairn(&keys, &["key", "controller"]));
    printed(cairn(&keys, &["key", "router", "r"]));
    let [anchor, key] = ["controller.cert", "r.key"].map(|it| keys.path().join(it));
    let store = DISK.replace("100", "10").replace("64MB", "10GB");
    let (producer, origin) = udp_host();
    let control = format!("control = {{ anchor = {anchor:?}, key = {key:?} }}\n");
    let router = start(
        &format!("name = 'r'\n{store}{control}{}", towards(format_args!("udp://{origin}"))),
        None,
    );
    let consumer = App::connect(&router);
    (0..60).for_each(|at| consumer.fetch(&producer, &format!("/{at}/seg=0")));
    (0..600).for_each(|at| consumer.fetch_stored(&format!("/{}/seg=0", at % 60)));
    let config = router.path("router.toml");
    printed(cairn(
        &keys,
        &["controller", "--once", "--key", "controller.key", "--config", config.to_str().unwrap()],
    ));
    assert_eq!(router.client().status().unwrap().plan.unwrap().chunks, 60);
}

#[test]
fn a_full_disk_is_reported_and_the_router_carries_on() {
    needs_root!();
    let config = format!("socket = 'nfd.sock'\nrun_dir = 'run'\nstate_dir = 'state'\n{DISK}");
    let folder = folder_with("router.toml", config);
    let script =
        "mkdir disk && mount -t tmpfs -o size=2m none disk && exec $0 run router.toml 2>log";
    let mut run = Command::new("unshare");
    let _router = Background(
        run.args(["-m", "sh", "-c", script, CAIRN]).current_dir(&folder).spawn().unwrap(),
    );
    let client = Client::new(&folder.path().join("run"));
    eventually("it runs", || client.status().ok());
    let connect =
        || App(std::os::unix::net::UnixStream::connect(folder.path().join("nfd.sock")).unwrap());
    load(&connect(), connect(), COUNT);
    let now = eventually("it fails", || {
        client.status().ok().filter(|it| it.counters["disk_unwritten"] > 1000)
    });
    assert!(now.counters["disk_errors"] > 0 && now.counters["disk_fault"] > 0);
    assert!((300..900).contains(&served(&connect(), COUNT)));
    assert!(
        printed(cairn(&folder, &["status", "--config", "router.toml"]))
            .contains("FAILING: No space left")
    );
    let log = fs::read_to_string(folder.path().join("log")).unwrap();
    assert!(
        log.contains("has room for only") && log.contains("the disk cannot be written"),
        "{log}"
    );
}

#[test]
fn a_disk_tier_that_cannot_be_right_is_refused_with_its_line() {
    let router = start(DISK, None);
    let taken = format!("disk_path = {:?}\ndisk_bytes = 9_000_000", router.path("disk"));
    for (keys, complaint) in [
        ("disk_path = 'd'", ":5: the disk tier needs a size"),
        ("disk_bytes = '1GB'", ":5: `disk_bytes` needs a `disk_path`"),
        ("disk_path = 'd'\ndisk_bytes = 500", ":6: 500 is out of range"),
        ("disk_path = 7\ndisk_bytes = '1GB'", ":5: this is no path"),
        ("disk_path = 'r.toml'\ndisk_bytes = '1GB'", "r.toml is not a folder"),
        (&taken, "another router is using"),
    ] {
        let folder = folder_with(
            "r.toml",
            format!("socket = 's'\nrun_dir = 'r'\nstate_dir = 't'\n[store]\n{keys}"),
        );
        let refusal = cairn(&folder, &["run", "r.toml"]);
        assert_eq!(refusal.status.code(), Some(2));
        assert!(String::from_utf8_lossy(&refusal.stderr).contains(complaint), "{refusal:?}");
    }
}
