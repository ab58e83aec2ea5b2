//! A router's coordinates in all trees, and the form in which Interests carry them.

use cairn_wire::{Name, NameBuf};

use super::Coordinate;
use super::coordinate::Leg;

const KEYWORD: &[u8] = b"\x20\x06greedy";

/// A coordinate for each tree: the number of its legs in one byte, and then the legs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Place(pub(super) Vec<u8>);

impl Place {
    /// Adds the coordinate in the next tree.
    pub fn push(&mut self, coordinate: &Coordinate) {
        self.0.push(coordinate.0.len() as u8);
        self.0.extend(coordinate.0.as_flattened());
    }

    /// The delegation of an [`Address`].
    pub(super) fn hint(&self, version: u64, index: u16) -> NameBuf {
        let value = [&version.to_be_bytes()[..], &index.to_be_bytes(), &self.0].concat();
        NameBuf::default().with_keyword(&KEYWORD[2..]).with_generic(&value)
    }
}

/// The coordinates in the bytes of a [`Place`], and whatever follows them.
#[inline]
pub(super) fn coordinates(mut bytes: &[u8]) -> impl Iterator<Item = &[Leg]> {
    std::iter::from_fn(move || {
        let (&count, rest) = bytes.split_first()?;
        let legs;
        (legs, bytes) = rest.split_at_checked(usize::from(count) * size_of::<Leg>())?;
        Some(legs.as_chunks().0)
    })
}

/// Where a host is. It travels as the first delegation of a ForwardingHint:
/// `/32=greedy/<version of the embedding, index of the host, place>`.
#[derive(Clone, Copy, Debug)]
pub struct Address<'a> {
    hint: Name<'a>,
    pub(super) version: u64,
    /// No choice depends on it. It finds the host's line in a cache.
    pub(super) index: u16,
    pub(super) place: &'a [u8],
}

impl<'a> Address<'a> {
    /// `None` if the delegation is something else.
    #[inline]
    pub fn parse(hint: Name<'a>) -> Option<Self> {
        hint.as_bytes().starts_with(KEYWORD).then_some(())?;
        let (version, rest) = hint.components().nth(1)?.value().split_first_chunk()?;
        let (index, place) = rest.split_first_chunk()?;
        let (version, index) = (u64::from_be_bytes(*version), u16::from_be_bytes(*index));
        Some(Self { hint, version, index, place })
    }

    /// The delegation.
    #[inline]
    pub fn hint(&self) -> Name<'a> {
        self.hint
    }
}
