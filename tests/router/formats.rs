//! What earlier releases have written still opens, and what later ones write is left alone.
//!
//! Never change a fixture. A new version of a format gets a new one beside it.

use std::path::{Path, PathBuf};

use cairn_coding::{Circuits, Coefficients};
use cairn_plan::Plan;
use cairn_tables::greedy::{Hop, Key as FlatKey, MobilityEntry};
use cairn_tables::*;
use cairn_trust::{Certificate, Key};
use cairn_wire::RouterId;

use crate::support::*;

fn fixture(path: &str) -> PathBuf {
    Path::new(ROOT).join("tests/fixtures").join(path)
}

fn text(path: &str) -> String {
    std::fs::read_to_string(fixture(path)).unwrap()
}

fn table_files() -> Vec<Vec<u8>> {
    let files = std::fs::read_dir(fixture("tables/version-1")).unwrap();
    Vec::from_iter(files.map(|file| std::fs::read(file.unwrap().path()).unwrap()))
}

#[test]
fn every_shared_table_of_version_1_opens_whole() {
    let images =
        Vec::from_iter(table_files().into_iter().map(|it| Snapshot::from_bytes(it).unwrap()));
    assert_eq!(images.len(), 9);
    let mapped = images.iter().map(|image| Snapshot::map(&image.seal().unwrap()).unwrap());
    let hasher = NameHasher::new(1);
    let tables = Tables::empty(hasher).with(mapped).unwrap();
    let look_up = |uri: &str| {
        let (name, mut prefixes) = (name(uri), Prefixes::new(hasher));
        let name = name.as_name();
        prefixes.fill(name);
        let hops = tables.fib_entry(name, &prefixes).into_iter().flat_map(|it| it.next_hops());
        (
            Vec::from_iter(hops.map(|hop| (hop.face.0, hop.cost))),
            tables.holder(name, &prefixes),
            tables.strategy(name, &prefixes),
            tables.mobility_entry(name, &prefixes),
        )
    };

    // The changes add `/news`, and hide `/film/old`.
    let film = vec![(2, 5), (3, 10)];
    assert_eq!(["/film", "/film/old"].map(|it| look_up(it).0), [film.clone(), film]);
    assert_eq!(["/news/1", "/other"].map(|it| look_up(it).0), [vec![(4, 0)], vec![(1, 100)]]);

    let holders = [0, 2, 5, 9].map(|chunk| look_up(&format!("/film/v=1/seg={chunk}")).1);
    let other = Holder::Router(RouterId(7));
    assert_eq!(holders, [Some(Holder::Here), Some(other), Some(Holder::Coded), None]);
    assert_eq!(tables.fill(), Fill { round: 3, complete: true });
    let towards = [7, 8, 9].map(|router| tables.face_towards(RouterId(router)));
    assert_eq!(towards, [Some(FaceId(2)), Some(FaceId(3)), None]);
    assert_eq!([0, u64::MAX].map(|it| tables.member_for(it)), [8, 9].map(|it| Some(RouterId(it))));

    let adaptive = Strategy::Adaptive { probe_ms: 500, max_timeouts: 2 };
    let strategies = ["/chat/a", "/news", "/dice", "/film"].map(|it| look_up(it).2);
    assert_eq!(strategies, [Strategy::Multicast, adaptive, Strategy::Random, Strategy::BestRoute]);
    let store = StoreSettings { capacity: 8, admit: true, serve: false };
    assert_eq!(tables.store_settings(), Some(store));

    let trails = ["ann", "bob", "cy", "di"].map(|it| look_up(&format!("/greedy/{it}/x")).3);
    let (peer, producer) = (MobilityEntry::Peer(FaceId(2)), MobilityEntry::Producer(FaceId(4), 6));
    assert_eq!(trails, [peer, producer, MobilityEntry::Routes, MobilityEntry::Gone].map(Some));

    // This router is the root, and its two children are behind faces 2 and 3.
    let here = tables.neighbour_table().unwrap();
    let ways = std::collections::BTreeMap::from_iter((0..100).map(|flat| {
        let key = FlatKey::of(name(&format!("/greedy/{flat}")).as_name());
        let (host, address) = tables.host_of(key).unwrap();
        (host, here.next_hop(address, key, |_| true))
    }));
    let expected = [(0, Hop::Here), (1, Hop::Via(FaceId(2))), (2, Hop::Via(FaceId(3)))];
    assert_eq!((here.version(), ways), (11, expected.into()));
}

#[test]
fn a_shared_table_of_a_later_version_is_refused_as_that() {
    for mut bytes in table_files() {
        bytes[16] = 2;
        let checksum = xxhash_rust::xxh3::xxh3_64(&bytes[16..]);
        bytes[8..16].copy_from_slice(&checksum.to_le_bytes());
        let error = Snapshot::from_bytes(bytes).unwrap_err().to_string();
        assert!(error.contains("version 2, and this release reads version 1"), "{error}");
    }
}

#[test]
fn plans_of_version_1_lose_no_field() {
    /// Whole numbers may be written with or without a fraction.
    fn plain(value: serde_json::Value) -> serde_json::Value {
        use serde_json::Value::{Array, Number, Object};
        match value {
            Number(number) => number.as_f64().into(),
            Array(items) => items.into_iter().map(plain).collect(),
            Object(fields) => fields.into_iter().map(|(key, it)| (key, plain(it))).collect(),
            other => other,
        }
    }
    for file in ["plan/version-1.json", "plan/coded-version-1.json"] {
        let read = serde_json::to_value(Plan::read(&fixture(file)).unwrap()).unwrap();
        assert_eq!(plain(read), plain(serde_json::from_str(&text(file)).unwrap()));
    }
}

#[test]
fn a_coded_plan_of_version_1_gives_the_papers_ring() {
    let plan = Plan::read(&fixture("plan/coded-version-1.json")).unwrap();
    let circuits = Circuits::new(&plan, Coefficients::Chosen).unwrap();
    let part = |router| circuits.assignment(router, &mut plan.assignment(router).unwrap());
    for (holder, client) in [("v2", "v1"), ("v3", "v6"), ("v5", "v4")] {
        assert_eq!(part(holder).held(), [("/film".into(), 1)]);
        assert_eq!(Vec::from_iter(part(client).decoded()), [("/film", 0..2)]);
    }
}

#[test]
fn keys_and_certificates_open_and_are_never_overwritten() {
    let anchor = Certificate::from_file(text("keys/controller.cert").as_bytes()).unwrap();
    assert_eq!(anchor.to_text(), text("keys/controller.cert"));
    for (file, identity) in [("keys/controller.key", "/cairn"), ("keys/a.key", "/cairn/router/a")] {
        let key = Key::from_text(&text(file)).unwrap();
        assert_eq!((key.certificate().identity(), key.to_text()), (&name(identity), text(file)));
        assert!(anchor.is_named_by(key.certificate().signature().unwrap().key.unwrap()));
    }
    let later = text("keys/controller.key").replace("PRIVATE KEY", "LATER KEY");
    let folder = folder_with("controller.key", &later);
    for (args, why) in [
        (&["key", "router", "a", "--issuer", "controller.key"][..], "this is not a key"),
        (&["key", "controller"], "exists already"),
    ] {
        let output = cairn(&folder, args);
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && said.contains(why), "{output:?}");
    }
    assert_eq!(std::fs::read_to_string(folder.path().join("controller.key")).unwrap(), later);
}

#[test]
fn a_router_takes_up_state_of_version_1_and_leaves_a_later_one_alone() {
    let mut router = start("name = 'v2'", None);
    let (saved, share) = (router.path("state/plan.json"), text("state/version-1/plan.json"));
    std::fs::write(&saved, &share).unwrap();
    router.restart(CAIRN.as_ref(), None).unwrap();
    router.ready().unwrap();
    assert_eq!(status(&router)["plan"]["chunks"], 3);

    let later = share.replace("\"version\":1", "\"version\":2");
    std::fs::write(&saved, &later).unwrap();
    router.restart(CAIRN.as_ref(), None).unwrap();
    router.ready().unwrap();
    assert!(status(&router)["plan"].is_null());
    let why = "plan.json has format 2, and this Cairn reads format 1";
    eventually("the log says why", || router.log().contains(why).then_some(()));
    let plan = fixture("plan/coded-version-1.json");
    let install = || command(&router, &["install", plan.to_str().unwrap()]);
    let refusal = install();
    assert_eq!(refusal.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&refusal.stderr).contains(why), "{refusal:?}");
    assert_eq!(std::fs::read_to_string(&saved).unwrap(), later);

    std::fs::remove_file(&saved).unwrap();
    printed(install());
}
