//! Strategies by prefix, hints, and the local fields.

use std::num::NonZeroU64;

use cairn_tables::{Counter, FaceId, Strategy};
use cairn_wire::{InterestBuilder, LpFields, NackReason, Nonce};

use crate::tests::network::*;

const ADAPTIVE: Strategy = Strategy::Adaptive { probe_ms: 100, max_timeouts: 3 };

/// `/s` has the strategy, and the next hops 7, 8 and 9 in order of cost.
fn three_ways(strategy: Strategy) -> Network {
    let mut net = Network::new(1, |_| {});
    (7..=9).for_each(|face| net.route(0, "/", face, face));
    net.settings(ORDINARY_STORE, &[("/s", strategy), ("/s/plain", Strategy::BestRoute)]);
    net
}

#[test]
fn multicast_asks_everyone_else_and_the_longest_prefix_chooses() {
    let mut net = three_ways(Strategy::Multicast);
    assert_eq!(net.send(1, &interest("/s/plain/a", 1)), "I 7 /s/plain/a");
    assert_eq!(net.send(8, &interest("/s/a", 1)), "I 7 /s/a, I 9 /s/a");
    // A second member of a sync group asks the same, and the first must hear of it.
    assert_eq!(net.send(7, &interest("/s/a", 2)), "I 8 /s/a");
    assert!(net.nack(9, &interest("/s/a", 1), NackReason::NoRoute).is_empty());
    assert_eq!(net.send(8, &data("/s/a")), "D 7 /s/a");
}

#[test]
fn multicast_waits_for_a_route_and_sends_no_nack() {
    let mut net = Network::new(1, |_| {});
    net.settings(ORDINARY_STORE, &[("/", Strategy::Multicast)]);
    assert_eq!(net.send(1, &interest("/sync", 1)), "");
    for face in [7, 8] {
        net.route(0, "/sync", face, 0);
        assert_eq!(brief(&net.wait(1)), format!("I {face} /sync"));
    }
}

#[test]
fn random_uses_each_next_hop_equally_and_fails_over() {
    let (mut net, mut uses) = (three_ways(Strategy::Random), [0_u32; 3]);
    for object in 0..900 {
        let first = net.send_at(0, 1, &interest(&format!("/s/{object}"), 1)).remove(0);
        let second = net.nack(first.face, &first.packet, NackReason::NoRoute).remove(0);
        assert_ne!(first.face, second.face);
        uses[first.face as usize - 7] += 1;
        net.send(second.face, &data(&first.name()));
    }
    assert!(uses.iter().all(|uses| uses.abs_diff(300) < 50), "{uses:?}");
}

/// Makes 100 requests of producers with these delays, and counts the last 50 by their first hop.
fn first_hops(net: &mut Network, phase: u32, delays: [Option<u64>; 3]) -> [u32; 3] {
    let mut uses = [0; 3];
    for object in 0..100 {
        let uri = format!("/s/{phase}/{object}");
        let asked = net.send_at(0, 1, &interest_with(&uri, 1, |interest| interest.lifetime_ms(60)));
        uses[asked[0].face as usize - 7] += u32::from(object >= 50);
        let answers =
            asked.iter().filter_map(|sent| Some((delays[sent.face as usize - 7]?, sent.face)));
        let (delay, face) = answers.min().unwrap_or((70, 1));
        net.wait(delay);
        if delay < 70 {
            net.send(face, &data(&uri));
        }
    }
    uses
}

#[test]
fn the_adaptive_strategy_follows_the_fastest_next_hop_that_answers() {
    let net = &mut three_ways(ADAPTIVE);
    assert_eq!(first_hops(net, 0, [Some(30), Some(20), Some(10)]), [0, 0, 50]);
    assert_eq!(first_hops(net, 1, [Some(30), Some(20), None]), [0, 50, 0]);
    assert_eq!(first_hops(net, 2, [Some(10), Some(20), None]), [50, 0, 0]);
    assert_eq!(first_hops(net, 3, [Some(40), Some(20), Some(15)]), [0, 0, 50]);
}

#[test]
fn a_hint_leads_to_its_region_and_is_taken_off_there() {
    let mut net = Network::new(2, |config| {
        config
            .regions
            .extend((config.router == cairn_tables::router_id("1")).then(|| name("/isp/east")));
    });
    net.route(0, "/isp", LINK + 1, 0);
    net.route(0, "/film", 8, 0);
    net.route(1, "/film", 9, 0);
    let hinted = |uri, hint| {
        InterestBuilder::new(name(uri).as_name()).hint(name(hint).as_name()).nonce(Nonce(1)).build()
    };
    let out = net.send_at(0, 1, &hinted("/film/1", "/isp"));
    assert_eq!((out[0].router, &out[0].packet), (1, &interest("/film/1", 1)));
    assert_eq!(net.send(1, &hinted("/unknown", "/isp/east")), "NoRoute 1 /unknown");
    assert_eq!(net.send(1, &hinted("/film/2", "/elsewhere")), "NoRoute 1 /film/2");
}

#[test]
fn local_fields_work_only_on_faces_that_have_them_on() {
    let mut net = Network::single(|_| {});
    let mut chosen = LpFields::default();
    chosen.next_hop = Some(FaceId(8).number());
    net.inject(0, 1, chosen, &interest("/a", 1));
    net.inject(0, WITH_LOCAL_FIELDS, chosen, &interest("/b", 1));
    assert_eq!(brief(&net.settle()), "I 8 /b");
    net.send(1, &interest("/a", 1));
    let source = |out: Vec<Sent>| out[0].fields.incoming_face.map(NonZeroU64::get);
    assert_eq!(source(net.send_at(0, 9, &data("/a"))), None);
    assert_eq!(source(net.send_at(0, 8, &data("/b"))), Some(8 + 255));
    assert_eq!(source(net.send_at(0, WITH_LOCAL_FIELDS, &interest("/a", 2))), Some(254));
}

#[test]
fn a_producer_can_keep_its_data_out_of_the_store() {
    let mut net = Network::single(|_| {});
    let mut fields = LpFields::default();
    fields.no_cache = true;
    net.send(1, &interest("/a", 1));
    net.inject(0, 9, fields, &data("/a"));
    assert_eq!((brief(&net.settle()).as_str(), net.count(0, Counter::Stored)), ("D 1 /a", 0));
}

#[test]
fn a_loop_after_an_answer_that_is_stale_at_once_is_a_duplicate() {
    let asked = |uri| interest_with(uri, 7, |it| it.must_be_fresh(true));
    let stale = |uri| cairn_wire::DataBuilder::new(name(uri).as_name(), &[]).build();
    for fast_path in [true, false] {
        let mut net = Network::single(|config| config.fast_path = fast_path);
        net.settings(ORDINARY_STORE, &[("/sync", Strategy::Multicast)]);
        for (uri, looped) in [("/a", "Duplicate 2 /a"), ("/sync", "")] {
            assert_eq!(net.send(1, &asked(uri)), format!("I 9 {uri}"));
            assert_eq!(net.send(9, &stale(uri)), format!("D 1 {uri}"));
            assert_eq!(net.send(2, &asked(uri)), looped);
        }
        assert_eq!(net.count(0, Counter::Looped), 2);
        net.wait(6000);
        assert_eq!(net.send(2, &asked("/a")), "I 9 /a");
    }
}

#[test]
fn answered_nonces_do_not_displace_those_of_expired_interests() {
    let mut net = Network::single(|_| {});
    let expiring = interest_with("/lost", 7, |it| it.lifetime_ms(10));
    net.send(1, &expiring);
    net.wait(20);
    for nonce in 0..5000 {
        let uri = format!("/{nonce}");
        net.send(1, &interest_with(&uri, nonce, |it| it.must_be_fresh(true)));
        net.send(9, &data(&uri));
    }
    assert_eq!(net.send(2, &expiring), "Duplicate 2 /lost");
}
