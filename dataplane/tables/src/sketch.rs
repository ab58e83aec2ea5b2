//! The heavy hitters among the objects that clients ask for, in memory of a fixed size.
//!
//! Each worker has a table of its own. A bucket is one cache line of eight counters, run as in
//! Misra and Gries, *Finding Repeated Elements*: a newcomer that finds all in use takes one off
//! each. So a count is never too high, and is short by at most a ninth of what its bucket has seen.
//! The control process takes the counts away several times a second, which frees the counters.

use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use cairn_wire::Name;

use crate::memory::SharedWords;
use crate::{NameHasher, Reach, prefetch};

const WAYS: usize = 8;
/// A counter is the upper half of its object's hash, and then the count.
const COUNT: u64 = u32::MAX as u64;
/// Beside each counter: the object's chunks, its Interests beyond each of [`Sketch::OPENINGS`], and its
/// name. The name's length is in the upper half of the first.
const RECORD: usize = 32;
const HEAD: usize = 2;
/// The bits of each of those three counts. They are not raised once the object's own count is full.
const LATE_BITS: usize = 21;
const LATE: u64 = (1 << LATE_BITS) - 1;

/// What an Interest adds to those counts.
#[inline]
fn lateness(chunks: u32) -> u64 {
    let [first, second, third] = Sketch::OPENINGS.map(|it| u64::from(chunks > it));
    first | second << LATE_BITS | third << (2 * LATE_BITS)
}

/// No tag is zero, which an unused counter has.
#[inline]
fn tag(hash: u64) -> u64 {
    hash & !COUNT | 1 << 63
}

#[inline]
fn way_of(bucket: &[AtomicU64], mask: u64, value: u64) -> Option<usize> {
    bucket.iter().position(|it| it.load(Relaxed) & mask == value)
}

/// The sketches of all workers, shared with the control process.
#[derive(Debug)]
pub struct Sketch {
    words: SharedWords,
    counters: usize,
}

impl Sketch {
    /// An object with a name of more bytes is not counted.
    pub const MAX_NAME: usize = (RECORD - HEAD) * 8;

    /// Interests for chunks beyond so many are counted apart too.
    pub const OPENINGS: [u32; 3] = [128, 1024, 8192];

    /// Make it before the processes that share it are forked.
    pub fn new(workers: usize, objects: usize) -> io::Result<Self> {
        let counters = objects.max(WAYS).next_power_of_two();
        Ok(Self { words: SharedWords::new(workers * counters * (1 + RECORD))?, counters })
    }

    #[inline]
    fn table(&self, worker: usize) -> Option<(&[AtomicU64], &[[AtomicU64; RECORD]])> {
        let len = self.counters * (1 + RECORD);
        let words = self.words.get(worker * len..)?.get(..len)?;
        let (counters, records) = words.split_at(self.counters);
        Some((counters, records.as_chunks().0))
    }

    /// For [`Self::count`].
    #[inline]
    pub fn prefetch(&self, worker: usize, hash: u64, reach: Reach) {
        let Some((counters, records)) = self.table(worker) else { return };
        let first = hash as usize & (self.counters - WAYS);
        let bucket = &counters[first..][..WAYS];
        if reach == Reach::Slot {
            prefetch(bucket);
        } else if let Some(way) = way_of(bucket, !COUNT, tag(hash)) {
            prefetch(&records[first + way][0]);
        } else if let Some(way) = way_of(bucket, COUNT, 0) {
            prefetch(&records[first + way][..RECORD / 2]);
        }
    }

    /// Counts an Interest for the object with these encoded components, which has at least
    /// `chunks`. Only `worker` may call it.
    #[inline]
    pub fn count(&self, worker: usize, name: &[u8], hash: u64, chunks: u32) {
        let Some((counters, records)) = self.table(worker).filter(|_| name.len() <= Self::MAX_NAME)
        else {
            return;
        };
        let (first, tag) = (hash as usize & (self.counters - WAYS), tag(hash));
        let bucket = &counters[first..][..WAYS];
        let head = (name.len() as u64) << 32 | u64::from(chunks);
        if let Some(way) = way_of(bucket, !COUNT, tag) {
            let [known, late, ..] = &records[first + way];
            let counted = bucket[way].load(Relaxed) & COUNT;
            if counted == 0 || known.load(Relaxed) < head {
                known.store(head, Relaxed);
            }
            // If the count is taken just now, these stay too high until it is next taken.
            if counted < LATE {
                late.store(
                    if counted == 0 { 0 } else { late.load(Relaxed) } + lateness(chunks),
                    Relaxed,
                );
            }
            bucket[way].fetch_add((counted < COUNT).into(), Release);
        } else if let Some(way) = way_of(bucket, COUNT, 0) {
            let record = &records[first + way];
            record[0].store(head, Relaxed);
            record[1].store(lateness(chunks), Relaxed);
            let (whole, rest) = name.as_chunks();
            for (word, &piece) in record[HEAD..].iter().zip(whole) {
                word.store(u64::from_le_bytes(piece), Relaxed);
            }
            if let Some(word) = record.get(HEAD + whole.len()) {
                word.store(rest.iter().rfold(0, |all, &it| all << 8 | u64::from(it)), Relaxed);
            }
            bucket[way].store(tag | 1, Release);
        } else {
            for counter in bucket {
                _ = counter.fetch_update(Relaxed, Relaxed, |it| (it & COUNT > 0).then(|| it - 1));
            }
        }
    }

    /// Takes all counts away, and calls `each` with the object, its count and its chunks.
    pub fn take(&self, hasher: NameHasher, mut each: impl FnMut(Name<'_>, u32, u32)) {
        self.take_with_late(hasher, |name, count, chunks, _| each(name, count, chunks));
    }

    /// The same, and with how many of the count were beyond each of [`Self::OPENINGS`].
    pub fn take_with_late(
        &self,
        hasher: NameHasher,
        mut each: impl FnMut(Name<'_>, u32, u32, [u32; 3]),
    ) {
        for (counters, records) in (0..).map_while(|worker| self.table(worker)) {
            for (counter, record) in counters.iter().zip(records) {
                if counter.load(Acquire) & COUNT == 0 {
                    continue;
                }
                // A worker may be writing another name here, so the hash has to confirm it.
                let words = record.each_ref().map(|word| word.load(Relaxed));
                let bytes: &[u8] = bytemuck::cast_slice(&words[HEAD..]);
                let name =
                    bytes.get(..(words[0] >> 32) as usize).and_then(|it| Name::parse(it).ok());
                let Some(name) = name else { continue };
                let tags = [hasher.hash_at_once(name.as_bytes()), hasher.hash(name)].map(tag);
                let is_it = |word: u64| Some(word & !COUNT).filter(|tag| tags.contains(tag));
                if let Ok(word) = counter.fetch_update(Relaxed, Relaxed, is_it) {
                    let late = [0, 1, 2]
                        .map(|at| (words[1] >> (at * LATE_BITS) & LATE).min(word & COUNT) as u32);
                    each(name, word as u32, words[0] as u32, late);
                }
            }
        }
    }
}
