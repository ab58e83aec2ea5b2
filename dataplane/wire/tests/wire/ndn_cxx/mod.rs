//! Packets at the edges of the format, each with what ndn-cxx 0.9.0 makes of it.
//!
//! A frame counts as decodable if ndn-cxx decodes it, its packet, and each link field that NFD
//! reads on such a packet, and if NFD allows those fields there.

mod data;
mod interest;
mod link;

use cairn_wire::tlv::Sink;
use cairn_wire::{LpPacket, Packet};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Judgement {
    /// Both decode it.
    Good,
    /// ndn-cxx throws, and Cairn refuses it.
    Bad,
    /// ndn-cxx decodes it, and Cairn refuses it on purpose.
    OnlyTheirs,
    /// ndn-cxx throws on a link field that Cairn never reads or passes on.
    OnlyOurs,
}

/// The Name `/a`.
const NAME: &[u8] = &[7, 3, 8, 1, b'a'];
/// Unknown elements.
const CRITICAL: &[u8] = &[201, 1, 0];
const NON_CRITICAL: &[u8] = &[200, 1, 0];
/// An element whose value is missing.
const CUT: &[u8] = &[200, 9];

fn tlv(kind: u32, parts: &[&[u8]]) -> Vec<u8> {
    let mut wire = Vec::new();
    wire.put_element(kind, &parts.concat());
    wire
}

fn number(kind: u32, value: u64) -> Vec<u8> {
    let mut wire = Vec::new();
    wire.put_number(kind, value);
    wire
}

#[track_caller]
fn check(verdict: Judgement, what: &str, frame: &[u8]) {
    let outcome = LpPacket::parse(frame).and_then(|frame| match frame.fragment {
        None if !frame.payload.is_empty() => Packet::parse(&frame.fields, frame.payload).map(drop),
        _ => Ok(()),
    });
    let is_accepted = matches!(verdict, Judgement::Good | Judgement::OnlyOurs);
    assert_eq!(outcome.is_ok(), is_accepted, "{what}: {outcome:?}");
}
