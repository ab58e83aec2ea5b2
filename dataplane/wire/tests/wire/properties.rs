//! Properties of the parsers and writers, over generated packets and over damaged ones.

use cairn_wire::ethernet::{Header, Mac};
use cairn_wire::tlv::{Elements, Sink, types};
use cairn_wire::*;
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn components() -> impl Strategy<Value = Vec<(u32, Vec<u8>)>> {
    let value =
        prop_oneof![vec(any::<u8>(), 0..10), vec(Just(b'.'), 0..5), vec(any::<u8>(), 250..260)];
    let kind = prop_oneof![Just(8), Just(50), Just(54), 3..=0xffff_u32];
    let digest = (1..=2_u32, vec(any::<u8>(), 32));
    vec(prop_oneof![9 => (kind, value), 1 => digest], 1..6)
}

fn encode(components: &[(u32, Vec<u8>)]) -> NameBuf {
    let mut bytes = Vec::new();
    for (kind, value) in components {
        bytes.put_element(*kind, value);
    }
    Name::parse(&bytes).unwrap().to_buf()
}

fn name() -> impl Strategy<Value = NameBuf> {
    components().prop_map(|components| encode(&components))
}

/// A name that needs no parameters.
fn interest_name() -> impl Strategy<Value = NameBuf> {
    let is_plain = |name: &NameBuf| {
        name.as_name().components().all(|it| it.kind() != types::PARAMETERS_DIGEST)
    };
    name().prop_filter("it has a parameters digest", is_plain)
}

prop_compose! {
    fn fields()(
        token in vec(any::<u8>(), 0..=32),
        nack in option::of(prop::sample::select(vec![
            NackReason::Congestion, NackReason::Duplicate, NackReason::NoRoute, NackReason::Unspecified,
        ])),
        flags in any::<[bool; 3]>(),
        mark in prop_oneof![Just(0), any::<u64>()],
        hop_count in any::<u8>(),
        path in any::<(bool, u8, u32, [u64; 2])>(),
        detour in option::of(any::<u64>()),
        faces in any::<[Option<std::num::NonZeroU64>; 2]>(),
    ) -> LpFields {
        let mut fields = LpFields::default();
        fields.pit_token = PitToken::new(&token);
        fields.nack = nack;
        [fields.incoming_face, fields.next_hop] = faces;
        [fields.no_cache, fields.cached, fields.direct] = flags;
        fields.congestion_mark = mark;
        fields.hop_count = hop_count;
        (fields.via, fields.distance, fields.tally, fields.visited) = path;
        fields.detour = detour.map(RouterId);
        fields
    }
}

prop_compose! {
    fn interest()(
        name in interest_name(),
        hint in option::of(name()),
        flags in any::<[bool; 2]>(),
        nonce in option::of(any::<u32>()),
        lifetime in option::of(any::<u64>()),
        hop_limit in option::of(any::<u8>()),
    ) -> Vec<u8> {
        let mut builder = InterestBuilder::new(name.as_name()).can_be_prefix(flags[0]).must_be_fresh(flags[1]);
        builder = hint.as_ref().map_or(builder, |hint| builder.hint(hint.as_name()));
        builder = nonce.map_or(builder, |nonce| builder.nonce(Nonce(nonce)));
        builder = lifetime.map_or(builder, |lifetime| builder.lifetime_ms(lifetime));
        builder = hop_limit.map_or(builder, |limit| builder.hop_limit(limit));
        let wire = builder.build();

        let view = Interest::parse(&wire).unwrap();
        assert_eq!(view.name(), name.as_name());
        assert_eq!(view.hints().next(), hint.as_ref().map(NameBuf::as_name));
        assert_eq!([view.can_be_prefix(), view.must_be_fresh()], flags);
        assert_eq!(view.nonce(), nonce.map(Nonce));
        assert_eq!(view.lifetime_ms(), lifetime.unwrap_or(4000));
        assert_eq!(view.hop_limit(), hop_limit);
        wire
    }
}

fn data() -> impl Strategy<Value = Vec<u8>> {
    (name(), vec(any::<u8>(), 0..400))
        .prop_map(|(name, content)| DataBuilder::new(name.as_name(), &content).build())
}

/// Whatever parses must be safe to use in every way that the forwarder uses it.
fn exercise(frame: &[u8]) {
    let Ok(lp) = LpPacket::parse(frame) else { return };
    match Packet::parse(&lp.fields, lp.payload) {
        Ok(Packet::Interest(interest) | Packet::Nack(interest, _)) => {
            let mut copy = Vec::new();
            interest.rewrite(Nonce(7), Some(9), &mut copy);
            let copy = Interest::parse(&copy).unwrap();
            assert_eq!((copy.name(), copy.nonce()), (interest.name(), Some(Nonce(7))));
            assert_eq!(copy.hop_limit(), interest.hop_limit().map(|_| 9));
            assert_eq!(copy.digest(), interest.digest());
            assert!(copy.hints().eq(interest.hints()));
        }
        Ok(Packet::Data(data)) => {
            let uri: NameBuf = data.name().to_string().parse().unwrap();
            assert_eq!(uri.as_name().components().count(), data.name().components().count());
        }
        Err(_) => {}
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn a_name_comes_back_from_its_uri(name in name()) {
        prop_assert_eq!(name.to_string().parse::<NameBuf>().unwrap(), name);
    }

    #[test]
    fn byte_order_is_canonical_order(a in components(), b in components(), shared in 0..4_usize) {
        let b = [&a[..shared.min(a.len())], &b].concat();
        let key = |name: &[(u32, Vec<u8>)]| name.iter().map(|(kind, value)| (*kind, value.len(), value.clone())).collect::<Vec<_>>();
        prop_assert_eq!(encode(&a).cmp(&encode(&b)), key(&a).cmp(&key(&b)));
    }

    #[test]
    fn any_text_is_a_name_or_an_error(text in "(ndn:)?/?[/=%.a-f0-9év]{0,20}") {
        if let Ok(name) = text.parse::<NameBuf>() {
            prop_assert_eq!(name.to_string().parse::<NameBuf>().unwrap(), name);
        }
    }

    #[test]
    fn data_comes_back_as_written(name in name(), content in vec(any::<u8>(), 0..2000), freshness in any::<u64>()) {
        let wire = DataBuilder::new(name.as_name(), &content).freshness_ms(freshness).build();
        let data = Data::parse(&wire).unwrap();
        prop_assert_eq!((data.name(), data.content(), data.freshness_ms()), (name.as_name(), &content[..], freshness));
    }

    #[test]
    fn link_fields_come_back_despite_padding(fields in fields(), packet in interest(), padding in 0..20_usize) {
        let mut frame = fields.wrap(&packet);
        frame.resize(frame.len() + padding, 0);
        let lp = LpPacket::parse(&frame).unwrap();
        prop_assert_eq!((lp.fields, lp.payload, lp.fragment), (fields, &packet[..], None));
        exercise(&frame);
    }

    #[test]
    fn header_fields_ascend_and_can_be_ignored_by_others(fields in fields(), sequence in any::<u64>()) {
        let fragment = Fragment { sequence, index: 0, count: 300 };
        let frame = [&fields.fragment_header(fragment, 1000)[..], &[0; 1000]].concat();
        prop_assert_eq!(LpPacket::parse(&frame).unwrap().fragment, Some(fragment));
        let value = tlv::Element::parse_as(types::LP_PACKET, &frame).unwrap().value;
        let mut kinds: Vec<u32> = Elements::new(value).map(|element| element.unwrap().kind).collect();
        prop_assert_eq!(kinds.pop(), Some(80));
        prop_assert!(kinds.is_sorted());
        prop_assert!(kinds.iter().all(|kind| *kind <= 848 || (kind % 4 == 0 && *kind <= 940)));
    }

    #[test]
    fn a_cut_packet_is_refused(packet in prop_oneof![interest(), data()], cut in any::<prop::sample::Index>()) {
        prop_assert!(Packet::parse(&LpFields::default(), &packet[..cut.index(packet.len())]).is_err());
    }

    #[test]
    fn a_damaged_frame_is_refused_or_usable(
        fields in fields(),
        packet in prop_oneof![interest(), data()],
        damage in vec(any::<(prop::sample::Index, u8)>(), 1..20),
    ) {
        let frame = fields.wrap(&packet);
        for (at, byte) in damage {
            let mut frame = frame.clone();
            *at.get_mut(&mut frame) = byte;
            exercise(&frame);
        }
    }

    #[test]
    fn an_ethernet_header_comes_back(macs in any::<[[u8; 6]; 2]>(), vlan in option::of(1..4095_u16)) {
        let header = Header { destination: Mac(macs[0]), source: Mac(macs[1]), vlan };
        let frame = [&header.encode()[..], b"ndn"].concat();
        prop_assert_eq!(Header::parse(&frame), Some((header, &b"ndn"[..])));
        prop_assert_eq!(header.source.to_string().parse(), Ok(header.source));
    }
}

fn element(kind: u32, parts: &[&[u8]]) -> Vec<u8> {
    let mut wire = Vec::new();
    wire.put_element(kind, &parts.concat());
    wire
}

#[test]
fn only_critical_unknown_elements_spoil_a_packet() {
    let name: &[u8] = &[7, 3, 8, 1, b'a'];
    let signature: &[u8] = &[22, 3, 27, 1, 0, 23, 0];
    for (kind, allowed) in [(30_000, true), (128, true), (129, false), (16, false)] {
        let unknown = element(kind, &[b"x"]);
        assert_eq!(Interest::parse(&element(5, &[name, &unknown])).is_ok(), allowed);
        assert_eq!(Data::parse(&element(6, &[name, &unknown, signature])).is_ok(), allowed);
    }
    for (kind, allowed) in [(944, true), (945, false), (960, false), (90, false)] {
        let frame = element(100, &[&element(kind, &[]), &element(80, &[&element(5, &[name])])]);
        assert_eq!(LpPacket::parse(&frame).is_ok(), allowed);
    }
}

#[test]
fn packets_that_break_the_format_are_refused() {
    let name: &[u8] = &[7, 3, 8, 1, b'a'];
    let error = |wire: &[u8]| Packet::parse(&LpFields::default(), wire).unwrap_err();
    assert_eq!(error(&element(5, &[&[7, 0]])), Error::BadValue(7));
    assert_eq!(error(&element(5, &[name, &[10, 3, 1, 2, 3]])), Error::BadValue(10));
    assert_eq!(error(&element(5, &[name, &[18, 0, 33, 0]])), Error::Unexpected(33));
    assert_eq!(error(&element(5, &[&[7, 3, 1, 1, 0]])), Error::BadValue(1));
    assert_eq!(error(&element(6, &[name, &[21, 0]])), Error::Missing(23));
    assert_eq!(error(&[5, 255, 255, 255, 255, 255, 255, 255, 255, 255]), Error::Truncated);
    let big = DataBuilder::new(Name::default(), &[0; MAX_PACKET]).build();
    assert_eq!(error(&big), Error::TooLong);
}

#[test]
fn a_name_has_only_one_form() {
    let localhost = |header: &[u8]| [&[8, 1, b'a'], header, b"localhost"].concat();
    assert!(Name::parse(&localhost(&[8, 9])).is_ok());
    for header in [&[253, 0, 8, 9][..], &[8, 253, 0, 9], &[8, 254, 0, 0, 0, 9]] {
        let name = element(7, &[&localhost(header)]);
        let hinted = element(5, &[&[7, 3, 8, 1, b'a'], &element(30, &[&name])]);
        let data = element(6, &[&name, &[22, 3, 27, 1, 0, 23, 0]]);
        for packet in [element(5, &[&name]), hinted, data] {
            let error = Packet::parse(&LpFields::default(), &packet).unwrap_err();
            assert_eq!(error, Error::BadValue(7));
        }
    }
    for (kind, len) in [(252, 252), (253, 252), (252, 253), (0xffff, 8000)] {
        assert!(Name::parse(&element(kind, &[&vec![0; len]])).is_ok());
    }
}

#[test]
fn a_frame_has_only_one_pit_token() {
    let frame = element(100, &[&[98, 2, 0xca, 1], &[98, 1, 7], &[80, 0]]);
    assert_eq!(LpPacket::parse(&frame).unwrap_err(), Error::Unexpected(98));
}
