//! The object that a name is a chunk of, as the plan and the sketch of demand know it.

use cairn_wire::Name;
use cairn_wire::tlv::{self, Element, types};

use crate::NameHasher;

/// What [`Name::split_chunk`] finds, with the object's hash.
#[derive(Clone, Copy, Debug)]
pub struct Chunk {
    /// [`NameHasher::hash_at_once`] of the object's name.
    pub hash: u64,
    /// The segment's.
    pub number: u64,
    /// The bytes of the object's name, and of that with its version if it has one.
    pub object_len: u16,
    #[expect(missing_docs, reason = "see the field before")]
    pub stem_len: u16,
    /// The components of the object's name.
    pub depth: u16,
}

#[inline(always)]
pub(crate) fn number(kind: u32, component: &[u8]) -> Option<u64> {
    match component {
        [first, _, value @ ..] if u32::from(*first) == kind => tlv::number(value),
        _ => None,
    }
}

impl Chunk {
    /// `None` unless the name is `<object>/seg=i` or `<object>/v=N/seg=i`.
    #[inline]
    pub fn of(hasher: NameHasher, name: Name<'_>) -> Option<Self> {
        let (name, mut starts, mut depth) = (name.as_bytes(), [0; 3], 0_u16);
        while let [_, last, next] = starts
            && let Some(&[kind, len]) = name.get(next..next + 2)
        {
            let len = match kind.max(len) {
                ..=252 => 2 + usize::from(len),
                _ => Element::parse(&name[next..]).ok()?.wire.len(),
            };
            (starts, depth) = ([last, next, next + len], depth + 1);
        }
        let [before, stem, _] = starts;
        let chunk = number(types::SEGMENT, name.get(stem..)?)?;
        let is_versioned = number(types::VERSION, &name[before..stem]).is_some();
        let object = if is_versioned { before } else { stem };
        Some(Self {
            hash: hasher.hash_at_once(&name[..object]),
            number: chunk,
            object_len: object as u16,
            stem_len: stem as u16,
            depth: depth.checked_sub(1 + u16::from(is_versioned))?,
        })
    }

    /// The hash of the name without its segment.
    #[inline]
    pub fn stem_hash(&self, hasher: NameHasher, name: Name<'_>) -> u64 {
        match self.stem_len == self.object_len {
            true => self.hash,
            false => hasher.hash_at_once(&name.as_bytes()[..self.stem_len.into()]),
        }
    }
}
