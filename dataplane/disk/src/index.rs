//! From the hash of a name to its record: 22 bytes for each, however many there are.
//!
//! It is a chained hash table that grows by one bucket at a time (Litwin, *Linear Hashing*), in
//! address space that is touched as it fills. One thread writes it, and workers read it without a
//! lock. A reader that walks a chain at the very moment when it changes may overlook an entry, which
//! costs one Interest a trip to the origin.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};

use cairn_tables::Mapped;
use crossbeam_utils::CachePadded;

use crate::Shared;
use crate::format::{ALIGN, HEADER};

/// With aliases, and entries of deleted segments that have yet to be swept out.
pub(crate) const BYTES_PER_PACKET: usize = 24;
/// Entries for each bucket.
const LOAD: u32 = 4;
const MAX_STEPS: usize = 64;
const LEN_UNIT: usize = 64;

/// Which fill has pinned a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Pin(u8);

impl Pin {
    pub const NONE: Self = Self(0);
    /// One from before a restart.
    pub const OLD: Self = Self(1);

    /// Pins of other fills are released long before the numbers come round.
    pub fn of(round: u32) -> Self {
        Self(2 + (round % 14) as u8)
    }
}

/// Where a record is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    /// In the log, which starts at 0 whenever it is opened.
    pub position: u64,
    /// At least the record's.
    pub len: usize,
    pub pin: Pin,
    /// The key is that of a prefix.
    pub is_alias: bool,
}

impl Place {
    pub fn new(position: u64, payload: usize, pin: Pin) -> Self {
        Self { position, len: (HEADER + payload).next_multiple_of(LEN_UNIT), pin, is_alias: false }
    }

    pub fn is_pinned(self) -> bool {
        self.pin != Pin::NONE
    }

    fn pack(self) -> u64 {
        let flags = u64::from(self.pin.0) << 1 | u64::from(self.is_alias);
        (self.position / ALIGN as u64) << 13 | ((self.len / LEN_UNIT) as u64) << 5 | flags
    }

    #[inline]
    fn unpack(word: u64) -> Self {
        Self {
            position: (word >> 13) * ALIGN as u64,
            len: usize::from((word >> 5) as u8) * LEN_UNIT,
            pin: Pin(word as u8 >> 1 & 15),
            is_alias: word & 1 != 0,
        }
    }
}

/// Slots count from 1, so that 0 ends a chain.
#[derive(Debug)]
pub(crate) struct Index {
    /// A bucket's first slot, and above it a Bloom filter of its keys. So most names that are not
    /// here cost one read.
    heads: Mapped<AtomicU64>,
    /// 0 in a free slot.
    keys: Mapped<AtomicU64>,
    places: Mapped<AtomicU64>,
    next: Mapped<AtomicU32>,
    /// Odd. It keeps outsiders from choosing a bucket where they can choose the key.
    multiplier: u64,
    buckets: CachePadded<AtomicU32>,
    /// The slot from which on none has been used, and how many entries have ever been added.
    progress: CachePadded<(AtomicU32, AtomicU64)>,
}

impl Index {
    pub fn new(entries: usize, secret: u64) -> io::Result<Self> {
        let slots = (entries + 1).min(u32::MAX as usize);
        Ok(Self {
            heads: Mapped::zeroed(slots / LOAD as usize + 2)?,
            keys: Mapped::zeroed(slots)?,
            places: Mapped::zeroed(slots)?,
            next: Mapped::zeroed(slots)?,
            multiplier: secret | 1,
            buckets: CachePadded::new(1.into()),
            progress: CachePadded::new((1.into(), 0.into())),
        })
    }

    /// A key's bucket, and its bits in that bucket's filter.
    #[inline]
    fn locate(&self, key: u64) -> (usize, u64) {
        let (mixed, buckets) = (key.wrapping_mul(self.multiplier), self.buckets.load(Acquire));
        let mask = buckets.next_power_of_two() - 1;
        let bucket = (mixed >> 32) as u32 & mask;
        let bits = (1 << (mixed >> 27 & 31) | 1 << (mixed >> 22 & 31)) << 32;
        (if bucket < buckets { bucket } else { bucket & mask >> 1 } as usize, bits)
    }

    #[inline]
    fn chain(&self, head: u64) -> impl Iterator<Item = usize> {
        let next = |&slot: &usize| Some(self.next[slot].load(Relaxed) as usize);
        std::iter::successors(Some(head as u32 as usize), next).take_while(|&slot| slot != 0)
    }

    #[inline]
    fn slot_of(&self, key: u64) -> Option<usize> {
        let (bucket, bits) = self.locate(key);
        let head = Some(self.heads[bucket].load(Acquire)).filter(|head| head & bits == bits)?;
        self.chain(head).take(MAX_STEPS).find(|&slot| self.keys[slot].load(Relaxed) == key)
    }

    #[inline]
    pub fn get(&self, key: u64) -> Option<Place> {
        self.slot_of(key).map(|slot| Place::unpack(self.places[slot].load(Relaxed)))
    }

    /// All keys, with zeros among them.
    pub fn keys(&self) -> &[AtomicU64] {
        &self.keys[..self.progress.0.load(Relaxed) as usize]
    }

    pub fn added(&self) -> u64 {
        self.progress.1.load(Relaxed)
    }

    /// The memory that it has touched.
    pub fn bytes(&self) -> usize {
        self.keys().len() * (8 + 8 + 4) + self.buckets.load(Relaxed) as usize * 8
    }

    pub fn capacity(&self) -> usize {
        self.keys.len() - 1
    }
}

/// The one writer.
#[derive(Debug)]
pub(crate) struct IndexWriter {
    shared: Arc<Shared>,
    /// The first of a chain of free slots.
    free: u32,
    chain: Vec<usize>,
}

impl IndexWriter {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self { shared, free: 0, chain: Vec::new() }
    }

    /// Returns what the key had before, or fails if there is no room.
    pub fn set(&mut self, key: u64, place: Place) -> Result<Option<Place>, ()> {
        let index = &self.shared.index;
        if let Some(slot) = index.slot_of(key) {
            return Ok(Some(Place::unpack(index.places[slot].swap(place.pack(), Relaxed))));
        }
        let slot = match (self.free as usize, index.keys().len()) {
            (0, reach) if reach == index.keys.len() => return Err(()),
            (0, reach) => {
                index.progress.0.store(reach as u32 + 1, Relaxed);
                reach
            }
            (free, _) => {
                self.free = index.next[free].load(Relaxed);
                free
            }
        };
        let (bucket, bits) = index.locate(key);
        let head = index.heads[bucket].load(Relaxed);
        index.keys[slot].store(key, Relaxed);
        index.places[slot].store(place.pack(), Relaxed);
        index.next[slot].store(head as u32, Relaxed);
        index.heads[bucket].store((head | bits) >> 32 << 32 | slot as u64, Release);
        index.progress.1.store(index.added() + 1, Relaxed);
        let buckets = index.buckets.load(Relaxed);
        if slot as u32 / LOAD > buckets {
            let old = buckets as usize - (1 << buckets.ilog2());
            // Until they are parted, both have the whole chain.
            index.heads[buckets as usize].store(index.heads[old].load(Relaxed), Relaxed);
            index.buckets.store(buckets + 1, Release);
            self.relink([old, buckets as usize]);
        }
        Ok(None)
    }

    /// Gives each bucket those keys of the first one's chain that belong there.
    fn relink<const N: usize>(&mut self, buckets: [usize; N]) {
        let (index, mut heads) = (&self.shared.index, [0; N]);
        self.chain.clear();
        self.chain.extend(index.chain(index.heads[buckets[0]].load(Relaxed)));
        for &slot in self.chain.iter().rev() {
            let key @ 1.. = index.keys[slot].load(Relaxed) else { continue };
            let (bucket, bits) = index.locate(key);
            let head: &mut u64 = &mut heads[usize::from(bucket != buckets[0]) % N];
            index.next[slot].store(*head as u32, Relaxed);
            *head = (*head | bits) >> 32 << 32 | slot as u64;
        }
        buckets.into_iter().zip(heads).for_each(|(at, head)| index.heads[at].store(head, Release));
    }

    pub fn remove(&mut self, key: u64) -> Option<Place> {
        self.shared.index.slot_of(key).map(|slot| self.free_slot(slot))
    }

    fn free_slot(&mut self, slot: usize) -> Place {
        let key = self.shared.index.keys[slot].swap(0, Relaxed);
        self.relink([self.shared.index.locate(key).0]);
        let index = &self.shared.index;
        index.next[slot].store(std::mem::replace(&mut self.free, slot as u32), Relaxed);
        Place::unpack(index.places[slot].load(Relaxed))
    }

    /// Frees the entries before a position, among `count` slots from `first` on. Returns the next
    /// slot, if there is one.
    pub fn sweep(&mut self, position: u64, first: usize, count: usize) -> Option<usize> {
        let reach = self.shared.index.keys().len();
        for slot in first..reach.min(first + count) {
            let index = &self.shared.index;
            if Place::unpack(index.places[slot].load(Relaxed)).position < position
                && index.keys[slot].load(Relaxed) != 0
            {
                self.free_slot(slot);
            }
        }
        Some(first + count).filter(|&next| next < reach)
    }
}
