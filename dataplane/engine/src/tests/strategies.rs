//! Strategies by prefix, hints, and the local fields.

use std::num::NonZeroU64;

use cairn_tables::{Counter, FaceId, Strategy};
use cairn_wire::{InterestBuilder, LpFields, NackReason, Nonce};

use crate::Backoff;
use crate::tests::network::*;

const ADAPTIVE: Strategy = Strategy::Adaptive { probe_ms: 100, max_timeouts: 3 };
const ACCESS: Strategy = Strategy::Other([4, 0, 0, 0, 0, 0, 0]);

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
fn the_adaptive_strategy_forgets_after_the_lifetime_of_its_measurements() {
    for (lifetime_ms, idle_ms, first) in
        [(5000, 4999, 9), (5000, 5000, 7), (0, 299_999, 9), (0, 300_000, 7)]
    {
        let mut net = three_ways(Strategy::from_words([3, 1000, 3, lifetime_ms, 0, 0, 0]));
        assert_eq!(net.send(1, &interest("/s/a", 1)), "I 7 /s/a, I 9 /s/a");
        net.send(9, &data("/s/a"));
        net.wait(idle_ms);
        assert_eq!(net.send_at(0, 1, &interest("/s/c", 1))[0].face, first);
    }
}

fn with_backoff(strategy: Strategy, initial_ms: u32, max_ms: u32, multiplier: f32) -> Strategy {
    let mut words = strategy.words();
    words[4..].copy_from_slice(&Backoff { initial_ms, max_ms, multiplier }.words());
    Strategy::from_words(words)
}

/// A consumer asks every `step` ms until `end`, of two silent next hops. Gives each Interest that
/// leaves as `ms:face`.
fn retransmissions(strategy: Strategy, step: u32, end: u32) -> String {
    let mut net = Network::new(1, |_| {});
    (7..=8).for_each(|face| net.route(0, "/", face, face));
    net.settings(ORDINARY_STORE, &[("/s", strategy)]);
    // This one takes the first probe.
    net.send(1, &interest("/s/other", 0));
    let mut seen = Vec::new();
    for ms in (0..end).step_by(step as usize) {
        let out = net.send_at(0, 1, &interest("/s/a", ms));
        seen.extend(out.iter().map(|sent| format!("{ms}:{}", sent.face)));
        net.wait(step.into());
    }
    seen.join(" ")
}

/// The expected times are those of NFD, given the same Interests and parameters.
#[test]
fn retransmissions_are_suppressed_as_by_nfd() {
    let tuned = |strategy| retransmissions(with_backoff(strategy, 100, 330, 1.5), 40, 1200);
    assert_eq!(tuned(Strategy::BestRoute), "0:7 120:8 280:7 520:8 880:7");
    assert_eq!(
        tuned(Strategy::Multicast),
        "0:7 0:8 120:7 120:8 280:7 280:8 520:7 520:8 880:7 880:8"
    );
    assert_eq!(tuned(ADAPTIVE), "0:7 40:8 120:7 160:8 280:7 320:8 520:7 560:8 880:7 920:8");
    assert_eq!(retransmissions(ACCESS, 40, 300), "0:7 0:8 120:7 120:8 240:7 240:8");
    assert_eq!(retransmissions(Strategy::Random, 1, 5).split(' ').count(), 5);
}

#[test]
fn a_pause_grows_by_whole_milliseconds_up_to_its_limit() {
    let seen =
        |multiplier| retransmissions(with_backoff(Strategy::BestRoute, 10, 20, multiplier), 1, 45);
    assert_eq!(seen(1.09), "0:7 10:8 20:7 30:8 40:7");
    assert_eq!(seen(f32::MAX), "0:7 10:8 30:7");
}

#[test]
fn multicast_backs_off_for_each_upstream_alone() {
    let mut net = Network::single(|_| {});
    net.settings(ORDINARY_STORE, &[("/", Strategy::Multicast)]);
    for (nonce, pause) in [(1, 10), (2, 20), (3, 0)] {
        assert_eq!(net.send(1, &interest("/a", nonce)), "I 9 /a");
        net.wait(pause);
    }
    net.route(0, "/", 8, 0);
    assert_eq!(brief(&net.wait(0)), "I 8 /a");
    net.wait(10);
    assert_eq!(net.send(1, &interest("/a", 4)), "I 8 /a");
}

#[test]
fn best_route_with_parameters_keeps_the_fast_path() {
    let mut net = three_ways(with_backoff(Strategy::BestRoute, 20, 250, 2.0));
    net.fetch(0, 1, "/s/a");
    assert_eq!(net.routers[0].engines[0].general, 0);
}

/// Under `access`, face 8 has answered for `/s/p` after so long.
fn learnt(round_trip_ms: u64) -> Network {
    let mut net = three_ways(ACCESS);
    assert_eq!(net.send(1, &interest("/s/p/1", 1)), "I 7 /s/p/1, I 8 /s/p/1, I 9 /s/p/1");
    net.wait(round_trip_ms);
    assert_eq!(net.send(8, &data("/s/p/1")), "D 1 /s/p/1");
    net
}

#[test]
fn access_asks_the_last_to_answer_and_the_others_after_its_timeout() {
    for (round_trip_ms, timeout_ms) in [(1, 200), (100, 300)] {
        let mut net = learnt(round_trip_ms);
        assert_eq!(net.send(1, &interest("/s/p/2", 1)), "I 8 /s/p/2");
        assert!(net.nack(8, &interest("/s/p/2", 1), NackReason::NoRoute).is_empty());
        assert_eq!(brief(&net.wait(timeout_ms - 1)), "");
        assert_eq!(brief(&net.wait(3)), "I 7 /s/p/2, I 9 /s/p/2");
        assert_eq!(brief(&net.wait(1000)) + &net.send(9, &data("/s/p/2")), "D 1 /s/p/2");
        assert_eq!(net.send(1, &interest("/s/p/deeper/3", 1)), "I 9 /s/p/deeper/3");
    }
}

#[test]
fn access_asks_everyone_without_a_usable_favourite() {
    let mut net = learnt(1);
    let asked = |net: &mut Network, face, uri, nonce| {
        Vec::from_iter(net.send_at(0, face, &interest(uri, nonce)).iter().map(|sent| sent.face))
    };
    assert_eq!(asked(&mut net, 1, "/s/q/1", 1), [7, 8, 9]);
    assert_eq!(asked(&mut net, 8, "/s/p/2", 1), [7, 9]);
    assert_eq!(asked(&mut net, 1, "/s/p/3", 1), [8]);
    net.wait(100);
    assert_eq!(asked(&mut net, 1, "/s/p/3", 2), [7, 8, 9]);
    assert_eq!(brief(&net.wait(7899)), "");
    assert_eq!(asked(&mut net, 1, "/s/p/4", 1), [8]);
    net.wait(1);
    assert_eq!(asked(&mut net, 1, "/s/p/5", 1), [7, 8, 9]);

    let mut net = learnt(1);
    net.end_face(8);
    assert_eq!(asked(&mut net, 1, "/s/p/2", 1), [7, 9]);
}

#[test]
fn access_drops_an_interest_that_has_no_route() {
    let mut net = Network::new(1, |_| {});
    net.settings(ORDINARY_STORE, &[("/", ACCESS)]);
    assert_eq!(net.send(1, &interest("/a", 1)), "");
    assert_eq!([Counter::NoRoute, Counter::Pending].map(|it| net.count(0, it)), [1, 0]);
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
