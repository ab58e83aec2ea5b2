//! The packets of consumers and origins.
//!
//! A chunk is called `/<origin>/<object>/seg=<chunk>`, in binary, so that one route serves all of
//! an origin's objects. Only a plan needs the last two apart. Without one they share a component,
//! which spares the stores a prefix for each object. Where files have versions, one comes before
//! the segment.
//!
//! Data has no content and the null signature. Links count it at the chunk's size.

use cairn_model::{Catalogue, ObjectId, RouterId, Versions};
use cairn_wire::tlv::types;
use cairn_wire::{InterestBuilder, Name, NameBuf, Nonce};

const GENERIC: u8 = types::GENERIC as u8;
const NO_ORIGIN: u16 = u16::MAX;
const VERSION: u8 = types::VERSION as u8;
/// Where the name's element starts in both kinds of packet.
const NAME_AT: usize = 2;
const OBJECT_LEN_AT: usize = 9;
const OBJECT_END: usize = 14;
const VERSION_LEN: usize = 4;
const NULL_SIGNATURE: u8 = 200;
const DATA_LEN: usize = 31;

/// One chunk of one object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Chunk {
    pub object: u32,
    pub index: u32,
    /// 0 if names have none.
    pub version: u16,
}

impl Chunk {
    /// The first of the version that is the latest at `now`, in nanoseconds.
    #[inline]
    pub fn latest(catalogue: &Catalogue, object: ObjectId, now: u64) -> Self {
        // A store has long lost a version by the time that its number comes round again.
        let number = |it: &Versions| it.latest(object, now as f64 / 1e9) % u64::from(u16::MAX) + 1;
        let version = catalogue.versions().map_or(0, number) as u16;
        Self { object: object.index() as u32, index: 0, version }
    }
}

fn origin_number(origin: Option<RouterId>) -> [u8; 2] {
    origin.map_or(NO_ORIGIN, |router| router.index() as u16).to_be_bytes()
}

pub(crate) fn origin_prefix(origin: Option<RouterId>) -> NameBuf {
    NameBuf::default().with_generic(&origin_number(origin))
}

pub(crate) fn object_name(origin: Option<RouterId>, object: ObjectId) -> NameBuf {
    origin_prefix(origin).with_generic(&(object.index() as u32).to_be_bytes())
}

/// What the chunks of one version are named under.
pub(crate) fn version_name(origin: Option<RouterId>, chunk: Chunk) -> NameBuf {
    let (packet, _) = interest(origin, chunk, 0, 0, true);
    Name::parse(&packet[NAME_AT + 2..OBJECT_END + VERSION_LEN]).unwrap_or_default().to_buf()
}

/// Returns the packet's length too.
#[inline]
pub(crate) fn interest(
    origin: Option<RouterId>,
    chunk: Chunk,
    nonce: u32,
    lifetime_ms: u32,
    segmented: bool,
) -> ([u8; 32 + VERSION_LEN], usize) {
    let mut packet = [0; _];
    packet[..6].copy_from_slice(&[types::INTEREST as u8, 30, types::NAME as u8, 16, GENERIC, 2]);
    packet[6..8].copy_from_slice(&origin_number(origin));
    let elements = [
        (types::GENERIC, chunk.object),
        (types::SEGMENT, chunk.index),
        (types::NONCE, nonce),
        (types::INTEREST_LIFETIME, lifetime_ms),
    ];
    for (out, (kind, value)) in packet[8..].as_chunks_mut().0.iter_mut().zip(elements) {
        let [a, b, c, d] = value.to_be_bytes();
        *out = [kind as u8, 4, a, b, c, d];
    }
    if chunk.version > 0 {
        let [high, low] = chunk.version.to_be_bytes();
        packet.copy_within(OBJECT_END..32, OBJECT_END + VERSION_LEN);
        packet[OBJECT_END..][..VERSION_LEN].copy_from_slice(&[VERSION, 2, high, low]);
        packet[1] += VERSION_LEN as u8;
        packet[NAME_AT + 1] += VERSION_LEN as u8;
    }
    if !segmented {
        packet[OBJECT_LEN_AT] = packet[NAME_AT + 1] - (OBJECT_LEN_AT - NAME_AT - 1) as u8;
    }
    (packet, 2 + usize::from(packet[1]))
}

/// The same with the shortest segment number, which is how a coder writes it.
pub(crate) fn shortest_interest(
    object: NameBuf,
    index: u32,
    nonce: u32,
    lifetime_ms: u32,
) -> Vec<u8> {
    let name = object.with_segment(index.into());
    InterestBuilder::new(name.as_name()).nonce(Nonce(nonce)).lifetime_ms(lifetime_ms.into()).build()
}

/// Returns the packet's length too.
#[inline]
pub(crate) fn data_for(interest: &[u8]) -> ([u8; DATA_LEN], usize) {
    const AFTER_NAME: [u8; 7] = {
        let (info, kind) = (types::SIGNATURE_INFO as u8, types::SIGNATURE_TYPE as u8);
        [info, 3, kind, 1, NULL_SIGNATURE, types::SIGNATURE_VALUE as u8, 0]
    };
    let (mut packet, end) = ([0; DATA_LEN], NAME_AT + 2 + usize::from(interest[NAME_AT + 1]));
    packet[..NAME_AT].copy_from_slice(&[types::DATA as u8, (end + AFTER_NAME.len() - 2) as u8]);
    // More than the name, since a fixed length is copied faster.
    match interest.get(NAME_AT..DATA_LEN - AFTER_NAME.len()) {
        Some(start) => packet[NAME_AT..DATA_LEN - AFTER_NAME.len()].copy_from_slice(start),
        None => packet[NAME_AT..end].copy_from_slice(&interest[NAME_AT..end]),
    }
    packet[end..][..AFTER_NAME.len()].copy_from_slice(&AFTER_NAME);
    (packet, end + AFTER_NAME.len())
}

/// The components of the name in one of these packets.
#[inline]
pub(crate) fn name_of(packet: &[u8]) -> &[u8] {
    &packet[NAME_AT + 2..][..packet[NAME_AT + 1].into()]
}

/// Whether Data is one of these. Routers' own packets have longer names.
#[inline]
pub(crate) fn is_chunk(data: &[u8]) -> bool {
    data.len() <= DATA_LEN
}

/// What one of these packets asks for or carries.
#[inline]
pub(crate) fn chunk_of(packet: &[u8]) -> Chunk {
    let number = |at: usize| u32::from_be_bytes([0, 1, 2, 3].map(|byte| packet[at + byte]));
    let (version, segment) = match packet[OBJECT_END..] {
        [VERSION, _, high, low, ..] => (u16::from_be_bytes([high, low]), OBJECT_END + VERSION_LEN),
        _ => (0, OBJECT_END),
    };
    let index = number(segment + 2) >> (32 - 8 * packet[segment + 1]);
    Chunk { object: number(OBJECT_LEN_AT + 1), index, version }
}
