use cairn_wire::{Interest, Nonce};
use sha2::{Digest, Sha256};

use super::Judgement::*;
use super::*;

const NONCE: &[u8] = &[10, 4, 1, 2, 3, 4];
const HOP_LIMIT: &[u8] = &[34, 1, 5];
const PARAMETERS: &[u8] = &[36, 1, b'p'];
const SIGNATURE: &[u8] = &[44, 3, 27, 1, 0, 46, 0];
const PREFERENCE: &[u8] = &[30, 1, 0];
const A: &[u8] = &[8, 1, b'a'];

fn digest(covered: &[&[u8]]) -> Vec<u8> {
    tlv(2, &[&Sha256::digest(covered.concat())])
}

/// A good Interest must also stay good through each edit that a router makes.
#[track_caller]
fn row(verdict: Judgement, what: &str, components: &[&[u8]], fields: &[&[u8]]) {
    let wire = tlv(5, &[&tlv(7, components), &fields.concat()]);
    check(verdict, what, &wire);
    if verdict == Good {
        let interest = Interest::parse(&wire).unwrap();
        let [mut rewritten, mut stripped, mut hinted] = [const { Vec::new() }; 3];
        interest.rewrite(Nonce(7), Some(1), &mut rewritten);
        interest.write_with_hints([].into_iter(), &mut stripped).unwrap();
        interest.write_with_hints([interest.name()].into_iter(), &mut hinted).unwrap();
        for edited in [rewritten, stripped, hinted] {
            check(Good, what, &edited);
        }
    }
}

#[test]
fn names() {
    row(Bad, "no component", &[], &[]);
    row(Bad, "cut component", &[A, CUT], &[]);
    row(Bad, "half a header", &[A, &[8]], &[]);
    row(Bad, "type 0", &[&[0, 0]], &[]);
    row(Bad, "the mark of a long length, as a length", &[&[8, 253], &[1; 253]], &[]);
    row(Good, "longest short component", &[&tlv(8, &[&[1; 252]])], &[]);
    row(Good, "shortest long component", &[&tlv(8, &[&[1; 253]])], &[]);
    row(Good, "empty component", &[&[8, 0]], &[]);
    row(Good, "type 65535", &[&tlv(65535, &[])], &[]);
    row(Good, "segment that is no number", &[&[50, 3, 1, 2, 3]], &[]);
    row(Good, "implicit digest in the middle", &[&tlv(1, &[&[0; 32]]), A], &[]);
    row(OnlyTheirs, "type 65536", &[&tlv(65536, &[])], &[]);
    row(OnlyTheirs, "short implicit digest", &[A, &tlv(1, &[&[0; 31]])], &[]);
    row(OnlyTheirs, "short parameters digest", &[A, &tlv(2, &[&[0; 31]])], &[]);
    row(OnlyTheirs, "padded length", &[&[8, 253, 0, 1, b'a']], &[]);
    check(Bad, "something before the name", &tlv(5, &[NON_CRITICAL, NAME]));
    check(Good, "padded outer headers", &[253, 0, 5, 9, 253, 0, 7, 253, 0, 3, 8, 1, b'a']);
}

#[test]
fn fields_and_their_order() {
    let row = |verdict, what, fields: &[&[u8]]| row(verdict, what, &[A], fields);
    let all: [&[u8]; 6] = [&[33, 0], &[18, 0], &tlv(30, &[NAME]), NONCE, &[12, 1, 9], HOP_LIMIT];
    row(Good, "all", &all);
    row(Good, "unknown ones between all", &[&all.join(NON_CRITICAL), NON_CRITICAL]);
    for (at, field) in all[..5].iter().enumerate() {
        row(Bad, "repeated", &[field, field]);
        row(Bad, "out of order", &[all[at + 1], field]);
    }
    row(Bad, "critical unknown", &[NONCE, CRITICAL]);
    row(Bad, "even and low, so critical", &[&[16, 0]]);
    row(Bad, "cut unknown", &[NONCE, CUT]);
    row(Bad, "CanBePrefix with a value", &[&[33, 1, 0]]);
    row(Bad, "MustBeFresh with a value", &[&[18, 1, 0]]);
    row(Bad, "short Nonce", &[&[10, 3, 1, 2, 3]]);
    row(Good, "padded Nonce header", &[&[253, 0, 10, 253, 0, 4, 1, 2, 3, 4]]);
    for (width, verdict) in [(0, Bad), (2, Good), (3, Bad), (8, Good), (9, Bad)] {
        row(verdict, "InterestLifetime", &[&tlv(12, &[&vec![255; width]])]);
    }
    row(Bad, "long HopLimit", &[&[34, 2, 0, 1]]);
    row(Good, "second HopLimit, of any length", &[HOP_LIMIT, &[34, 0]]);
    row(Good, "a stray signature sets no order", &[SIGNATURE, NONCE]);
}

#[test]
fn parameters_and_their_digest() {
    let right = &digest(&[PARAMETERS]);
    row(Good, "right digest", &[A, right], &[NONCE, HOP_LIMIT, PARAMETERS]);
    row(Good, "digest in the middle", &[right, A], &[PARAMETERS]);
    row(Good, "empty parameters", &[A, &digest(&[&[36, 0]])], &[&[36, 0]]);
    row(Bad, "no digest", &[A], &[PARAMETERS]);
    row(Bad, "no digest, empty parameters", &[A], &[&[36, 0]]);
    row(Bad, "no parameters", &[A, right], &[]);
    row(Bad, "two digests", &[A, right, right], &[PARAMETERS]);
    row(Bad, "wrong digest", &[A, &digest(&[b"p"])], &[PARAMETERS]);
    row(Bad, "Nonce after parameters", &[A, right], &[PARAMETERS, NONCE]);
    row(Good, "what comes before is not covered", &[A, right], &[SIGNATURE, PARAMETERS]);
    for after in [SIGNATURE, NON_CRITICAL, &[44, 1, 0]] {
        row(Good, "covered", &[A, &digest(&[PARAMETERS, after])], &[PARAMETERS, after]);
        row(Bad, "not covered", &[A, right], &[PARAMETERS, after]);
    }
    for late in [HOP_LIMIT, PARAMETERS] {
        row(Good, "out of place, not covered", &[A, right], &[PARAMETERS, late]);
        row(Bad, "out of place, covered", &[A, &digest(&[PARAMETERS, late])], &[PARAMETERS, late]);
    }
}

#[test]
fn forwarding_hints() {
    let row = |verdict, what, hint: &[&[u8]]| row(verdict, what, &[A], &[&tlv(30, hint)]);
    row(Good, "empty", &[]);
    row(Good, "empty name", &[&[7, 0]]);
    row(Good, "non-critical unknown", &[NON_CRITICAL, NAME]);
    row(Bad, "critical unknown", &[NAME, CRITICAL]);
    row(Bad, "cut name", &[&tlv(7, &[CUT])]);
    row(OnlyTheirs, "short digest", &[&tlv(7, &[&[1, 0]])]);
    row(Good, "Delegation", &[&tlv(31, &[PREFERENCE, NAME])]);
    row(Good, "both forms", &[NAME, &tlv(31, &[PREFERENCE, NAME])]);
    row(Good, "no Preference", &[&tlv(31, &[NAME])]);
    row(Good, "only the first name is read", &[&tlv(31, &[CRITICAL, NAME, &tlv(7, &[CUT])])]);
    row(Bad, "Delegation with no name", &[&tlv(31, &[PREFERENCE])]);
    row(Bad, "Delegation with a cut name", &[&tlv(31, &[&tlv(7, &[CUT])])]);
    row(Bad, "Delegation with a cut end", &[&tlv(31, &[NAME, CUT])]);
}
