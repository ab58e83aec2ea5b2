//! The frame parser against the full one, and the spread of the hash.

use cairn_steer::{Steering, pit_token, steer};
use cairn_wire::ethernet::{Header, Mac};
use cairn_wire::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn frame(vlan: Option<u16>, payload: &[u8]) -> Vec<u8> {
    [&Header { destination: Mac::default(), source: Mac::default(), vlan }.encode(), payload]
        .concat()
}

/// Components of ones and 32s often look like the start of a digest.
fn name() -> impl Strategy<Value = NameBuf> {
    let components = vec(vec(prop::sample::select(vec![1, 32, b'a']), 0..40), 1..5);
    components.prop_map(|values| {
        values.iter().fold(NameBuf::default(), |name, value| name.with_generic(value))
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn every_packet_of_a_name_reaches_its_owner(
        name in name(),
        key in any::<u64>(),
        workers in 1..=64_u32,
        vlan in prop::option::of(1..4095_u16),
    ) {
        let steering = Steering { key, workers };
        let owner = steering.owner(name.as_name().as_bytes());
        let steered = |fields: &LpFields, packet: &[u8]| steer(&frame(vlan, &fields.wrap(packet))[..], &steering, |_| false);
        let full_name = name.clone().with_digest(&[7; 32]);
        let data = DataBuilder::new(name.as_name(), &[0; 300]).build();

        let mut fields = LpFields::default();
        prop_assert_eq!(steered(&fields, &data), Some(owner));
        prop_assert_eq!(steered(&fields, &InterestBuilder::new(full_name.as_name()).build()), Some(owner));
        let token = [&pit_token(workers as u8 - 1)[..], &[7; 7]].concat();
        for (len, worker) in [(2, workers - 1), (6, workers - 1), (7, owner)] {
            fields.pit_token = PitToken::new(&token[..len]);
            prop_assert_eq!(steered(&fields, &data), Some(worker));
        }
        fields.nack = Some(NackReason::NoRoute);
        prop_assert_eq!(steered(&fields, &InterestBuilder::new(name.as_name()).build()), Some(owner));
    }
}

#[test]
fn other_protocols_are_left_to_the_kernel() {
    let steering = Steering { key: 1, workers: 2 };
    for vlan in [None, Some(5)] {
        let mut ip = frame(vlan, &[]);
        assert_eq!(steer(&ip[..], &steering, |_| false), Some(0));
        ip.splice(ip.len() - 2.., [0x08, 0x00, 0x45]);
        assert_eq!(steer(&ip[..], &steering, |_| false), None);
    }
}

#[test]
fn the_segments_of_one_object_spread_evenly() {
    for prefix in ["/a", "/video/v=1", "/a/rather/longer/name/than/most"] {
        let prefix: NameBuf = prefix.parse().unwrap();
        for (key, workers) in [(0, 2), (1, 3), (u64::MAX, 8)] {
            let mut counts = vec![0_u32; workers as usize];
            for segment in 0..2500 * u64::from(workers) {
                let name = prefix.clone().with_segment(segment);
                counts[Steering { key, workers }.owner(name.as_name().as_bytes()) as usize] += 1;
            }
            // Four standard deviations of a fair draw.
            assert!(counts.iter().all(|count| count.abs_diff(2500) < 200), "{counts:?}");
        }
    }
}
