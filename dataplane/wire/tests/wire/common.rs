//! The short readers and writers agree with the general ones.

use cairn_wire::*;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

type Random = Xoshiro256PlusPlus;

fn maybe<T: Default>(random: &mut Random, value: T) -> T {
    if random.random() { value } else { T::default() }
}

fn any_fields(random: &mut Random) -> LpFields {
    let (mut fields, (bytes, hop_count, distance, tally, visited)) =
        (LpFields::default(), random.random::<([u8; 8], _, _, _, _)>());
    fields.pit_token = PitToken::new(&bytes[..random.random_range(0..=8)]);
    if random.random() {
        (fields.hop_count, fields.distance) = (maybe(random, hop_count), maybe(random, distance));
        (fields.tally, fields.visited) = (maybe(random, tally), maybe(random, visited));
        fields.cached = random.random();
    }
    fields
}

fn any_packet(random: &mut Random) -> Vec<u8> {
    let name = (0..random.random_range(1..5)).fold(NameBuf::default(), |name, _| {
        name.with_generic(&vec![b'a'; random.random_range(0..50)])
    });
    if random.random() {
        let content = vec![7; random.random_range(0..300)];
        return DataBuilder::new(name.as_name(), &content)
            .freshness_ms(random.random())
            .final_segment(9)
            .build();
    }
    let mut interest = InterestBuilder::new(name.as_name()).nonce(Nonce(random.random()));
    if random.random() {
        interest = interest.lifetime_ms(random.random::<u64>() >> random.random_range(32..64));
    }
    if random.random() {
        interest = interest.hop_limit(random.random());
    }
    interest.must_be_fresh(random.random()).build()
}

/// Returns whether the short readers took the frame.
fn agrees(frame: &[u8]) -> Option<()> {
    let (fields, packet) = CommonFields::parse(frame)?;
    let general = LpPacket::parse(frame).unwrap();
    assert_eq!(
        (general.fields, general.fragment, general.payload),
        ((&fields).into(), None, packet)
    );
    let (common, name) = Common::parse(packet)?;
    let name = Name::plain(name)?;
    match (common, Packet::parse(&general.fields, packet).unwrap()) {
        (Common::Data { freshness_ms }, Packet::Data(data)) => {
            assert_eq!(
                (data.wire(), data.name(), data.freshness_ms()),
                (packet, name, freshness_ms)
            );
        }
        (Common::Interest(it), Packet::Interest(interest)) => {
            assert_eq!(
                (interest.wire(), interest.name(), interest.data_name()),
                (packet, name, name)
            );
            assert_eq!(
                (interest.nonce(), interest.lifetime_ms()),
                (Some(it.nonce), it.lifetime_ms.into())
            );
            assert_eq!(
                (interest.must_be_fresh(), interest.hop_limit()),
                (it.must_be_fresh, it.hop_limit)
            );
            assert!(!interest.can_be_prefix() && interest.hints().next().is_none());
        }
        other => panic!("{other:?}"),
    }
    Some(())
}

#[test]
fn common_frames_are_written_and_read_as_any_other_is_and_damaged_ones_are_not_misread() {
    let (mut random, mut survivors) = (Random::seed_from_u64(1), 0);
    for _ in 0..50_000 {
        let (fields, packet) = (any_fields(&mut random), any_packet(&mut random));
        let mut header = [0xee; CommonFields::MAX_HEADER];
        let len = CommonFields::of(&fields).unwrap().write_header(packet.len(), &mut header);
        assert_eq!(header[..len], *fields.header(packet.len()));
        let mut frame = fields.wrap(&packet);
        frame.extend(vec![0; random.random_range(0..3)]);
        assert_eq!(agrees(&frame), Some(()));
        for _ in 0..3 {
            let at = random.random_range(0..frame.len());
            let near = [
                frame[at].wrapping_add(1),
                frame[at].wrapping_sub(1),
                0,
                1,
                2,
                253,
                random.random(),
            ];
            frame[at] = *near.choose(&mut random).unwrap();
            survivors += agrees(&frame).into_iter().count();
            agrees(&frame[..at]);
        }
    }
    assert!(survivors > 10_000);
}
