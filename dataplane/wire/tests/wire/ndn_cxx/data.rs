use cairn_wire::Data;

use super::Judgement::*;
use super::*;

const TYPE: &[u8] = &[27, 1, 3];
const INFO: &[u8] = &[22, 3, 27, 1, 0];
const VALUE: &[u8] = &[23, 0];
const CONTENT_TYPE: &[u8] = &[24, 1, 2];
const FRESHNESS: &[u8] = &[25, 1, 9];
const FINAL_BLOCK: &[u8] = &[26, 3, 50, 1, 4];

fn with_meta_info(fields: &[&[u8]]) -> Vec<u8> {
    tlv(6, &[NAME, &tlv(20, fields), INFO, VALUE])
}

#[test]
fn fields_and_their_order() {
    let row = |verdict, what, fields: &[&[u8]]| check(verdict, what, &tlv(6, fields));
    let all = [NAME, &[20, 0], &[21, 1, 0], INFO, VALUE];
    row(Good, "all", &all);
    row(Good, "unknown ones between all", &[&all.join(NON_CRITICAL), NON_CRITICAL]);
    row(Good, "empty name", &[&[7, 0], INFO, VALUE]);
    for at in 0..all.len() {
        row(Bad, "repeated", &[&all[..=at], &all[at..]].concat());
        let mut swapped = all;
        swapped.swap(at, (at + 1) % all.len());
        row(Bad, "out of order", &swapped);
    }
    row(Bad, "no SignatureInfo", &[NAME, VALUE]);
    row(Bad, "no SignatureValue", &[NAME, INFO]);
    row(Bad, "critical unknown", &[NAME, INFO, VALUE, CRITICAL]);
    row(Bad, "cut unknown", &[NAME, INFO, VALUE, CUT]);
    row(OnlyTheirs, "short digest", &[&tlv(7, &[&[1, 0]]), INFO, VALUE]);
    check(Good, "padded outer type", &[&[253, 0], &tlv(6, &all)[..]].concat());
}

#[test]
fn meta_info() {
    let row = |verdict, what, fields: &[&[u8]]| check(verdict, what, &with_meta_info(fields));
    row(Good, "all", &[CONTENT_TYPE, FRESHNESS, FINAL_BLOCK]);
    row(Good, "largest ContentType", &[&number(24, u32::MAX.into())]);
    row(Bad, "ContentType of 33 bits", &[&number(24, 1 << 32)]);
    row(Good, "largest FreshnessPeriod", &[&number(25, u64::MAX)]);
    for kind in [24, 25] {
        row(Bad, "empty number", &[&tlv(kind, &[])]);
        row(Bad, "number of three bytes", &[&tlv(kind, &[&[0; 3]])]);
        row(Bad, "the same with a padded type", &[&[253, 0], &tlv(kind, &[&[0; 3]])]);
        row(Good, "small number of eight bytes", &[&tlv(kind, &[&[0; 8]])]);
    }
    row(Good, "the application's own, even if critical", &[FRESHNESS, CRITICAL]);
    row(Good, "bad, but out of order", &[FRESHNESS, &[24, 0]]);
    row(Good, "bad, but after an unknown one", &[NON_CRITICAL, &[26, 0]]);
    row(Bad, "cut", &[FRESHNESS, CUT]);
}

#[test]
fn final_block_id() {
    let row = |verdict, what, id: &[u8]| check(verdict, what, &with_meta_info(&[&tlv(26, &[id])]));
    row(Good, "empty component", &[8, 0]);
    row(Good, "padded component", &[8, 253, 0, 1, 0]);
    row(Good, "digest", &tlv(1, &[&[0; 32]]));
    row(Bad, "nothing", &[]);
    row(Bad, "bare number", &[4]);
    row(Bad, "cut", CUT);
    row(Bad, "two components", &[8, 0, 8, 0]);
    row(Bad, "type 0", &[0, 0]);
    row(Bad, "type 65536", &tlv(65536, &[]));
    row(Bad, "short implicit digest", &[1, 1, 0]);
    row(Bad, "short parameters digest", &[2, 1, 0]);
}

#[test]
fn meta_info_fields_count_only_in_their_places() {
    let read = |fields: &[&[u8]]| {
        let wire = with_meta_info(fields);
        let data = Data::parse(&wire).unwrap();
        (data.content_type(), data.freshness_ms(), data.final_segment())
    };
    assert_eq!(read(&[CONTENT_TYPE, FRESHNESS, FINAL_BLOCK]), (2, 9, Some(4)));
    assert_eq!(read(&[FRESHNESS, CONTENT_TYPE, FINAL_BLOCK]), (0, 9, None));
    assert_eq!(read(&[NON_CRITICAL, FRESHNESS]), (0, 0, None));
}

#[test]
fn signature_info() {
    let row = |verdict, what, fields: &[&[u8]]| {
        check(verdict, what, &tlv(6, &[NAME, &tlv(22, fields), VALUE]));
    };
    let key = |parts: &[&[u8]]| tlv(28, parts);
    row(Bad, "empty", &[]);
    row(Bad, "empty SignatureType", &[&[27, 0]]);
    row(Good, "largest SignatureType", &[&number(27, 65535)]);
    row(Bad, "SignatureType of 17 bits", &[&number(27, 65536)]);
    row(Bad, "two SignatureTypes", &[TYPE, TYPE]);
    row(Good, "non-critical unknown first", &[NON_CRITICAL, TYPE]);
    row(Bad, "critical unknown", &[TYPE, CRITICAL]);
    row(Bad, "cut", &[TYPE, CUT]);
    row(Good, "SignatureNonce", &[TYPE, &[38, 1, 0]]);
    row(Bad, "empty SignatureNonce", &[TYPE, &[38, 0]]);
    row(Good, "SignatureTime is not read", &[TYPE, &[40, 0]]);
    row(Good, "ValidityPeriod is not read", &[&tlv(253, &[CUT]), TYPE]);
    row(Good, "key name", &[TYPE, &key(&[NAME])]);
    row(Good, "key digest", &[TYPE, &key(&[&[29, 1, 0]])]);
    row(Good, "empty KeyLocator", &[TYPE, &key(&[])]);
    row(Good, "unknown kind of KeyLocator", &[TYPE, &key(&[CRITICAL])]);
    row(Good, "odd components", &[TYPE, &key(&[&tlv(7, &[&[1, 0], &tlv(65536, &[])])])]);
    row(Good, "a second name is not read", &[TYPE, &key(&[NAME, &tlv(7, &[CUT])])]);
    row(Bad, "cut key name", &[TYPE, &key(&[&tlv(7, &[CUT])])]);
    row(Bad, "type 0 in the key name", &[TYPE, &key(&[&[7, 2, 0, 0]])]);
    row(Bad, "cut KeyLocator", &[TYPE, &key(&[NAME, CUT])]);
    row(Bad, "KeyLocator first", &[&key(&[NAME]), TYPE]);
    row(Bad, "two KeyLocators", &[TYPE, &key(&[NAME]), &key(&[NAME])]);
}
