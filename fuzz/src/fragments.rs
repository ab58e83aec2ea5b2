//! NDNLPv2 reassembly. A tag's low bit is the face, and the rest is time that passes.

use std::time::Duration;

use cairn_engine::Time;
use cairn_face::{Link, Reassembler};
use cairn_tables::FaceId;
use cairn_wire::{Fragment, LpFields, LpPacket, MAX_PACKET};

use crate::support::{join, parts};

pub fn run(bytes: &[u8]) -> Option<()> {
    let (mut reassembler, mut now) = (Reassembler::new(), Time(0));
    let (mut pieces, mut result) = (Vec::new(), None);
    for (tag, frame) in parts(bytes) {
        let Ok(piece @ LpPacket { fragment: Some(place), .. }) = LpPacket::parse(frame) else {
            continue;
        };
        let face = FaceId(u32::from(tag & 1));
        now = now + Duration::from_millis(u64::from(tag >> 1) * 4);
        reassembler.expire(now);
        let packet = (face, place.sequence.wrapping_sub(place.index.into()), place.count);
        pieces.push((packet, place.index, piece));
        let Some((fields, whole)) = reassembler.add(&Link::new(face, 0, false), place, &piece, now)
        else {
            continue;
        };
        // It must be one piece of each index of that packet, in order. These are the places where
        // the pieces so far can end.
        let ends = (0..place.count).fold(vec![0], |ends, index| {
            let own = pieces.iter().filter(|it| (it.0, it.1) == (packet, index));
            let own = own.filter(|it| index > 0 || it.2.fields == *fields).map(|it| it.2.payload);
            let mut next = Vec::from_iter(own.flat_map(|piece| {
                let fitting = ends.iter().filter(move |&&at| whole[at..].starts_with(piece));
                fitting.map(|at| at + piece.len())
            }));
            next.sort_unstable();
            next.dedup();
            next
        });
        assert!(whole.len() <= MAX_PACKET && ends.contains(&whole.len()));
        result = Some(());
    }
    result
}

pub fn seeds() -> Vec<Vec<u8>> {
    let piece = |first: u64, index: u16, count, len| {
        let place = Fragment { sequence: first.wrapping_add(index.into()), index, count };
        let mut fields = LpFields::default();
        fields.congestion_mark = 1;
        (2, [&fields.fragment_header(place, len), &vec![index as u8; len][..]].concat())
    };
    vec![
        join([piece(7, 0, 2, 5), piece(7, 1, 2, 3)]),
        join([2, 0, 0, 1].map(|index| piece(u64::MAX, index, 3, 4))),
        join([piece(1, 1, 2, 4400), piece(9, 0, 2, 1), piece(1, 0, 2, 4400)]),
        join((0..260).map(|first| piece(2 * first, 0, 2, 1)).chain([piece(518, 1, 2, 1)])),
    ]
}
