use cairn_tables::Counter;
use cairn_wire::{Interest, InterestBuilder, LpFields, NackReason, Nonce, PitToken};

use crate::tests::network::*;

fn nonce_of(sent: &Sent) -> Option<Nonce> {
    Interest::parse(&sent.packet).unwrap().nonce()
}

#[test]
fn the_longest_prefix_and_then_the_lowest_cost_win() {
    let mut net = Network::single(|_| {});
    for (prefix, face, cost) in [("/a", 2, 0), ("/a/b", 3, 20), ("/a/b", 4, 10), ("/a/b", 99, 0)] {
        net.route(0, prefix, face, cost);
    }
    assert_eq!(net.send(1, &interest("/a/b/c", 1)), "I 4 /a/b/c");
    assert_eq!(net.send(1, &interest("/a/bc", 1)), "I 2 /a/bc");
    assert_eq!(net.send(1, &interest("/z", 1)), "I 9 /z");
    assert_eq!(net.send(4, &interest("/a/b/d", 1)), "I 3 /a/b/d");
    assert_eq!(net.send(2, &interest("/a/x", 1)), "NoRoute 2 /a/x");
}

#[test]
fn consumers_share_one_interest_and_each_gets_its_own_token() {
    let mut net = Network::single(|_| {});
    let token = |face: u32| PitToken::new(&vec![face as u8; 16 * face as usize]);
    for face in [1, 2] {
        let mut fields = LpFields::default();
        fields.pit_token = token(face);
        net.inject(0, face, fields, &interest("/a", face));
    }
    assert_eq!(brief(&net.settle()), "I 9 /a");
    let mut marked = LpFields::default();
    marked.congestion_mark = 1;
    net.inject(0, 9, marked, &data("/a"));
    let out = net.settle();
    assert_eq!(brief(&out), "D 1 /a, D 2 /a");
    assert!(out.iter().all(|sent| sent.fields.pit_token == token(sent.face)));
    assert!(out.iter().all(|sent| sent.fields.congestion_mark == 1 && !sent.fields.cached));
    assert_eq!(net.count(0, Counter::Pending), 0);
}

#[test]
fn retransmissions_back_off_and_try_the_next_hop() {
    let mut net = Network::single(|_| {});
    net.route(0, "/", 8, 5);
    let mut seen = Vec::new();
    for (nonce, pause) in [0, 9, 1, 19, 1].into_iter().enumerate() {
        net.wait(pause);
        seen.push(net.send(1, &interest("/a", nonce as u32)));
    }
    assert_eq!(seen, ["I 9 /a", "", "I 8 /a", "", "I 9 /a"]);
}

#[test]
fn a_nonce_on_another_face_is_a_loop_even_after_expiry() {
    let mut net = Network::single(|_| {});
    let brief_one = interest_with("/a", 7, |interest| interest.lifetime_ms(5));
    assert_eq!(net.send(1, &brief_one), "I 9 /a");
    assert_eq!(net.send(2, &brief_one), "Duplicate 2 /a");
    net.wait(10);
    assert_eq!(net.count(0, Counter::Expired), 1);
    assert_eq!(net.send(2, &brief_one), "Duplicate 2 /a");
    assert_eq!(net.send(1, &brief_one), "I 9 /a");
}

#[test]
fn a_routing_loop_ends_in_a_nack() {
    let mut net = Network::new(3, |_| {});
    (0..3).for_each(|router| net.route(router, "/", LINK + (router as u32 + 1) % 3, 0));
    assert_eq!(net.send(1, &interest("/a", 1)), "Duplicate 1 /a");
    assert!((0..3).all(|router| net.count(router, Counter::Pending) == 0));
}

#[test]
fn entries_expire_on_time_however_long_they_live() {
    for lifetime in [1, 4000, 4295, 60_000] {
        let mut net = Network::single(|_| {});
        net.wait(12_345);
        net.send(1, &interest_with("/a", 1, |interest| interest.lifetime_ms(lifetime)));
        net.wait(lifetime - 1);
        assert_eq!(net.count(0, Counter::Pending), 1);
        net.wait(3);
        assert_eq!(net.send(9, &data("/a")), "");
        assert_eq!([Counter::Expired, Counter::Stored].map(|c| net.count(0, c)), [1, 0]);
    }
}

#[test]
fn a_patient_consumer_is_not_let_down_by_an_impatient_one() {
    let mut net = Network::single(|_| {});
    net.send(1, &interest_with("/a", 1, |interest| interest.lifetime_ms(50)));
    assert_eq!(net.send(2, &interest("/a", 2)), "");
    let renewed = net.wait(1000);
    assert_eq!(renewed.iter().map(|sent| &sent.packet).collect::<Vec<_>>(), [&interest("/a", 2)]);
    assert_eq!(net.send(9, &data("/a")), "D 2 /a");
}

#[test]
fn a_nack_fails_over_and_then_reaches_each_consumer_with_its_nonce() {
    let mut net = Network::single(|_| {});
    net.route(0, "/", 8, 5);
    net.send(1, &interest("/a", 1));
    net.send(2, &interest("/a", 2));
    assert!(net.nack(9, &interest("/a", 77), NackReason::NoRoute).is_empty());
    let second = net.nack(9, &interest("/a", 1), NackReason::Congestion);
    assert_eq!(brief(&second), "I 8 /a");
    let out = net.nack(8, &second[0].packet, NackReason::NoRoute);
    assert_eq!(brief(&out), "Congestion 1 /a, Congestion 2 /a");
    assert!(out.iter().all(|sent| nonce_of(sent) == Some(Nonce(sent.face))));
}

#[test]
fn hop_limit_counts_down_and_its_last_hop_is_local() {
    let mut net = Network::single(|_| {});
    net.route(0, "/far", REMOTE, 0);
    let limited = |uri, limit| interest_with(uri, 1, |interest| interest.hop_limit(limit));
    assert_eq!(net.send_at(0, 1, &limited("/far/2", 2))[0].packet, limited("/far/2", 1));
    assert_eq!(net.send_at(0, 1, &limited("/near", 1))[0].packet, limited("/near", 0));
    assert_eq!(net.send(1, &limited("/far/1", 1)) + &net.send(1, &limited("/near/0", 0)), "");
    assert_eq!(net.count(0, Counter::HopLimit), 2);
}

#[test]
fn a_missing_nonce_is_added() {
    let mut net = Network::single(|_| {});
    let out = net.send_at(0, 1, &InterestBuilder::new(name("/a").as_name()).build());
    assert!(nonce_of(&out[0]).is_some());
}

#[test]
fn scoped_names_stay_in_scope() {
    let mut net = Network::new(1, |_| {});
    net.route(0, "/", REMOTE, 0);
    assert_eq!(net.send(1, &interest("/localhost/a", 1)), "NoRoute 1 /localhost/a");
    assert_eq!(net.send(1, &interest("/localhop/a", 1)), "I 50 /localhop/a");
    net.route(0, "/", 2, 1);
    assert_eq!(net.send(51, &interest("/localhop/b", 1)), "I 2 /localhop/b");
    assert_eq!(net.send(51, &interest("/localhost/b", 1)), "");
}

#[test]
fn data_may_come_from_any_face_and_is_dropped_unless_it_is_awaited() {
    let mut net = Network::single(|_| {});
    net.send(1, &interest("/a", 1));
    assert_eq!(net.send(9, &data("/b")) + &net.send(9, &data("/a/longer")), "");
    assert_eq!([Counter::Unsolicited, Counter::Stored].map(|c| net.count(0, c)), [2, 0]);
    assert_eq!(net.send(REMOTE, &data("/a")), "D 1 /a");
}

#[test]
fn a_newcomer_does_not_wait_behind_an_old_interest_or_a_face_that_has_ended() {
    for (pause, ended, expected) in
        [(999, 0, ""), (1000, 0, "I 8 /a"), (0, 9, "I 8 /a"), (10, 1, "I 8 /a")]
    {
        let mut net = Network::single(|_| {});
        net.route(0, "/", 8, 5);
        net.send(1, &interest_with("/a", 1, |interest| interest.lifetime_ms(60_000)));
        net.wait(pause);
        net.end_face(ended);
        assert_eq!(net.send(2, &interest("/a", 2)), expected);
    }
}

#[test]
fn a_full_pending_table_nacks_and_recovers() {
    let mut net = Network::single(|config| config.pending_capacity = 2);
    let seen = ["/a", "/b", "/c"].map(|uri| net.send(1, &interest(uri, 1)));
    assert_eq!(seen, ["I 9 /a", "I 9 /b", "Congestion 1 /c"]);
    net.wait(5000);
    assert!(net.fetch(0, 1, "/c"));
}

#[test]
fn damaged_packets_are_counted_and_leave_nothing_behind() {
    let mut net = Network::single(|config| config.steering.workers = 2);
    for whole in [interest_with("/a/b", 1, |i| i.can_be_prefix(true).hop_limit(3)), data("/a/b")] {
        for at in 0..whole.len() {
            assert_eq!(net.send(1, &whole[..at]), "");
            for byte in [0, 1, 253, 255] {
                let mut damaged = whole.clone();
                damaged[at] = byte;
                net.send_at(0, 1, &damaged);
            }
        }
    }
    net.wait(3_600_001);
    assert!(net.count(0, Counter::Malformed) > 100);
    assert_eq!(net.count(0, Counter::Pending), 0);
}

#[test]
fn no_application_can_answer_for_management() {
    let mut net = Network::single(|_| {});
    net.send(1, &interest_with("/localhost", 1, |interest| interest.can_be_prefix(true)));
    assert_eq!(net.send(9, &data("/localhost/nfd/faces/list")), "");
    assert_eq!(net.send(9, &data("/localhost/other")), "D 1 /localhost/other");
}

#[test]
fn unknown_fields_pass_untouched_unless_they_are_critical() {
    let mut net = Network::single(|_| {});
    for (kind, critical) in [(200, false), (201, true), (28, true)] {
        let mut packet = interest(&format!("/{kind}"), 1);
        packet.extend([kind, 1, 7]);
        packet[1] += 3;
        let out = net.send_at(0, 1, &packet);
        assert_eq!(out.first().map(|sent| &sent.packet), (!critical).then_some(&packet));
    }
}
