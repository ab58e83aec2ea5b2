use cairn_tables::{Counter, StoreSettings};
use cairn_wire::{Data, DataBuilder};

use crate::tests::network::*;

#[test]
fn must_be_fresh_passes_over_a_stale_packet_and_renews_it() {
    let mut net = Network::single(|_| {});
    let fresh = |nonce| interest_with("/a", nonce, |interest| interest.must_be_fresh(true));
    net.fetch(0, 1, "/a");
    net.wait(999);
    assert_eq!(net.send(1, &fresh(1)), "D 1 /a");
    net.wait(1);
    assert!(!net.fetch(0, 1, "/a"));
    assert_eq!(net.send(1, &fresh(2)), "I 9 /a");
    let never_fresh = DataBuilder::new(name("/a").as_name(), b"newer").build();
    assert_eq!(net.send(9, &never_fresh), "D 1 /a");
    assert_eq!(net.send_at(0, 1, &interest("/a", 3))[0].packet, never_fresh);
    assert_eq!(net.send(1, &fresh(4)), "I 9 /a");
}

#[test]
fn an_implicit_digest_matches_only_its_own_packet() {
    let mut net = Network::single(|config| config.steering.workers = 3);
    let full = name("/a").with_digest(&Data::parse(&data("/a")).unwrap().digest()).to_string();
    let other = name("/a").with_digest(&[7; 32]).to_string();
    net.send(1, &interest(&full, 1));
    net.send(2, &interest(&other, 2));
    assert_eq!(net.send(9, &data("/a")), "D 1 /a");
    assert_eq!(net.send(3, &interest(&full, 3)), "D 3 /a");
    assert_eq!(net.send(3, &interest(&other, 4)), "");
}

#[test]
fn can_be_prefix_finds_names_of_any_depth() {
    let mut net = Network::single(|config| config.steering.workers = 2);
    net.fetch(0, 1, &"/c".repeat(40));
    for depth in 1..=40 {
        let prefix = interest_with(&"/c".repeat(depth), 1, |interest| interest.can_be_prefix(true));
        assert_eq!(net.send_at(0, 1, &prefix)[0].packet, data(&"/c".repeat(40)));
    }
    let stray = "/c".repeat(35) + "/d";
    let out = net.send(1, &interest_with(&stray, 1, |interest| interest.can_be_prefix(true)));
    assert_eq!(out, format!("I 9 {stray}"));
}

#[test]
fn the_byte_limit_holds_and_the_newest_packet_stays() {
    let mut net = Network::single(|config| config.store_bytes = Some(256 << 10));
    for object in 0..600 {
        let uri = format!("/{object}/{}", "x".repeat([1000, 3000][object / 300]));
        assert!(net.fetch(0, 1, &uri) && !net.fetch(0, 1, &uri));
        assert!(net.count(0, Counter::StoredBytes) <= 256 << 10);
    }
    assert!(net.count(0, Counter::StoredBytes) > 200 << 10);
}

#[test]
fn a_store_of_no_capacity_still_forwards() {
    let mut net = Network::single(|config| config.store_capacity = 0);
    assert!(net.fetch(0, 1, "/a") && net.fetch(0, 1, "/a"));
}

#[test]
fn capacity_and_switches_change_while_it_runs() {
    let mut net = Network::single(|config| {
        (config.steering.workers, config.store_capacity, config.store_max_capacity) = (2, 10, 1000);
    });
    for (capacity, stored) in [(5000, 1000), (4, 4)] {
        net.settings(StoreSettings { capacity, ..ORDINARY_STORE }, &[]);
        (0..1200).for_each(|object| _ = net.fetch(0, 1, &format!("/{capacity}/{object}")));
        net.wait(0);
        assert_eq!(net.count(0, Counter::Stored), stored);
    }
    net.settings(StoreSettings { admit: false, ..ORDINARY_STORE }, &[]);
    assert_eq!(["/4/1199", "/new", "/new"].map(|uri| net.fetch(0, 1, uri)), [false, true, true]);
    net.settings(StoreSettings { serve: false, ..ORDINARY_STORE }, &[]);
    assert!(net.fetch(0, 1, "/4/1199"));
}

#[test]
fn erasing_takes_exactly_what_was_asked_from_all_workers() {
    let mut net =
        Network::single(|config| (config.steering.workers, config.store_capacity) = (2, 4000));
    (0..3000)
        .for_each(|object| _ = net.fetch(0, 1, &format!("/{}/{object}", ["a", "ab"][object % 2])));
    assert_eq!(
        [("/a", 1000), ("/a", 1000), ("/a", 1)].map(|(prefix, most)| net.erase(prefix, most)),
        [1000, 500, 0]
    );
    assert!(net.fetch(0, 1, "/a/0") && !net.fetch(0, 1, "/ab/1"));
    assert_eq!((net.erase("/", u64::MAX), net.count(0, Counter::Stored)), (1501, 0));
}
