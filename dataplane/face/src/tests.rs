//! Two link services at the ends of a lossy link, in virtual time.

use std::collections::BTreeSet;
use std::time::Duration;

use cairn_engine::Time;
use cairn_tables::{Counter, FaceId, FaceSpec, Persistency, Remote};
use cairn_wire::{DataBuilder, LpFields, LpPacket, NameBuf};

use crate::{Faces, Link, LinkService, Reassembler, Transport};

impl Transport for &mut Vec<Vec<u8>> {
    fn send(&mut self, frame: [&[u8]; 2]) -> bool {
        self.push(frame.concat());
        true
    }

    fn is_congested(&mut self, _: usize) -> bool {
        false
    }
}

struct OneFace(Link, Vec<Vec<u8>>);

impl Faces for OneFace {
    fn get(&mut self, face: FaceId) -> Option<(&Link, impl Transport)> {
        (face == self.0.face).then_some((&self.0, &mut self.1))
    }
}

struct End {
    service: LinkService,
    reassembler: Reassembler,
    face: OneFace,
    got: Vec<(LpFields, Vec<u8>)>,
}

struct Pair([End; 2], Time);

impl Pair {
    fn new(mtu: usize, (loss, delay_ms): (f64, f64), reliability: bool) -> Self {
        let mut spec = FaceSpec::new(Remote::Control, Persistency::Permanent);
        (spec.shaping.loss, spec.shaping.delay_ms, spec.reliability) =
            (loss, delay_ms, reliability);
        let end = |seed| {
            let mut link = Link::new(FaceId(1), mtu, false);
            link.follow(&spec);
            let (service, reassembler) = (LinkService::new(2, seed), Reassembler::new());
            End { service, reassembler, face: OneFace(link, Vec::new()), got: Vec::new() }
        };
        Self([1, 2].map(end), Time(1))
    }

    fn send(&mut self, from: usize, mut fields: LpFields, packet: &[u8]) {
        let End { service, face: OneFace(link, out), .. } = &mut self.0[from];
        assert!(service.send((link, &mut &mut *out), &mut fields, [&[], packet], self.1));
    }

    /// An end is woken only when it has asked for that, or has got a frame.
    fn wait(&mut self, span: Duration) {
        let end = self.1 + span;
        loop {
            for from in [0, 1] {
                let frames = std::mem::take(&mut self.0[from].face.1);
                let End { service, reassembler, face, got } = &mut self.0[1 - from];
                reassembler.expire(self.1);
                for frame in frames {
                    let piece = LpPacket::parse(&frame).unwrap();
                    assert!(frame.len() <= face.0.mtu);
                    let is_new = !face.0.is_reliable || service.receive(&face.0, &frame, self.1);
                    let whole = match piece.fragment {
                        _ if !is_new || piece.payload.is_empty() => None,
                        Some(it) => reassembler.add(&face.0, it, &piece, self.1),
                        None => Some((&piece.fields, piece.payload)),
                    };
                    got.extend(whole.map(|(fields, packet)| (*fields, packet.into())));
                }
            }
            let due = self.0.iter().filter_map(|it| it.service.next_deadline()).min();
            let Some(due) = due.filter(|&due| due <= end) else { return self.1 = end };
            self.1 = self.1.max(due);
            self.0.iter_mut().for_each(|it| it.service.tick(&mut it.face, self.1));
        }
    }

    fn count(&mut self, end: usize, counter: Counter) -> u64 {
        self.0[end].service.counters()[counter]
    }

    /// Sends packets of a length both ways, and returns the share that arrives. None does twice.
    fn exchange(&mut self, count: usize, len: usize, gap: Duration) -> f64 {
        let mut fields = LpFields::default();
        (fields.congestion_mark, fields.hop_count) = (1, 2);
        let packet = |at: usize| {
            DataBuilder::new(
                NameBuf::default().with_segment(at as u64).as_name(),
                &vec![at as u8; len],
            )
            .build()
        };
        let sent = BTreeSet::from_iter((0..count).map(packet));
        for packet in &sent {
            [0, 1].into_iter().for_each(|from| self.send(from, fields, packet));
            self.wait(gap);
        }
        self.wait(Duration::from_secs(60));
        let arrived = self.0.iter_mut().map(|end| {
            let (got, mut left) = (std::mem::take(&mut end.got), sent.clone());
            assert!(got.iter().all(|it| it.0 == fields && left.remove(&it.1)));
            got.len()
        });
        arrived.sum::<usize>() as f64 / (2 * count) as f64
    }
}

const MS: Duration = Duration::from_millis(1);

#[test]
fn loss_costs_what_the_closed_form_says_with_and_without_retransmissions() {
    // A packet has three frames, and a frame one try or four.
    for (loss, reliability, tries) in [(0.1, false, 1), (0.1, true, 4), (0.4, true, 4)] {
        for (delay_ms, gap) in [(0.0, 10 * MS), (2.0, MS / 2), (40.0, 10 * MS), (1.0, 500 * MS)] {
            let share = Pair::new(1500, (loss, delay_ms), reliability).exchange(1500, 4000, gap);
            let expected = (1.0 - f64::powi(loss, tries)).powi(3);
            let margin = 4.0 * (expected * (1.0 - expected) / 3000.0).sqrt() + 1e-3;
            assert!((share - expected).abs() < margin, "{share} at {loss}, {delay_ms} ms, {gap:?}");
        }
    }
}

#[test]
fn a_link_without_loss_has_no_retransmission_at_any_length() {
    for (mtu, delay_ms) in [(FaceSpec::MIN_MTU, 0.0), (300, 5.0), (1452, 60.0)] {
        let mut pair = Pair::new(mtu, (0.0, delay_ms), true);
        for len in (mtu - 130..mtu).chain([0, 8700]) {
            assert_eq!(pair.exchange(3, len, MS), 1.0);
        }
        assert_eq!(pair.count(0, Counter::LinkRetransmitted), 0);
    }
}

#[test]
fn a_long_link_is_learned_and_then_needs_none_either() {
    let mut pair = Pair::new(1500, (0.0, 300.0), true);
    assert_eq!(pair.exchange(20, 100, 500 * MS), 1.0);
    let at_first = pair.count(0, Counter::LinkRetransmitted);
    assert_eq!(
        (pair.exchange(20, 100, 500 * MS), pair.count(0, Counter::LinkRetransmitted)),
        (1.0, at_first)
    );
}

#[test]
fn a_dead_link_is_given_up_on_and_its_frames_are_freed() {
    let mut pair = Pair::new(1500, (1.0, 0.0), true);
    for round in 1..=3 {
        assert_eq!(pair.exchange(9000, 10, Duration::ZERO), 0.0);
        let counts =
            [Counter::LinkUnacknowledged, Counter::LinkRetransmitted, Counter::LinkUnprotected];
        assert_eq!(counts.map(|it| pair.count(0, it)), [8192, 3 * 8192, 808].map(|it| it * round));
    }
}
