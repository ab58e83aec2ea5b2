//! The one layout that every shared table has: an immutable hash table from bytes to bytes.
//!
//! All numbers are little-endian.
//!
//! | Part | Holds |
//! | --- | --- |
//! | header | [`Header`] |
//! | slots | a power of two of them, probed linearly: 32 bits of hash, then a record's offset or 0 |
//! | records | 32-bit lengths of key and value, then the key and the value |

use std::os::fd::OwnedFd;

use bytemuck::{Pod, Zeroable};
use cairn_wire::Name;
use xxhash_rust::xxh3::xxh3_64;

use crate::memory::{self, Bytes};
use crate::{NameHasher, Prefix, Prefixes, Reach, Section, prefetch};

/// The most components that a route's prefix or an object's name may have.
pub const MAX_DEPTH: usize = 63;

const MAGIC: [u8; 8] = *b"cairntbl";
const VERSION: u32 = 1;
const HEADER_LEN: usize = size_of::<Header>();
const SLOT_LEN: usize = 8;
type Slot = [u8; SLOT_LEN];
/// A table of no more bytes than this stays in the processor's cache.
const IN_CACHE: usize = 64 << 10;
/// The checksum covers every byte after itself.
const CHECKED_FROM: usize = 16;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    checksum: u64,
    version: u32,
    section: u32,
    key: u64,
    /// Bit d is set if some name has d components, so a lookup skips the other depths.
    depths: u64,
    slots: u64,
}

const _: () = assert!(cfg!(target_endian = "little"), "the header is read in place");

/// Why a table cannot be built or used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TableError {
    /// Its bytes are not what the writer wrote.
    #[error("the table is damaged")]
    Damaged,
    /// It has a format that this release does not know.
    #[error("the table has format version {0}, and this release reads version {VERSION}")]
    Version(u32),
    /// It was hashed with another router's key.
    #[error("the table was made for another router")]
    Foreign,
    /// Offsets in a table have 32 bits.
    #[error("the table would be larger than 4 GiB")]
    TooLarge,
    /// See [`MAX_DEPTH`].
    #[error("{0} has more than {MAX_DEPTH} components; use a shorter name")]
    TooDeep(String),
    /// The memory file could not be made or mapped.
    #[error("cannot share the table: {0}")]
    Io(#[from] std::io::Error),
}

pub(crate) fn check_depth(name: Name<'_>) -> Result<usize, TableError> {
    let depth = name.components().count();
    if depth > MAX_DEPTH { Err(TableError::TooDeep(name.to_string())) } else { Ok(depth) }
}

/// Collects the records of a [`Snapshot`]. Of those with the same key, the last counts.
#[derive(Debug)]
pub(crate) struct SnapshotWriter {
    hasher: NameHasher,
    entries: Vec<Entry>,
    records: Vec<u8>,
}

#[derive(Clone, Copy, Debug)]
struct Entry {
    hash: u64,
    /// In `records`.
    offset: usize,
    /// The bit of its depth, if its key is a name.
    depth: u64,
}

/// The key and the value of the record at the start of `bytes`, and what follows it.
#[inline(always)]
fn record(bytes: &[u8]) -> Option<([&[u8]; 2], &[u8])> {
    let ([key_len, value_len], rest) = pair(bytes)?;
    let (key, rest) = rest.split_at_checked(key_len as usize)?;
    let (value, rest) = rest.split_at_checked(value_len as usize)?;
    Some(([key, value], rest))
}

impl SnapshotWriter {
    pub(crate) fn new(hasher: NameHasher) -> Self {
        Self { hasher, entries: Vec::new(), records: Vec::new() }
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    /// Of the records from the one at `first` on.
    pub(crate) fn bytes_from(&self, first: usize) -> usize {
        self.entries.get(first).map_or(0, |entry| self.records.len() - entry.offset)
    }

    pub(crate) fn insert_name(&mut self, name: Name<'_>, value: &[u8]) -> Result<(), TableError> {
        self.push((self.hasher.hash(name), 1 << check_depth(name)?), [name.as_bytes(), value]);
        Ok(())
    }

    pub(crate) fn insert(&mut self, hash: u64, key: &[u8], value: &[u8]) {
        self.push((hash, 0), [key, value]);
    }

    fn push(&mut self, (hash, depth): (u64, u64), parts: [&[u8]; 2]) {
        self.entries.push(Entry { hash, offset: self.records.len(), depth });
        parts.iter().for_each(|part| self.records.extend((part.len() as u32).to_le_bytes()));
        parts.iter().for_each(|part| self.records.extend_from_slice(part));
    }

    fn parts(&self, offset: usize) -> [&[u8]; 2] {
        record(&self.records[offset..]).unwrap_or_default().0
    }

    /// Fills a table's slots with these entries, each under the number that `value` gives its
    /// position. `offset` leads back from that number to its record.
    fn slots(
        &self,
        entries: &[Entry],
        value: impl Fn(usize) -> u32,
        offset: impl Fn(u32) -> usize,
    ) -> Vec<[u32; 2]> {
        let mut slots = vec![[0_u32; 2]; (entries.len() * 2).next_power_of_two()];
        let mask = slots.len() - 1;
        for (position, entry) in entries.iter().enumerate() {
            let (mut at, tag) = (entry.hash as usize & mask, (entry.hash >> 32) as u32);
            while let [other_tag, other @ 1..=u32::MAX] = slots[at]
                && (other_tag != tag || self.parts(offset(other))[0] != self.parts(entry.offset)[0])
            {
                at = (at + 1) & mask;
            }
            slots[at] = [tag, value(position)];
        }
        slots
    }

    /// Drops the records that later ones have replaced, and those with an empty value.
    pub(crate) fn compact(&mut self) {
        let slots = self.slots(
            &self.entries,
            |at| at as u32 + 1,
            |it| self.entries[it as usize - 1].offset,
        );
        let (mut counts, mut kept) = (vec![false; self.len() + 1], Self::new(self.hasher));
        slots.iter().for_each(|&[_, position]| counts[position as usize] = true);
        for (entry, _) in self.entries.iter().zip(&counts[1..]).filter(|it| *it.1) {
            if let parts @ [_, [_, ..]] = self.parts(entry.offset) {
                kept.push((entry.hash, entry.depth), parts);
            }
        }
        *self = kept;
    }

    pub(crate) fn finish(self, section: Section) -> Result<Snapshot, TableError> {
        self.snapshot(0, section)
    }

    /// Of the records from the one at `first` on.
    pub(crate) fn snapshot(&self, first: usize, section: Section) -> Result<Snapshot, TableError> {
        let entries = &self.entries[first..];
        let start = self.records.len() - self.bytes_from(first);
        let (records, count) = (&self.records[start..], (entries.len() * 2).next_power_of_two());
        let records_at = HEADER_LEN + count * SLOT_LEN;
        u32::try_from(records_at + records.len()).map_err(|_| TableError::TooLarge)?;
        let place = |at: usize| (entries[at].offset - start + records_at) as u32;
        let slots = self.slots(entries, place, |place| place as usize - records_at + start);
        let header = Header {
            magic: MAGIC,
            checksum: 0,
            version: VERSION,
            section: section as u32,
            key: self.hasher.key(),
            depths: entries.iter().fold(0, |depths, entry| depths | entry.depth),
            slots: count as u64,
        };
        let mut bytes =
            [bytemuck::bytes_of(&header), bytemuck::cast_slice(&slots), records].concat();
        let checksum = xxh3_64(&bytes[CHECKED_FROM..]);
        bytes[MAGIC.len()..CHECKED_FROM].copy_from_slice(&checksum.to_le_bytes());
        Ok(Snapshot::new(Bytes::Heap(bytes), section, &header))
    }
}

/// One generation of one table. It never changes.
#[derive(Debug)]
pub struct Snapshot {
    bytes: Bytes,
    section: Section,
    hasher: NameHasher,
    depths: u64,
    /// The same for the names of each [`group`]. It is worked out from the records.
    depths_by_group: [u64; GROUPS],
    /// Of a plan: slots like its own, by [`NameHasher::hash_at_once`]. An object's name is deep, and
    /// hashing it a component at a time would cost more than the rest of the lookup.
    slots_at_once: Vec<u8>,
    slots: usize,
}

const GROUPS: usize = 32;

/// Names with the same first component are in the same group. So a table whose deep names are all
/// under `/localhost` costs most other names nothing.
#[inline(always)]
fn group(name: &[u8]) -> usize {
    match *name {
        [_, len @ 1..=u8::MAX, first, ..] => usize::from(len ^ first) % GROUPS,
        _ => 0,
    }
}

impl Clone for Snapshot {
    fn clone(&self) -> Self {
        let (bytes, slots_at_once) = (Bytes::Heap(self.bytes.to_vec()), self.slots_at_once.clone());
        Self { bytes, slots_at_once, ..*self }
    }
}

impl Snapshot {
    /// Maps and checks a file that [`Self::seal`] made.
    pub fn map(file: &OwnedFd) -> Result<Self, TableError> {
        Self::check(memory::map_sealed(file)?)
    }

    /// Checks a copy of [`Self::as_bytes`].
    pub fn from_bytes(bytes: Vec<u8>) -> Result<Self, TableError> {
        Self::check(Bytes::Heap(bytes))
    }

    fn check(bytes: Bytes) -> Result<Self, TableError> {
        let header: Header =
            bytemuck::pod_read_unaligned(bytes.get(..HEADER_LEN).ok_or(TableError::Damaged)?);
        if header.magic != MAGIC || header.checksum != xxh3_64(&bytes[CHECKED_FROM..]) {
            return Err(TableError::Damaged);
        }
        if header.version != VERSION {
            return Err(TableError::Version(header.version));
        }
        let section = *Section::ALL.get(header.section as usize).ok_or(TableError::Damaged)?;
        let room = (bytes.len() - HEADER_LEN) / SLOT_LEN;
        if !header.slots.is_power_of_two() || header.slots > room as u64 {
            return Err(TableError::Damaged);
        }
        Ok(Self::new(bytes, section, &header))
    }

    fn new(bytes: Bytes, section: Section, header: &Header) -> Self {
        let (hasher, depths, slots) =
            (NameHasher::new(header.key), header.depths, header.slots as _);
        let mut depths_by_group = [depths & 1; GROUPS];
        let mut records = &bytes[HEADER_LEN + slots * SLOT_LEN..];
        let is_plan = section == Section::Plan && depths != 0;
        let (mut slots_at_once, mut room) =
            (vec![0; if is_plan { slots * SLOT_LEN } else { 0 }], slots / 2);
        while let Some(([key, _], rest)) = record(records).filter(|_| depths != 0) {
            let depth = Name::known(key).components().count();
            depths_by_group[group(key)] |= depths & 1_u64.unbounded_shl(depth as u32);
            if is_plan && room > 0 {
                let (hash, slots) =
                    (hasher.hash_at_once(key), slots_at_once.as_chunks_mut::<SLOT_LEN>().0);
                let mut at = hash as usize & (slots.len() - 1);
                while slots[at] != [0; SLOT_LEN] {
                    at = (at + 1) & (slots.len() - 1);
                }
                slots[at] =
                    bytemuck::cast([(hash >> 32) as u32, (bytes.len() - records.len()) as u32]);
                room -= 1;
            }
            records = rest;
        }
        Self { bytes, section, hasher, depths, depths_by_group, slots_at_once, slots }
    }

    /// Copies the table into a memory file that nobody can change or shorten afterwards.
    pub fn seal(&self) -> Result<OwnedFd, TableError> {
        Ok(memory::seal(&self.bytes)?)
    }

    /// The table as it lies in shared memory.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Which table this is.
    pub fn section(&self) -> Section {
        self.section
    }

    #[inline]
    pub(crate) fn hasher(&self) -> NameHasher {
        self.hasher
    }

    #[inline]
    pub(crate) fn depths(&self) -> u64 {
        self.depths
    }

    /// Those at which it may have a prefix of this name.
    #[inline(always)]
    pub(crate) fn depths_of(&self, name: Name<'_>) -> u64 {
        self.depths_by_group[group(name.as_bytes())]
    }

    /// Whether lookups have to wait for memory.
    #[inline]
    pub(crate) fn is_large(&self) -> bool {
        self.bytes.len() > IN_CACHE
    }

    #[inline(always)]
    fn own_slots(&self) -> &[Slot] {
        self.bytes
            .get(HEADER_LEN..)
            .and_then(|it| it.as_chunks().0.get(..self.slots))
            .unwrap_or_default()
    }

    /// Every read is bounds-checked, so even a table with a forged checksum gives only misses.
    #[inline(always)]
    fn get_from(&self, slots: &[Slot], hash: u64, key: &[u8]) -> Option<&[u8]> {
        let (mut at, last) = (hash as usize, slots.len().checked_sub(1)?);
        for _ in slots {
            let [tag, offset] = bytemuck::cast::<_, [u32; 2]>(slots[at & last]);
            if tag == (hash >> 32) as u32 && offset != 0 {
                let ([found, value], _) = record(self.bytes.get(offset as usize..)?)?;
                if found == key {
                    return Some(value);
                }
            } else if offset == 0 {
                break;
            }
            at = at.wrapping_add(1);
        }
        None
    }

    #[inline(always)]
    pub(crate) fn get(&self, hash: u64, key: &[u8]) -> Option<&[u8]> {
        self.get_from(self.own_slots(), hash, key)
    }

    #[inline(never)]
    pub(crate) fn get_out_of_line(&self, hash: u64, key: &[u8]) -> Option<&[u8]> {
        self.get(hash, key)
    }

    /// For a plan, by [`NameHasher::hash_at_once`].
    #[inline(always)]
    pub(crate) fn get_at_once(&self, hash: u64, key: &[u8]) -> Option<&[u8]> {
        self.get_from(self.slots_at_once.as_chunks().0, hash, key)
    }

    #[inline(always)]
    fn prefetch_from(&self, slots: &[Slot], Prefix { hash, len }: Prefix, reach: Reach) {
        let place = |probe: usize| {
            slots.get((hash as usize).wrapping_add(probe) & slots.len().wrapping_sub(1))
        };
        if reach == Reach::Slot {
            return place(0).into_iter().for_each(|slot| prefetch(&slot[0]));
        }
        let mut near = (0..4).map_while(place).map(|&slot| bytemuck::cast::<_, [u32; 2]>(slot));
        if let Some([_, offset @ 1..=u32::MAX]) =
            near.find(|it| it[0] == (hash >> 32) as u32 || it[1] == 0)
        {
            // Two lengths, the key, and a usual value.
            self.bytes
                .get(offset as usize..offset as usize + len + 24)
                .into_iter()
                .for_each(prefetch);
        }
    }

    /// For [`Self::get_prefix`] at each of these depths.
    #[inline(always)]
    pub(crate) fn prefetch(&self, prefixes: &[Prefix], mut depths: u64, reach: Reach) {
        while depths != 0
            && self.is_large()
            && let Some(&prefix) = prefixes.get(depths.trailing_zeros() as usize)
        {
            self.prefetch_from(self.own_slots(), prefix, reach);
            depths &= depths - 1;
        }
    }

    /// For [`Self::get_at_once`].
    #[inline(always)]
    pub(crate) fn prefetch_at_once(&self, key: Prefix, reach: Reach) {
        if self.is_large() {
            self.prefetch_from(self.slots_at_once.as_chunks().0, key, reach);
        }
    }

    /// The value for the first `depth` components of `name`, whose hashes are in `prefixes`.
    #[inline(always)]
    pub(crate) fn get_prefix(
        &self,
        name: Name<'_>,
        prefixes: &Prefixes,
        depth: usize,
    ) -> Option<&[u8]> {
        if depth > MAX_DEPTH || self.depths & (1 << depth) == 0 {
            return None;
        }
        let prefix = prefixes.all().get(depth)?;
        self.get(prefix.hash, name.as_bytes().get(..prefix.len)?)
    }
}

/// Two 32-bit numbers, and what follows them.
#[inline]
pub(crate) fn pair(bytes: &[u8]) -> Option<([u32; 2], &[u8])> {
    let (both, rest) = bytes.split_first_chunk::<8>()?;
    Some((bytemuck::pod_read_unaligned(both), rest))
}
