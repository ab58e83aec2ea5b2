use super::Judgement::*;
use super::*;

const INTEREST: &[u8] = &[5, 5, 7, 3, 8, 1, b'a'];
const DATA: &[u8] = &[6, 12, 7, 3, 8, 1, b'a', 22, 3, 27, 1, 0, 23, 0];
const SEQUENCE: &[u8] = &[81, 8, 0, 0, 0, 0, 0, 0, 0, 1];
const TOKEN: &[u8] = &[98, 1, 7];
const NACK: &[u8] = &[253, 3, 32, 0];

#[track_caller]
fn row(verdict: Judgement, what: &str, fields: &[&[u8]], packet: &[u8]) {
    check(verdict, what, &tlv(100, &[&fields.concat(), &tlv(80, &[packet])]));
}

#[test]
fn fields_ascend_and_only_ack_repeats() {
    let (mark, ack, unknown) = (&number(832, 1), &tlv(836, &[&[0; 8]]), &tlv(956, &[]));
    row(Good, "ascending", &[SEQUENCE, TOKEN, mark, ack, ack, unknown], INTEREST);
    row(Bad, "descending", &[mark, TOKEN], INTEREST);
    row(Bad, "ignorable, but too early", &[unknown, mark], INTEREST);
    row(Bad, "repeated", &[mark, mark], INTEREST);
    row(Bad, "ignorable, but repeated", &[unknown, unknown], INTEREST);
    row(Bad, "not ignorable", &[&tlv(957, &[])], INTEREST);
    row(Bad, "two Fragments", &[&tlv(80, &[INTEREST])], INTEREST);
    check(Bad, "a field after the Fragment", &tlv(100, &[&tlv(80, &[INTEREST]), mark]));
    row(Bad, "empty Fragment", &[], &[]);
    row(Bad, "neither Interest nor Data", &[], NAME);
    row(Good, "bytes after the packet", &[], &[INTEREST, CUT].concat());
}

#[test]
fn nacks() {
    let with = |verdict, what, parts: &[&[u8]]| row(verdict, what, &[&tlv(800, parts)], INTEREST);
    with(Good, "no reason", &[]);
    with(Good, "largest reason", &[&number(801, (1 << 31) - 1)]);
    with(Bad, "reason of 32 bits", &[&number(801, 1 << 31)]);
    with(Bad, "empty reason", &[&tlv(801, &[])]);
    with(Bad, "something else first", &[NON_CRITICAL, &number(801, 50)]);
    with(Good, "something else after", &[&number(801, 50), CRITICAL]);
    with(Bad, "cut", &[&number(801, 50), CUT]);
    row(Bad, "on Data", &[NACK], DATA);
    row(Bad, "of a bad Interest", &[NACK], &tlv(5, &[NAME, &[36, 0]]));
    let wrong = tlv(5, &[&tlv(7, &[&tlv(2, &[&[0; 32]])]), &[36, 0]]);
    row(Bad, "of an Interest with a wrong digest", &[NACK], &wrong);
}

#[test]
fn values_of_fields() {
    let policy = |verdict, what, parts: &[&[u8]]| row(verdict, what, &[&tlv(820, parts)], DATA);
    policy(Good, "NoCache", &[&number(821, 1)]);
    policy(Bad, "unknown policy", &[&number(821, 2)]);
    policy(Bad, "no policy", &[]);
    policy(Bad, "another type", &[&number(200, 1)]);
    policy(Bad, "cut", &[&number(821, 1), CUT]);
    row(Bad, "empty NextHopFaceId", &[&tlv(816, &[])], INTEREST);
    row(Bad, "empty CongestionMark", &[&tlv(832, &[])], DATA);
    row(Good, "longest PitToken", &[&tlv(98, &[&[0; 32]])], INTEREST);
    for token in [&tlv(98, &[]), &tlv(98, &[&[0; 33]])] {
        row(Bad, "bad PitToken", &[token], INTEREST);
        row(Good, "not read on Data", &[token], DATA);
        row(Good, "not read on a Nack", &[token, NACK], INTEREST);
    }
    for kind in [81, 812, 836, 840] {
        row(Good, "not read", &[&tlv(kind, &[&[0; 3]])], INTEREST);
    }
}

#[test]
fn fields_of_self_learning() {
    let (non_discovery, announcement) = (&tlv(844, &[]), &tlv(848, &[DATA]));
    row(Good, "NonDiscovery", &[non_discovery], INTEREST);
    row(Bad, "NonDiscovery with a value", &[&number(844, 0)], INTEREST);
    row(Bad, "NonDiscovery on Data", &[non_discovery], DATA);
    row(Bad, "NonDiscovery on a Nack", &[NACK, non_discovery], INTEREST);
    row(Bad, "PrefixAnnouncement on an Interest", &[announcement], INTEREST);
    row(OnlyOurs, "PrefixAnnouncement that announces nothing", &[announcement], DATA);
}

#[test]
fn fragments() {
    let (second, of_two, bad_mark): (&[u8], &[u8], _) = (&[82, 1, 1], &[83, 1, 2], &tlv(832, &[]));
    row(Good, "first piece", &[SEQUENCE, of_two], INTEREST);
    row(Good, "one of one", &[&[82, 1, 0], &[83, 1, 1]], INTEREST);
    row(Bad, "none", &[&[83, 1, 0]], INTEREST);
    row(Bad, "second of one", &[SEQUENCE, second], INTEREST);
    row(Bad, "no Sequence", &[second, of_two], b"x");
    row(Bad, "short Sequence", &[&[81, 1, 1], second, of_two], b"x");
    row(Bad, "bad field on the first piece", &[SEQUENCE, of_two, bad_mark], INTEREST);
    row(Good, "not read on a later piece", &[SEQUENCE, second, of_two, bad_mark], b"x");
    check(Good, "not read on an idle packet", &tlv(100, &[&[83, 0], bad_mark]));
}
