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

/// Collects the records of a [`Snapshot`]. The caller keeps keys distinct.
#[derive(Debug)]
pub(crate) struct SnapshotWriter {
    hasher: NameHasher,
    depths: u64,
    /// Each record's hash and its offset in `records`.
    entries: Vec<(u64, usize)>,
    records: Vec<u8>,
}

impl SnapshotWriter {
    pub(crate) fn new(hasher: NameHasher) -> Self {
        Self { hasher, depths: 0, entries: Vec::new(), records: Vec::new() }
    }

    pub(crate) fn insert_name(&mut self, name: Name<'_>, value: &[u8]) -> Result<(), TableError> {
        self.depths |= 1 << check_depth(name)?;
        self.insert(self.hasher.hash(name), name.as_bytes(), value);
        Ok(())
    }

    pub(crate) fn insert(&mut self, hash: u64, key: &[u8], value: &[u8]) {
        self.entries.push((hash, self.records.len()));
        for part in [key, value] {
            self.records.extend((part.len() as u32).to_le_bytes());
        }
        self.records.extend_from_slice(key);
        self.records.extend_from_slice(value);
    }

    pub(crate) fn finish(self, section: Section) -> Result<Snapshot, TableError> {
        let count = (self.entries.len() * 2).next_power_of_two();
        let records_at = HEADER_LEN + count * SLOT_LEN;
        u32::try_from(records_at + self.records.len()).map_err(|_| TableError::TooLarge)?;
        let mut slots = vec![[0_u32; 2]; count];
        for (hash, offset) in self.entries {
            let mut at = hash as usize & (count - 1);
            while slots[at][1] != 0 {
                at = (at + 1) & (count - 1);
            }
            slots[at] = [(hash >> 32) as u32, (records_at + offset) as u32];
        }
        let header = Header {
            magic: MAGIC,
            checksum: 0,
            version: VERSION,
            section: section as u32,
            key: self.hasher.key(),
            depths: self.depths,
            slots: count as u64,
        };
        let mut bytes =
            [bytemuck::bytes_of(&header), bytemuck::cast_slice(&slots), &self.records].concat();
        let checksum = xxh3_64(&bytes[CHECKED_FROM..]);
        bytes[MAGIC.len()..CHECKED_FROM].copy_from_slice(&checksum.to_le_bytes());
        Ok(Snapshot {
            bytes: Bytes::Heap(bytes),
            section,
            hasher: self.hasher,
            depths: self.depths,
            slots: count,
        })
    }
}

/// One generation of one table. It never changes.
#[derive(Debug)]
pub struct Snapshot {
    bytes: Bytes,
    section: Section,
    hasher: NameHasher,
    depths: u64,
    slots: usize,
}

impl Clone for Snapshot {
    fn clone(&self) -> Self {
        Self { bytes: Bytes::Heap(self.bytes.to_vec()), ..*self }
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
        let (hasher, slots) = (NameHasher::new(header.key), header.slots as usize);
        Ok(Self { bytes, section, hasher, depths: header.depths, slots })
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

    pub(crate) fn hasher(&self) -> NameHasher {
        self.hasher
    }

    #[inline]
    pub(crate) fn depths(&self) -> u64 {
        self.depths
    }

    /// The records that may have a key with this hash, each with all that follows it. Every read is
    /// bounds-checked, so even a table with a forged checksum gives only misses.
    #[inline(always)]
    fn records(&self, hash: u64) -> impl Iterator<Item = &[u8]> {
        let slots = (0..self.slots).map_while(move |probe| {
            let (slot @ [_, 1..=u32::MAX], _) = pair(self.slot(hash, probe)?)? else { return None };
            Some(slot)
        });
        let tagged = slots.filter(move |&[tag, _]| tag == (hash >> 32) as u32);
        tagged.map_while(|[_, offset]| self.bytes.get(offset as usize..))
    }

    #[inline(always)]
    fn slot(&self, hash: u64, probe: usize) -> Option<&[u8]> {
        let slot = (hash as usize).wrapping_add(probe) & (self.slots - 1);
        self.bytes.get(HEADER_LEN + slot * SLOT_LEN..)?.get(..SLOT_LEN)
    }

    #[inline]
    pub(crate) fn get(&self, hash: u64, key: &[u8]) -> Option<&[u8]> {
        for record in self.records(hash) {
            let ([key_len, value_len], record) = pair(record)?;
            let (found, rest) = record.split_at_checked(key_len as usize)?;
            if found == key {
                return rest.get(..value_len as usize);
            }
        }
        None
    }

    /// For [`Self::get_prefix`] at each depth from `shallowest` on.
    #[inline(always)]
    pub(crate) fn prefetch(&self, prefixes: &[Prefix], shallowest: usize, reach: Reach) {
        if self.bytes.len() <= IN_CACHE {
            return;
        }
        let mut depths = self.depths & u64::MAX.unbounded_shl(shallowest as u32);
        while depths != 0
            && let Some(&Prefix { hash, len }) = prefixes.get(depths.trailing_zeros() as usize)
        {
            let wanted = match reach {
                Reach::Slot => self.slot(hash, 0),
                // Two lengths, the key, and a usual value.
                Reach::Record => self.records(hash).next().and_then(|it| it.get(..len + 24)),
            };
            wanted.into_iter().for_each(prefetch);
            depths &= depths - 1;
        }
    }

    /// The value for the first `depth` components of `name`, whose hashes are in `prefixes`.
    #[inline]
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
