//! Floods against a PIT of 256 slots.

use cairn_tables::{Counter, FaceId, StoreSettings, Strategy};
use cairn_wire::NackReason;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::tests::network::*;

const HOUR: u64 = 3_600_000;
const QUIET: u32 = 1;

fn lasting(uri: &str, nonce: u32) -> Vec<u8> {
    interest_with(uri, nonce, |interest| interest.lifetime_ms(HOUR))
}

/// How many of `count` Interests are not refused.
fn flood(net: &mut Network, face: u32, stem: &str, count: u32) -> usize {
    let refusal = format!("Congestion {face} ");
    let mut ask = |at| net.send(face, &lasting(&format!("{stem}/{at}"), face));
    (0..count).filter(|&at| !ask(at).contains(&refusal)).count()
}

/// The face has ten Interests pending at once, and gets all their Data.
fn assert_served(net: &mut Network, face: u32) {
    let stem = format!("/quiet/{}", net.count(0, Counter::Packets));
    assert_eq!(flood(net, face, &stem, 10), 10);
    for uri in (0..10).map(|at| format!("{stem}/{at}")) {
        assert_eq!(net.send(9, &data(&uri)), format!("D {face} {uri}"));
    }
}

#[test]
fn a_lone_face_gets_four_fifths_and_a_peer_nearly_all() {
    let mut net = Network::single(|_| {});
    assert_eq!(flood(&mut net, 2, "/a", 300), 205);
    assert_served(&mut net, QUIET);
    assert_eq!(net.count(0, Counter::Displaced), 0);
    net.wait(HOUR + 10);
    assert_eq!(net.count(0, Counter::PendingPlaces), 0);
    net.kill(1);
    (0..300).for_each(|at| _ = net.send(LINK + 1, &lasting(&format!("/b/{at}"), 1)));
    assert_eq!(net.count(0, Counter::Pending), 249);
}

#[test]
fn a_flood_leaves_room_at_the_next_routers_too() {
    let mut net = Network::line(3, "all", |_, _| {});
    flood(&mut net, 2, "/a", 300);
    assert_eq!(net.counts(Counter::Pending), [205; 3]);
    assert!(net.fetch(0, QUIET, "/b"));
}

#[test]
fn faces_that_flood_one_after_another_do_not_starve_a_quiet_one() {
    let long = format!("/{}", "n".repeat(8000));
    // Own names, the same names, and names that use up the memory for Interests.
    for stem in [None, Some("/same"), Some(&*long)] {
        let mut net = Network::single(|config| config.pending_capacity = 2048);
        for face in 10..22 {
            let count = if stem == Some(&*long) { 100 } else { 900 };
            flood(&mut net, face, stem.unwrap_or(&format!("/{face}")), count);
            net.wait(200);
            assert_served(&mut net, QUIET);
            assert_served(&mut net, FaceId::CONTROL.0);
        }
        assert!(net.count(0, Counter::Displaced) > 0);
        net.wait(HOUR + 10);
        assert_eq!(net.count(0, Counter::PendingPlaces), 0);
    }
}

#[test]
fn whoever_is_displaced_gets_a_nack_and_the_control_process_never_is() {
    let mut net = Network::single(|_| {});
    assert_eq!(flood(&mut net, FaceId::CONTROL.0, "/own", 100), 100);
    flood(&mut net, 2, "/2", 200);
    let seen: String = (0..200).map(|at| net.send(3, &lasting(&format!("/3/{at}"), 3))).collect();
    let told = seen.matches("Congestion 2 /2/").count() as u64;
    assert!(told > 30 && told == net.count(0, Counter::Displaced), "{told}");
    for uri in (0..100).map(|at| format!("/own/{at}")) {
        assert_eq!(net.send(9, &data(&uri)), format!("D 0 {uri}"));
    }
}

#[test]
fn what_a_face_that_has_ended_has_left_gives_way() {
    let mut net = Network::single(|_| {});
    flood(&mut net, 2, "/a", 300);
    net.end_face(2);
    assert!(flood(&mut net, 3, "/b", 300) > 100);
}

#[test]
fn a_multicast_flood_pays_for_its_upstreams() {
    let mut net = Network::single(|_| {});
    (20..30).for_each(|face| net.route(0, "/", face, 1));
    net.settings(ORDINARY_STORE, &[("/", Strategy::Multicast)]);
    assert_eq!(flood(&mut net, 2, "/a", 300), 19);
    assert_eq!(net.send(QUIET, &interest("/b", 1)).matches("I ").count(), 11);
}

#[test]
fn a_flood_of_one_names_variants_does_not_block_that_name() {
    let mut net = Network::single(|_| {});
    for at in 0..40 {
        net.send(2, &lasting(&name("/a").with_digest(&[at; 32]).to_string(), 1));
    }
    assert_eq!(net.count(0, Counter::Pending), 32);
    assert!(net.send(QUIET, &interest("/a", 2)).ends_with("I 9 /a"));
    assert_eq!(net.send(9, &data("/a")), "D 1 /a");
}

#[test]
fn a_face_gets_ten_thousand_congestion_nacks_a_second() {
    let mut net = Network::single(|_| {});
    assert_eq!(2000 - flood(&mut net, 2, "/a", 2000), 1000);
    net.wait(10);
    assert_eq!(500 - flood(&mut net, 2, "/b", 500), 100);
    assert_eq!(net.count(0, Counter::NacksWithheld), net.count(0, Counter::PendingFull) - 1100);
}

#[test]
fn every_place_comes_back_whatever_happens() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut net =
        Network::single(|config| (config.pending_capacity, config.store_capacity) = (64, 0));
    (20..23).for_each(|face| net.route(0, "/", face, 1));
    net.settings(StoreSettings { capacity: 0, ..ORDINARY_STORE }, &[("/0", Strategy::Multicast)]);
    for step in 0..20_000 {
        let padding = "n".repeat([1, 1, 1500][random.random_range(0..3)]);
        let uri =
            format!("/{}/{}/{padding}", random.random_range(0..2), random.random_range(0..30));
        match random.random_range(0..10) {
            0 => _ = net.send(9, &data(&uri)),
            1 => _ = net.wait(random.random_range(0..100)),
            kind => {
                let face = [1, 2, 3, 4, 20][random.random_range(0..5)];
                let sent = net.send_at(0, face, &interest(&uri, step));
                for asked in sent.iter().filter(|it| kind == 2 && it.fields.nack.is_none()) {
                    net.nack(asked.face, &asked.packet, NackReason::NoRoute);
                }
            }
        }
        assert!(net.count(0, Counter::Pending) <= net.count(0, Counter::PendingPlaces));
    }
    assert!(net.count(0, Counter::Displaced) > 100);
    net.wait(5000);
    assert_eq!(net.count(0, Counter::PendingPlaces), 0);
    assert_eq!(flood(&mut net, 1, "/a", 100), 52);
}
