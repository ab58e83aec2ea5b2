//! Stores that outlast their engines.

use std::collections::BTreeSet;
use std::fs::File;
use std::os::unix::fs::FileExt;

use cairn_tables::{Counter, fixed_file};
use cairn_wire::Data;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::tests::network::*;
use crate::{Engine, EngineConfig, StoreMemory};

fn resume(net: &mut Network, file: &File, edit: impl Fn(&mut EngineConfig)) {
    let router = &mut net.routers[0];
    router.engines.clear();
    edit(&mut router.config);
    let (memory, _) = StoreMemory::resume(file.try_clone().unwrap(), &router.config).unwrap();
    router.engines = Engine::in_memory(&router.config, Some(memory)).unwrap();
}

fn router(workers: u32) -> (Network, File) {
    let mut net = Network::single(|it| (it.steering.workers, it.store_capacity) = (workers, 300));
    let file = StoreMemory::create(&net.routers[0].config).unwrap();
    resume(&mut net, &file, |_| {});
    (net, file)
}

/// Names, and so packets, of many sizes.
fn churn(net: &mut Network, random: &mut Xoshiro256PlusPlus, count: usize) {
    for _ in 0..count {
        let len = 1 << random.random_range(0..12);
        net.fetch(0, 1, &format!("/{}/{}", random.random_range(0..99), "x".repeat(len)));
    }
}

fn packets(net: &Network) -> BTreeSet<Vec<u8>> {
    net.routers[0].engines.iter().flat_map(Engine::stored).map(Vec::from).collect()
}

#[test]
fn the_next_engines_have_every_packet_and_carry_on_in_the_same_memory() {
    let ((mut net, file), mut random) = (router(3), Xoshiro256PlusPlus::seed_from_u64(1));
    for life in 0..12 {
        churn(&mut net, &mut random, 400);
        net.erase(&format!("/{life}"), u64::MAX);
        let before = (packets(&net), net.count(0, Counter::StoredBytes));
        resume(&mut net, &file, |config| config.store_capacity += 10);
        assert_eq!((packets(&net), net.count(0, Counter::StoredBytes)), before);
        assert!(net.stored().iter().all(|name| !net.fetch(0, 1, &name.to_string())));
    }
    let first = net.stored().into_iter().min().unwrap();
    let prefix = first.as_name().first(1).to_string();
    let fresh =
        |nonce| interest_with(&prefix, nonce, |it| it.can_be_prefix(true).must_be_fresh(true));
    assert_eq!(net.send(1, &fresh(1)), format!("D 1 {first}"));
    net.wait(1000);
    assert_eq!(net.send(1, &fresh(2)), format!("I 9 {prefix}"));
}

#[test]
fn engines_with_other_settings_adopt_the_packets() {
    let (mut net, file) = router(3);
    churn(&mut net, &mut Xoshiro256PlusPlus::seed_from_u64(2), 200);
    let (before, mut next) = (packets(&net), Network::single(|it| it.steering.workers = 2));
    drop(net);
    assert!(!StoreMemory::fits(&file, &next.routers[0].config));
    StoreMemory::open(file)
        .unwrap()
        .packets()
        .for_each(|it| Engine::adopt(&mut next.routers[0].engines, it));
    assert_eq!(packets(&next), before);
    assert!(next.stored().iter().all(|name| !next.fetch(0, 1, &name.to_string())));
}

#[test]
fn entries_that_make_no_sense_harm_no_other_packet() {
    for seed in 0..20 {
        let ((mut net, file), mut random) = (router(1), Xoshiro256PlusPlus::seed_from_u64(seed));
        churn(&mut net, &mut random, 400);
        for _ in 0..30 {
            let at = (2 << 20) + random.random_range(0..300 * 32);
            file.write_all_at(&[random.random()], at).unwrap();
        }
        resume(&mut net, &file, |_| {});
        assert_eq!(net.erase("/", u64::MAX) > 200, net.stored().is_empty());
        churn(&mut net, &mut random, 800);
    }
}

#[test]
fn the_fixture_of_version_1_opens_whole() {
    let file = fixed_file("fixture", 1 << 40).unwrap();
    let parts: [(&[u8], _); 3] = [
        (include_bytes!("../../../../tests/fixtures/handover/version-1/store-header.bin"), 0),
        (
            include_bytes!("../../../../tests/fixtures/handover/version-1/store-entries.bin"),
            2 << 20,
        ),
        (include_bytes!("../../../../tests/fixtures/handover/version-1/store-pages.bin"), 1 << 32),
    ];
    parts.into_iter().for_each(|(bytes, at)| file.write_all_at(bytes, at).unwrap());
    let memory = StoreMemory::open(file).unwrap();
    let names = memory.packets().map(|it| Data::parse(it.packet).unwrap().name().to_string());
    assert_eq!(Vec::from_iter(names), [8, 9, 10].map(|it| format!("/p/ping/35503994{it:02}")));
}
