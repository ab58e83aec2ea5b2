//! NDNLPv2 reassembly in fixed memory.

use std::time::Duration;

use cairn_engine::Time;
use cairn_tables::FaceId;
use cairn_wire::{Fragment, LpFields, LpPacket, MAX_PACKET};

use crate::Link;

/// When this many packets are incomplete, a new one displaces the oldest of the face that has most.
const PARTIALS: usize = 256;
const MAX_PIECES: u16 = 400;
const TIMEOUT: Duration = Duration::from_millis(500);
/// On a reliable face, a missing piece may yet be sent again.
const RELIABLE_TIMEOUT: Duration = Duration::from_secs(8);

/// The face, the first piece's sequence number, and the number of pieces.
type Key = (FaceId, u64, u16);

struct Partial {
    key: Key,
    expires: Time,
    fields: LpFields,
    /// The pieces as they came, and each one's index, start and end.
    bytes: Vec<u8>,
    pieces: Vec<[u16; 3]>,
}

pub struct Reassembler {
    /// The first `open` are in use, oldest first.
    #[expect(clippy::vec_box, reason = "they are reordered for each packet")]
    partials: Vec<Box<Partial>>,
    open: usize,
    /// How many of them each face's slot has.
    held: Vec<u16>,
    whole: Vec<u8>,
    lost: u64,
    /// None expires before this.
    due: Time,
}

impl Reassembler {
    #[expect(clippy::new_without_default, reason = "it takes megabytes")]
    pub fn new() -> Self {
        let partial = |_| {
            Box::new(Partial {
                key: (FaceId::CONTROL, 0, 0),
                expires: Time(0),
                fields: LpFields::default(),
                bytes: Vec::with_capacity(MAX_PACKET),
                pieces: Vec::with_capacity(MAX_PIECES.into()),
            })
        };
        let whole = Vec::with_capacity(MAX_PACKET);
        Self {
            partials: (0..PARTIALS).map(partial).collect(),
            open: 0,
            held: vec![0; FaceId::SLOTS],
            whole,
            lost: 0,
            due: Time(u64::MAX),
        }
    }

    /// Returns how many packets have never become whole.
    #[inline]
    pub fn expire(&mut self, now: Time) -> u64 {
        if self.due <= now {
            for at in (0..self.open).rev() {
                (self.partials[at].expires <= now).then(|| self.abandon(at));
            }
            let open = self.partials[..self.open].iter();
            self.due = open.map(|partial| partial.expires).min().unwrap_or(Time(u64::MAX));
        }
        self.lost
    }

    fn abandon(&mut self, at: usize) {
        self.close(at);
        self.lost += 1;
    }

    /// Moves a partial to just after the open ones.
    fn close(&mut self, at: usize) {
        self.held[self.partials[at].key.0.slot()] -= 1;
        self.partials[at..self.open].rotate_left(1);
        self.open -= 1;
    }

    fn begin(&mut self, key: Key, expires: Time) -> usize {
        if self.open == PARTIALS {
            let held = |&at: &usize| self.held[self.partials[at].key.0.slot()];
            self.abandon((0..PARTIALS).rev().max_by_key(held).unwrap_or(0));
        }
        self.held[key.0.slot()] += 1;
        let partial = &mut self.partials[self.open];
        (partial.key, partial.expires) = (key, expires);
        self.due = self.due.min(expires);
        partial.bytes.clear();
        partial.pieces.clear();
        self.open += 1;
        self.open - 1
    }

    /// Takes a piece, in any order. Returns the packet and its fields if that was the last.
    pub fn add(
        &mut self,
        link: &Link,
        Fragment { sequence, index, count }: Fragment,
        piece: &LpPacket<'_>,
        now: Time,
    ) -> Option<(&LpFields, &[u8])> {
        let expires = now + if link.is_reliable { RELIABLE_TIMEOUT } else { TIMEOUT };
        let key = (link.face, sequence.wrapping_sub(index.into()), count);
        let known = self.partials[..self.open].iter().rposition(|partial| partial.key == key);
        let at = known.unwrap_or_else(|| self.begin(key, expires));
        let partial = &mut self.partials[at];
        if partial.pieces.iter().any(|&[other, ..]| other == index) {
            return None;
        }
        let (start, end) = (partial.bytes.len(), partial.bytes.len() + piece.payload.len());
        if count > MAX_PIECES || end > MAX_PACKET {
            self.abandon(at);
            return None;
        }
        partial.bytes.extend_from_slice(piece.payload);
        partial.pieces.push([index, start as u16, end as u16]);
        if index == 0 {
            partial.fields = piece.fields;
        }
        if partial.pieces.len() < count.into() {
            return None;
        }
        partial.pieces.sort_unstable();
        self.whole.clear();
        for &[_, start, end] in &partial.pieces {
            self.whole.extend_from_slice(&partial.bytes[start.into()..end.into()]);
        }
        self.close(at);
        Some((&self.partials[self.open].fields, &self.whole))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn add(to: &mut Reassembler, first: u64, [index, count]: [u16; 2], piece: &[u8]) -> Vec<u8> {
        let fragment = Fragment { sequence: first.wrapping_add(index.into()), index, count };
        let frame = [&LpFields::default().fragment_header(fragment, piece.len()), piece].concat();
        let whole = to.add(
            &Link::new(FaceId(1), 0, false),
            fragment,
            &LpPacket::parse(&frame).unwrap(),
            Time(0),
        );
        whole.map(|(_, packet)| packet.to_vec()).unwrap_or_default()
    }

    #[test]
    fn pieces_may_come_in_any_order_twice_and_interleaved() {
        let to = &mut Reassembler::new();
        for (first, place, piece) in [
            (u64::MAX, [2, 3], b"c"),
            (7, [1, 2], b"y"),
            (u64::MAX, [0, 3], b"a"),
            (7, [1, 2], b"y"),
        ] {
            assert_eq!(add(to, first, place, piece), b"");
        }
        assert_eq!(add(to, u64::MAX, [1, 3], b"b"), b"abc");
        assert_eq!(add(to, 7, [0, 2], b"x"), b"xy");
        assert_eq!(to.expire(Time(u64::MAX)), 0);
    }

    #[test]
    fn one_faces_flood_displaces_only_its_own() {
        let to = &mut Reassembler::new();
        assert_eq!(add(to, 0, [0, 2], b"a"), b"");
        for sequence in 0..1000 {
            to.begin((FaceId(2), sequence, 2), Time(0));
        }
        assert_eq!(add(to, 0, [1, 2], b"b"), b"ab");
    }

    #[test]
    fn what_is_too_old_too_long_or_too_many_is_counted() {
        let to = &mut Reassembler::new();
        (0..300).for_each(|packet| _ = add(to, packet * 2, [0, 2], &[1; 5000]));
        assert_eq!(to.expire(Time(0)), 300 - 256);
        assert_eq!(add(to, 598, [1, 2], &[1; 3801]), b"");
        assert_eq!(add(to, 596, [1, 2], &[1; 3800]), [1; 8800]);
        assert_eq!(to.expire(Time(0) + TIMEOUT), 299);
    }
}
