//! Version 1 of the files. Numbers are little-endian.
//!
//! The log is a row of segments, each of two files: `v1-SEQUENCE-SALT.data` and `.names`, with 16
//! hexadecimal digits for each number. All that describes a whole file is in its name, where damage
//! to its bytes cannot reach.
//!
//! A file is a row of records. Each starts at a multiple of 32 bytes, and zeros fill the gaps:
//!
//! | Bytes | Field |
//! | --- | --- |
//! | 8 | XXH3 of all that follows, seeded with the salt XOR the record's offset |
//! | 8 | When a packet turns stale, in milliseconds since 1970 |
//! | 4 | The length of the payload |
//! | 2 | The low bits of the salt, by which a reader finds the next record after damage |
//! | 1 | The [`Kind`] |
//! | 1 | A packet's distance from its producer |
//! | | The payload |
//!
//! The salt keeps a packet's content from passing for a record.
//!
//! For each write to `.data`, `.names` gets one record of [`Kind::Names`]. Its payload is the start
//! and the end of that write, in 8 bytes each, and then for each record its offset from that start
//! (4), its payload's length (2), its kind (1), its name's length (2) and the name. It only spares
//! reading `.data`: what it does not list is found there.

use std::ops::Range;

use cairn_wire::tlv::Element;
use cairn_wire::{MAX_PACKET, Name};
use xxhash_rust::xxh3::xxh3_64_with_seed;

pub(crate) const ALIGN: usize = 32;
pub(crate) const HEADER: usize = 24;
/// Each write to `.data` starts and ends at a multiple of this.
pub(crate) const SECTOR: usize = 4096;
/// No write to `.data` is longer, and so no record of names is.
pub(crate) const MAX_BLOCK: usize = 1 << 20;
const LIST_HEADER: usize = 16;
const LISTING: usize = 9;

/// The payload is a whole Data packet, or the components of a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Packet = 1,
    /// A packet that was pinned when it was written.
    Pinned = 2,
    /// Earlier packets of this name are erased.
    Erased = 3,
    /// So are all under this prefix.
    ErasedPrefix = 4,
    Names = 5,
}

impl Kind {
    fn of(byte: u8) -> Option<Self> {
        let all = [Self::Packet, Self::Pinned, Self::Erased, Self::ErasedPrefix, Self::Names];
        all.into_iter().find(|&kind| kind as u8 == byte)
    }

    pub fn is_packet(self) -> bool {
        matches!(self, Self::Packet | Self::Pinned)
    }
}

/// What a segment's files are called.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SegmentName {
    pub sequence: u64,
    pub salt: u64,
}

pub(crate) const DATA: &str = "data";
pub(crate) const NAMES: &str = "names";

impl SegmentName {
    pub fn file(self, extension: &str) -> String {
        format!("v1-{:016x}-{:016x}.{extension}", self.sequence, self.salt)
    }

    /// Also returns the extension.
    pub fn parse(file: &str) -> Option<(Self, &str)> {
        let (stem, extension) = file.strip_prefix("v1-")?.split_once('.')?;
        let (sequence, salt) = stem.split_once('-')?;
        let [sequence, salt] = [sequence, salt].map(|it| u64::from_str_radix(it, 16).ok());
        let name = Self { sequence: sequence?, salt: salt? };
        ([DATA, NAMES].contains(&extension) && name.file(extension) == file)
            .then_some((name, extension))
    }

    pub fn is_of_later_format(file: &str) -> bool {
        let version = file.strip_prefix('v').and_then(|it| it.split_once('-')?.0.parse().ok());
        version.is_some_and(|version: u32| version > 1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Record<'a> {
    pub kind: Kind,
    pub fresh_until_ms: u64,
    pub distance: u8,
    pub payload: &'a [u8],
}

/// The bytes that a record takes in its file.
pub(crate) fn room_for(payload: usize) -> usize {
    (HEADER + payload).next_multiple_of(ALIGN)
}

fn split<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (first, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*first)
}

impl<'a> Record<'a> {
    pub fn new(kind: Kind, payload: &'a [u8]) -> Self {
        Self { kind, fresh_until_ms: 0, distance: 0, payload }
    }

    /// `out` has the length that [`room_for`] gives.
    pub fn write(&self, out: &mut [u8], salt: u64, offset: u64) {
        let end = HEADER + self.payload.len();
        out[8..16].copy_from_slice(&self.fresh_until_ms.to_le_bytes());
        out[16..20].copy_from_slice(&(self.payload.len() as u32).to_le_bytes());
        out[20..22].copy_from_slice(&(salt as u16).to_le_bytes());
        (out[22], out[23]) = (self.kind as u8, self.distance);
        out[HEADER..end].copy_from_slice(self.payload);
        out[end..].fill(0);
        let checksum = xxh3_64_with_seed(&out[8..end], salt ^ offset);
        out[..8].copy_from_slice(&checksum.to_le_bytes());
    }

    /// The record at the start of `bytes`, if it is whole.
    pub fn read(bytes: &'a [u8], salt: u64, offset: u64) -> Option<Self> {
        let rest = &mut &*bytes;
        let (checksum, fresh_until_ms) = (split(rest)?, u64::from_le_bytes(split(rest)?));
        let len = u32::from_le_bytes(split(rest)?) as usize;
        let ((marker, [kind, distance]), payload) =
            ((split(rest)?, split(rest)?), rest.get(..len)?);
        let kind = Kind::of(kind).filter(|_| u16::from_le_bytes(marker) == salt as u16)?;
        (len <= if kind == Kind::Names { MAX_BLOCK } else { MAX_PACKET }
            && xxh3_64_with_seed(&bytes[8..HEADER + len], salt ^ offset).to_le_bytes() == checksum)
            .then_some(Self { kind, fresh_until_ms, distance, payload })
    }

    pub fn name(&self) -> Option<Name<'a>> {
        match self.kind {
            Kind::Packet | Kind::Pinned => name_of(self.payload),
            Kind::Erased | Kind::ErasedPrefix => Name::parse(self.payload).ok(),
            Kind::Names => None,
        }
    }
}

pub(crate) fn name_of(packet: &[u8]) -> Option<Name<'_>> {
    Name::parse(Element::parse(Element::parse(packet).ok()?.value).ok()?.value).ok()
}

/// What `.names` says of a record.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Listing<'a> {
    /// In `.data`.
    pub offset: u64,
    /// Of its payload.
    pub len: usize,
    pub kind: Kind,
    pub name: Name<'a>,
}

/// The payload of a record of [`Kind::Names`].
#[derive(Debug, Default)]
pub(crate) struct List(Vec<u8>);

impl List {
    pub fn begin(&mut self, start: u64) {
        self.0.clear();
        self.0.extend([start, start].map(u64::to_le_bytes).as_flattened());
    }

    pub fn push(&mut self, Listing { offset, len, kind, name }: Listing<'_>) {
        let start = split(&mut &self.0[..]).map_or(0, u64::from_le_bytes);
        self.0.extend(((offset - start) as u32).to_le_bytes());
        self.0.extend((len as u16).to_le_bytes());
        self.0.push(kind as u8);
        self.0.extend((name.as_bytes().len() as u16).to_le_bytes());
        self.0.extend(name.as_bytes());
    }

    pub fn end(&mut self, end: u64) {
        self.0[8..LIST_HEADER].copy_from_slice(&end.to_le_bytes());
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn room_for(name: Name<'_>) -> usize {
        LISTING + name.as_bytes().len()
    }

    pub fn covers(mut payload: &[u8]) -> Option<Range<u64>> {
        let [start, end] = [(); 2].map(|()| split(&mut payload).map(u64::from_le_bytes));
        Some(start?..end?).filter(|it| !it.is_empty() && it.end - it.start <= MAX_BLOCK as u64)
    }

    pub fn listings(payload: &[u8]) -> impl Iterator<Item = Listing<'_>> {
        let (covers, mut rest) = (Self::covers(payload), payload.get(LIST_HEADER..).unwrap_or(&[]));
        std::iter::from_fn(move || {
            let offset = u32::from_le_bytes(split(&mut rest)?).into();
            let (len, [kind]) = (u16::from_le_bytes(split(&mut rest)?).into(), split(&mut rest)?);
            let name_len = u16::from_le_bytes(split(&mut rest)?).into();
            let name = Name::parse(rest.split_off(..name_len)?).ok()?;
            let offset = covers.as_ref()?.start.checked_add(offset)?;
            (len <= MAX_PACKET && offset % ALIGN as u64 == 0).then_some(())?;
            Some(Listing { offset, len, kind: Kind::of(kind)?, name })
        })
    }
}
