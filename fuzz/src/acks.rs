//! NDNLPv2 link reliability. A tag's low bit says whether its bytes are a packet to send or a frame
//! that comes, and the rest is time that passes. Data may have a prefix announcement.

use std::collections::BTreeSet;
use std::time::Duration;

use cairn_engine::Time;
use cairn_face::{Faces, Link, LinkService, Transport};
use cairn_tables::FaceId;
use cairn_wire::{Fragment, LpFields, LpPacket, MAX_PACKET, Numbering};

use crate::support::{join, parts};

const MTU: usize = 400;

/// The face, and the TxSequences that it has sent and acknowledged.
struct Face(Link, [BTreeSet<u64>; 2]);

struct Checker<'a>(&'a mut [BTreeSet<u64>; 2]);

impl Transport for Checker<'_> {
    fn send(&mut self, frame: [&[u8]; 2]) -> bool {
        let (frame, [sent, acknowledged]) = (frame.concat(), &mut self.0);
        assert!(frame.len() <= MTU && LpPacket::parse(&frame).is_ok());
        let (_, tx_sequence) = Numbering::read(&frame, |ack| _ = acknowledged.insert(ack));
        assert!(tx_sequence.is_none_or(|it| sent.insert(it)));
        true
    }

    fn is_congested(&mut self, _: usize) -> bool {
        false
    }
}

impl Faces for Face {
    fn get(&mut self, _: FaceId) -> Option<(&Link, impl Transport)> {
        Some((&self.0, Checker(&mut self.1)))
    }
}

pub fn run(bytes: &[u8]) -> Option<()> {
    let (mut service, mut face) =
        (LinkService::new(1, 0), Face(Link::new(FaceId(0), MTU, false), Default::default()));
    let (mut owed, mut now) = (BTreeSet::new(), Time(0));
    face.0.is_reliable = true;
    for (tag, bytes) in parts(bytes).filter(|it| (1..=MAX_PACKET).contains(&it.1.len())).take(500) {
        if tag & 1 == 1 {
            service.send(
                (&face.0, &mut Checker(&mut face.1)),
                &mut LpFields::default(),
                [if bytes[0] == 6 { &bytes[..bytes.len() % 300] } else { &[] }, bytes],
                now,
            );
        } else if LpPacket::parse(bytes).is_ok() {
            service.receive(&face.0, bytes, now);
            owed.extend(Numbering::read(bytes, |_| {}).1);
        }
        now = now + Duration::from_millis(u64::from(tag >> 1) * 4);
        service.tick(&mut face, now);
    }
    service.tick(&mut face, now + Duration::from_secs(1));
    assert_eq!(face.1[1], owed);
    (!face.1.iter().all(BTreeSet::is_empty)).then_some(())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let frame = |sequence, acks: &[u64]| {
        let (fragment, mut header) = (Fragment { sequence, index: 0, count: 1 }, Vec::new());
        Numbering { fragment, tx_sequence: !sequence }.write_header(
            &LpFields::default(),
            acks,
            2,
            &mut header,
        );
        (2, [header, vec![5, 0]].concat())
    };
    vec![
        join([frame(0, &[]), frame(0, &[u64::MAX]), (201, vec![6; 30])]),
        join([(1, vec![6; 950]), frame(7, &[4, 5]), (100, vec![100, 0]), frame(8, &[0, 0, 1])]),
    ]
}
