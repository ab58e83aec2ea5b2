//! What the engine adds to the parser's rules, so that ndn-cxx can decode all that it sends.

use cairn_tables::{Counter, FaceId};
use cairn_wire::tlv::{Element, Sink, types};
use cairn_wire::{LpFields, LpPacket, MAX_PACKET, NackReason};

use crate::tests::network::*;

fn element(kind: u32, parts: &[&[u8]]) -> Vec<u8> {
    let mut wire = Vec::new();
    wire.put_element(kind, &parts.concat());
    wire
}

fn name_element(uri: &str) -> Vec<u8> {
    element(types::NAME, &[name(uri).as_name().as_bytes()])
}

#[test]
fn delegations_lead_to_their_region_in_the_order_written() {
    let mut net = Network::new(2, |config| {
        config
            .regions
            .extend((config.router == cairn_tables::router_id("1")).then(|| name("/isp")));
    });
    net.route(0, "/isp", LINK + 1, 0);
    net.route(0, "/other", 7, 0);
    net.route(0, "/film", 8, 0);
    net.route(1, "/film", 9, 0);
    let delegation = |preference, uri| element(31, &[&[30, 1, preference], &name_element(uri)]);
    let hint = [delegation(1, "/nowhere"), delegation(9, "/isp"), delegation(2, "/other")].concat();
    let hint = element(types::FORWARDING_HINT, &[&hint]);
    let asked = element(types::INTEREST, &[&name_element("/film"), &hint, &[10, 4, 0, 0, 0, 1]]);
    let out = net.send_at(0, 1, &asked);
    assert_eq!((out.len(), out[0].router, &out[0].packet), (1, 1, &interest("/film", 1)));
}

#[test]
fn a_link_field_on_the_wrong_kind_of_packet_makes_it_malformed() {
    let mut net = Network::single(|_| {});
    net.route(0, "/a", WITH_LOCAL_FIELDS, 0);
    assert_eq!(net.send(1, &interest("/a", 1)), "I 40 /a");
    let [mut no_cache, mut next_hop] = [LpFields::default(); 2];
    (no_cache.no_cache, next_hop.next_hop) = (true, Some(FaceId(8).number()));
    net.inject(0, WITH_LOCAL_FIELDS, no_cache, &interest("/b", 2));
    net.inject(0, WITH_LOCAL_FIELDS, next_hop, &data("/a"));
    for mut fields in [no_cache, next_hop] {
        fields.nack = Some(NackReason::NoRoute);
        net.inject(0, WITH_LOCAL_FIELDS, fields, &interest("/a", 1));
    }
    assert_eq!((net.settle(), net.count(0, Counter::Malformed)), (vec![], 4));
    net.inject(0, FaceId::CONTROL.0, no_cache, &interest("/b", 3));
    assert_eq!(brief(&net.settle()), "I 9 /b");
}

#[test]
fn an_interest_for_next_hop_zero_goes_nowhere() {
    let mut net = Network::single(|_| {});
    let frame = element(100, &[&element(816, &[&[0]]), &element(80, &[&interest("/a", 1)])]);
    let frame = LpPacket::parse(&frame).unwrap();
    net.inject(0, WITH_LOCAL_FIELDS, frame.fields, frame.payload);
    assert_eq!((net.settle(), net.count(0, Counter::NoRoute)), (vec![], 1));
}

/// All downstreams get their Nack with one copy of the Interest, which another host may have sent.
#[test]
fn no_application_gets_a_nack_that_is_longer_than_a_packet() {
    for (len, expected) in [(8700, "NoRoute 1 /a"), (MAX_PACKET, "")] {
        let mut net = Network::single(|_| {});
        let short = interest("/a", 1);
        let value = Element::parse(&short).unwrap().value;
        let padding = element(200, &[&vec![0; len - value.len() - 8]]);
        let long = element(types::INTEREST, &[value, &padding]);
        assert_eq!((long.len(), net.send(REMOTE, &long).as_str()), (len, "I 9 /a"));
        net.send(1, &interest("/a", 2));
        net.wait(1);
        net.send(REMOTE, &long);
        let (local, remote): (Vec<_>, Vec<_>) =
            net.nack(9, &long, NackReason::NoRoute).into_iter().partition(|it| it.face == 1);
        assert_eq!((brief(&local).as_str(), remote.len()), (expected, 1));
    }
}
