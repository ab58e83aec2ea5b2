//! What workers tell the control process of single packets, over a ring each in shared memory.
//!
//! A worker never waits for the reader: a sample that finds no room is counted and left out.

#![allow(missing_docs, reason = "it is hidden, and the names say the rest")]

use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use cairn_wire::Name;
use serde::{Deserialize, Serialize};

use crate::FaceId;
use crate::memory::SharedWords;

/// The words of a ring. Requests leave the last eighth to the other samples, which are few.
const RING: usize = 1 << 17;
const FOR_REQUESTS: usize = RING / 8 * 7;
/// In front of each ring is a cache line that the worker writes, and one that the reader does.
const HEAD: usize = 0;
const LOST: usize = 1;
const TAIL: usize = 8;
const LEVEL: usize = 9;
const FRONT: usize = 16;
/// A sample is so many words, and then its name.
const FIXED: usize = 3;
const NAME_WORDS: usize = 30;

/// What a router has done with a traced Interest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TraceEvent {
    /// Its store has answered.
    Hit,
    /// It has left by the routes.
    Forwarded,
    /// It has left towards a copy at another router.
    Detour,
    /// It waits with an Interest that had left already.
    Joined,
    Data,
    Nack,
    NoRoute,
    /// A detour has ended here, and the store lacks the packet.
    NoCopy,
}

impl TraceEvent {
    const ALL: [Self; 8] = [
        Self::Hit,
        Self::Forwarded,
        Self::Detour,
        Self::Joined,
        Self::Data,
        Self::Nack,
        Self::NoRoute,
        Self::NoCopy,
    ];
}

/// An answered request for a name in the sample of names.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SampledRequest {
    pub hash: u64,
    /// By the workers' clock. It wraps.
    pub at_ms: u32,
    /// No copy that is older would have answered it. `u32::MAX` if any would.
    pub max_age_ms: u32,
    pub is_hit: bool,
    pub is_client: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sample<'a> {
    /// A Data packet that was sent, or none if `bytes` is 0. The worker's last such sample stands
    /// for `last_weight` packets.
    Usage {
        last_weight: u32,
        bytes: u32,
        is_hit: bool,
        name: Name<'a>,
    },
    Request(SampledRequest, Name<'a>),
    Trace {
        id: u32,
        event: TraceEvent,
        face: FaceId,
    },
}

impl<'a> Sample<'a> {
    /// Its kind and flags, two words, and its name.
    #[inline]
    fn pack(self) -> ([u8; 2], [u64; 2], Name<'a>) {
        let both = |high: u32, low: u32| u64::from(high) << 32 | u64::from(low);
        match self {
            Self::Usage { last_weight, bytes, is_hit, name } => {
                ([0, is_hit.into()], [both(last_weight, bytes), 0], name)
            }
            Self::Request(it, name) => {
                let flags = u8::from(it.is_hit) | u8::from(it.is_client) << 1;
                ([1, flags], [both(it.at_ms, it.max_age_ms), it.hash], name)
            }
            Self::Trace { id, event, face } => {
                ([2, event as u8], [both(id, face.0), 0], Name::default())
            }
        }
    }

    fn unpack([kind, flags]: [u8; 2], [both, hash]: [u64; 2], name: Name<'a>) -> Option<Self> {
        let (high, low, is_hit) = ((both >> 32) as u32, both as u32, flags & 1 != 0);
        Some(match kind {
            0 => Self::Usage { last_weight: high, bytes: low, is_hit, name },
            1 => {
                let (at_ms, max_age_ms, is_client) = (high, low, flags & 2 != 0);
                Self::Request(SampledRequest { hash, at_ms, max_age_ms, is_hit, is_client }, name)
            }
            _ => {
                let event = *TraceEvent::ALL.get(usize::from(flags))?;
                Self::Trace { id: high, event, face: FaceId(low) }
            }
        })
    }
}

/// As many of a name's first components as a sample has room for.
#[inline]
fn shortened(name: Name<'_>) -> &[u8] {
    let bytes = name.as_bytes();
    if bytes.len() <= NAME_WORDS * 8 {
        return bytes;
    }
    let ends = name.components().scan(0, |end, it| {
        *end += it.wire().len();
        Some(*end)
    });
    &bytes[..ends.take_while(|&end| end <= NAME_WORDS * 8).last().unwrap_or(0)]
}

/// The rings of all workers.
#[derive(Debug)]
pub struct Samples(SharedWords);

impl Samples {
    /// Make it before the processes that share it are forked.
    pub fn new(workers: usize) -> io::Result<Self> {
        SharedWords::new(workers.max(1) * (FRONT + RING)).map(Self)
    }

    /// Has this process take the rings' memory now, and not page by page under load.
    pub fn touch(&self) {
        self.0.iter().step_by(512).for_each(|it| _ = std::hint::black_box(it.load(Relaxed)));
    }

    fn rings(&self) -> &[[AtomicU64; FRONT + RING]] {
        self.0.as_chunks().0
    }

    /// The highest hash of a name in the sample of this level, which has one name in 2^level.
    pub fn limit(level: u8) -> u64 {
        u64::MAX.unbounded_shr(level.into())
    }

    /// The level that the reader has asked for.
    #[inline]
    pub fn level(&self) -> u8 {
        self.0[LEVEL].load(Relaxed) as u8
    }

    pub fn set_level(&self, level: u8) {
        self.0[LEVEL].store(level.into(), Relaxed);
    }

    /// Only `worker` may call it.
    #[inline]
    pub fn put(&self, worker: usize, sample: Sample<'_>) {
        let Some(ring) = self.rings().get(worker) else { return };
        let is_request = matches!(sample, Sample::Request(..));
        let ([kind, flags], words, name) = sample.pack();
        let (name, mut head) = (shortened(name), ring[HEAD].load(Relaxed));
        let taken = head.wrapping_sub(ring[TAIL].load(Acquire)) as usize;
        if taken > if is_request { FOR_REQUESTS } else { RING - FIXED - NAME_WORDS } {
            return ring[LOST].store(ring[LOST].load(Relaxed) + u64::from(is_request), Relaxed);
        }
        let mut push = |word| {
            ring[FRONT + head as usize % RING].store(word, Relaxed);
            head += 1;
        };
        push(u64::from_le_bytes([kind, flags, name.len() as u8, 0, 0, 0, 0, 0]));
        words.into_iter().for_each(&mut push);
        let (whole, rest) = name.as_chunks();
        whole.iter().for_each(|&piece| push(u64::from_le_bytes(piece)));
        if !rest.is_empty() {
            push(rest.iter().rfold(0, |all, &it| all << 8 | u64::from(it)));
        }
        ring[HEAD].store(head, Release);
    }

    /// Takes all samples away, each with its worker. Returns how many requests have ever found no room.
    pub fn take(&self, mut each: impl FnMut(usize, Sample<'_>)) -> u64 {
        for (worker, ring) in self.rings().iter().enumerate() {
            let head = ring[HEAD].load(Acquire);
            let mut at = ring[TAIL].load(Relaxed).max(head.saturating_sub(RING as u64));
            let word = |at: u64| ring[FRONT + at as usize % RING].load(Relaxed);
            while at < head {
                let [kind, flags, len, ..] = word(at).to_le_bytes();
                let (mut name, words) = ([[0; 8]; 32], usize::from(len).div_ceil(8));
                for (piece, at) in name[..words].iter_mut().zip(at + FIXED as u64..) {
                    *piece = word(at).to_le_bytes();
                }
                let name = Name::parse(&name.as_flattened()[..len.into()]).unwrap_or_default();
                Sample::unpack([kind, flags], [word(at + 1), word(at + 2)], name)
                    .into_iter()
                    .for_each(|sample| each(worker, sample));
                at += (FIXED + words) as u64;
            }
            ring[TAIL].store(head, Release);
        }
        self.rings().iter().map(|ring| ring[LOST].load(Relaxed)).sum()
    }
}

#[cfg(test)]
mod tests {
    use cairn_wire::NameBuf;

    use super::*;

    #[test]
    fn samples_come_out_as_they_went_in_and_a_full_ring_counts_the_requests_it_loses() {
        let samples = Samples::new(2).unwrap();
        let name = NameBuf::default().with_generic(b"kept").with_generic(&[7; 240]);
        let request = |hash| SampledRequest {
            hash,
            at_ms: 1,
            max_age_ms: u32::MAX,
            is_hit: false,
            is_client: true,
        };
        let trace = Sample::Trace { id: 9, event: TraceEvent::NoCopy, face: FaceId(3) };
        let mut lost = 0;
        // The ring wraps in the second round.
        for _ in 0..2 {
            (0..40_000).for_each(|it| samples.put(1, Sample::Request(request(it), name.as_name())));
            samples.put(1, trace);
            let (mut next, mut traces) = (0, 0);
            let all_lost = samples.take(|worker, sample| {
                if sample == trace {
                    return traces += 1;
                }
                assert_eq!(
                    (worker, sample),
                    (1, Sample::Request(request(next), name.as_name().first(1)))
                );
                next += 1;
            });
            assert!(next < 40_000 && traces == 1);
            assert_eq!(all_lost - std::mem::replace(&mut lost, all_lost), 40_000 - next);
        }
    }
}
