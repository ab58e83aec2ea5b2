//! Handling packets together never changes what happens to them.

use cairn_tables::Counter;
use cairn_wire::{LpFields, NackReason};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::tests::network::*;

fn random_packet(random: &mut Xoshiro256PlusPlus) -> (u32, LpFields, Vec<u8>) {
    // Some names have more prefixes than a whole burst has room for.
    let depth = [1, 2, 3, 3, 40, 700][random.random_range(0..6)];
    let uri = format!("{}/seg={}", "/a".repeat(depth - 1), random.random_range(0..20));
    let (mut fields, prefix, nonce) = (LpFields::default(), random.random(), random.random());
    let asked = interest_with(&uri, nonce, |it| it.can_be_prefix(prefix));
    let (face, mut packet) = match random.random_range(1..8) {
        face @ 1..4 => (face, asked),
        4 => {
            fields.nack = Some(NackReason::NoRoute);
            (9, asked)
        }
        _ => (9, data(&uri)),
    };
    if random.random_ratio(1, 10) {
        packet.truncate(random.random_range(0..packet.len()));
    }
    (face, fields, packet)
}

#[test]
fn a_burst_of_any_length_does_what_its_packets_do_one_by_one() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let [mut single, mut together] = [(); 2].map(|()| Network::single(|it| it.store_capacity = 30));
    for len in (0..150).step_by(7).chain([1, 64, 65]) {
        let packets = Vec::from_iter((0..len).map(|_| random_packet(&mut random)));
        packets.iter().for_each(|(face, fields, packet)| single.inject(0, *face, *fields, packet));
        assert_eq!(together.burst(&packets), single.settle());
        assert_eq!(together.wait(20), single.wait(20));
    }
    for counter in [Counter::Hits, Counter::Satisfied, Counter::Malformed, Counter::Evicted] {
        assert!(single.count(0, counter) > 0, "{counter:?}");
        assert_eq!(together.count(0, counter), single.count(0, counter));
    }
}
