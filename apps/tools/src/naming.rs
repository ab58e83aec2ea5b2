//! The three ways in which NDN's naming conventions have written versions and segments.

use cairn_wire::tlv::{self, Sink, types};
use cairn_wire::{Component, Name, NameBuf};

/// How an object's segments are numbered.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Convention {
    /// Revision 3, as in `v=1/seg=2`.
    Current,
    /// Revision 2, which had other types: `35=%01/33=%02`.
    OlderTypes,
    /// Revision 1, with a marker in a generic component: `%FD%01/%00%02`.
    Markers,
}

/// The type of a component, and what its number follows.
type Form = (u32, &'static [u8]);

fn read(component: Component<'_>, (kind, marker): Form) -> Option<u64> {
    tlv::number(component.value().strip_prefix(marker).filter(|_| component.kind() == kind)?)
}

impl Convention {
    const ALL: [Self; 3] = [Self::Current, Self::OlderTypes, Self::Markers];

    /// That of a version, and that of a segment.
    fn forms(self) -> [Form; 2] {
        match self {
            Self::Current => [(types::VERSION, &[]), (types::SEGMENT, &[])],
            Self::OlderTypes => [(35, &[]), (33, &[])],
            Self::Markers => [(types::GENERIC, &[0xfd]), (types::GENERIC, &[0])],
        }
    }

    /// The convention of a version, and its number.
    pub fn of_version(component: Component<'_>) -> Option<(Self, u64)> {
        Self::ALL.into_iter().find_map(|it| Some((it, read(component, it.forms()[0])?)))
    }

    pub fn of_segment(component: Component<'_>) -> Option<Self> {
        Self::ALL.into_iter().find(|it| it.segment(component).is_some())
    }

    #[inline]
    pub fn segment(self, component: Component<'_>) -> Option<u64> {
        read(component, self.forms()[1])
    }

    pub fn with_segment(self, stem: &NameBuf, segment: u64) -> NameBuf {
        let ((kind, marker), mut component) = (self.forms()[1], Vec::new());
        if self == Self::Current {
            return stem.clone().with_segment(segment);
        }
        component.put_element(
            kind,
            &[marker, &segment.to_be_bytes()[8 - tlv::number_len(segment)..]].concat(),
        );
        stem.clone().with_name(Name::known(&component))
    }
}

/// The number of the version that a name ends in.
pub(crate) fn version_of(name: Name<'_>) -> Option<(Convention, u64)> {
    Convention::of_version(name.split_last()?.1)
}

/// Whether a name belongs to a router or to its host, and so to no content.
pub fn is_reserved(name: Name<'_>) -> bool {
    name.components()
        .next()
        .is_some_and(|it| [&b"localhost"[..], b"localhop", b"cairn"].contains(&it.value()))
}
