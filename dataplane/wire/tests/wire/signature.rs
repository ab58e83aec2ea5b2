//! What a signature covers, by the specification's rules, and that no packet upsets the search.

use cairn_wire::tlv::Sink;
use cairn_wire::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sha2::{Digest, Sha256};

const PARAMETERS: [u8; 3] = [36, 1, b'p'];
/// Type 3, signed at time 9.
const INFO: [u8; 8] = [44, 6, 27, 1, 3, 40, 1, 9];
const VALUE: [u8; 3] = [46, 1, b'v'];

fn signed_interest(elements: [&[u8]; 3]) -> Vec<u8> {
    let (mut value, mut wire) = (Vec::new(), Vec::new());
    value.put_element(7, &[&[8, 1, b'a', 2, 32][..], &[0; 32]].concat());
    value.extend(elements.concat());
    wire.put_element(5, &value);
    wire
}

fn data() -> Vec<u8> {
    DataBuilder::new("/a".parse::<NameBuf>().unwrap().as_name(), b"content")
        .final_segment(3)
        .build()
}

#[test]
fn a_data_packets_digest_is_that_of_what_is_covered() {
    let packet = data();
    let signature = Signature::of_data(&Data::parse(&packet).unwrap()).unwrap();
    assert_eq!(&Sha256::digest(signature.covered.concat())[..], signature.value);
}

#[test]
fn an_interests_signature_covers_its_name_parameters_and_time() {
    let packet = signed_interest([&PARAMETERS, &INFO, &VALUE]);
    let signature = Signature::of_interest(&Interest::parse(&packet).unwrap()).unwrap();
    assert_eq!(signature.covered.concat(), [&[8, 1, b'a'][..], &PARAMETERS, &INFO].concat());
    assert_eq!((signature.kind, signature.time_ms, signature.value), (3, Some(9), &b"v"[..]));
    for uncovered in [[&INFO[..], &PARAMETERS, &VALUE], [&PARAMETERS, &VALUE, &INFO]] {
        assert!(
            Signature::of_interest(&Interest::parse(&signed_interest(uncovered)).unwrap())
                .is_none()
        );
    }
}

#[test]
fn signing_replaces_the_parameters_digest_that_a_name_has() {
    let sign = |name: Name<'_>| {
        InterestBuilder::new(name).build_signed(b"p", &INFO[2..], |covered| covered.into())
    };
    let first = sign("/a".parse::<NameBuf>().unwrap().as_name());
    let signed = Packet::parse(&LpFields::default(), &first).unwrap();
    assert_eq!(sign(signed.data_name()), first);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 5000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_packets_signature_lies_within_it(changes in any::<[(prop::sample::Index, u8); 2]>()) {
        for mut packet in [data(), signed_interest([&PARAMETERS, &INFO, &VALUE])] {
            changes.iter().for_each(|(at, byte)| *at.get_mut(&mut packet) = *byte);
            let of_data = Data::parse(&packet).ok().and_then(|data| Signature::of_data(&data));
            let found = of_data.or_else(|| Signature::of_interest(&Interest::parse(&packet).ok()?));
            prop_assert!(found.is_none_or(|found| found.covered.concat().len() + found.value.len() < packet.len()));
        }
    }
}
