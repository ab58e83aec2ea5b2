//! The names of coded chunks. Each starts with the router that answers it, which is how it is
//! routed.
//!
//! | Name | Is |
//! | --- | --- |
//! | `/cairn/coded/<router>/<object>/32=made/<combination>/seg=0` | What an origin's router makes for a holder |
//! | `/cairn/coded/<router>/<object>[/v=N]/32=mix/<slot>` | What a router sends over a link |

use cairn_exchange::{decode, encode};
use cairn_wire::tlv::types;
use cairn_wire::{Name, NameBuf};
use serde::{Deserialize, Serialize};

use crate::GENERATION;

/// The components that a name has beside those of its object.
pub(crate) const EXTRA_DEPTH: usize = 5;

/// The chunks of an object that are combined with each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Span {
    pub first: u32,
    pub size: u8,
}

impl Span {
    pub fn is_sound(self) -> bool {
        (1..=GENERATION).contains(&self.size.into()) && self.first <= u32::MAX - GENERATION
    }

    pub fn chunks(self) -> std::ops::Range<u32> {
        self.first..self.first.saturating_add(self.size.into())
    }

    pub fn len(self) -> usize {
        self.size.into()
    }
}

/// Which combination a holder wants.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum CombinationId {
    /// Any. The holder and its number for it only tell names apart.
    Random(u64, u8),
    /// The one with these coefficients.
    Chosen(Vec<u8>),
}

/// What is asked of a router.
pub(crate) enum Asked<'a> {
    Made { object: Name<'a>, span: Span, combination: CombinationId },
    Mix { stem: Name<'a>, span: Span, slot: u32 },
}

/// What the coded chunks that `router` sends of the objects under `prefix` are named under.
pub fn coded_prefix(router: &str, prefix: Name<'_>) -> NameBuf {
    let root = NameBuf::default().with_generic(b"cairn").with_generic(b"coded");
    root.with_generic(router.as_bytes()).with_name(prefix)
}

/// Without its segment, so that a plan can pin it as an object of one chunk.
pub(crate) fn made(
    origin: &str,
    object: Name<'_>,
    span: Span,
    combination: &CombinationId,
) -> NameBuf {
    coded_prefix(origin, object).with_keyword(b"made").with_generic(&encode(&(span, combination)))
}

pub(crate) fn mix(router: &str, stem: Name<'_>, span: Span, slot: u32) -> NameBuf {
    coded_prefix(router, stem).with_keyword(b"mix").with_generic(&encode(&(span, slot)))
}

impl<'a> Asked<'a> {
    pub fn of(name: Name<'a>) -> Option<Self> {
        let rest = name.strip_prefix(name.first(3)).filter(|_| name.is_coded())?;
        let (stem, segment) = rest.split_chunk().map_or((rest, None), |it| (it.0, Some(it.1)));
        let (stem, detail) = stem.split_last()?;
        let (stem, keyword) = stem.split_last().filter(|it| it.1.kind() == types::KEYWORD)?;
        let (span, asked) = match (keyword.value(), segment) {
            (b"made", Some(0)) => decode(detail.value()).map(|(span, combination)| {
                (span, Self::Made { object: stem, span, combination })
            })?,
            (b"mix", None) => {
                decode(detail.value()).map(|(span, slot)| (span, Self::Mix { stem, span, slot }))?
            }
            _ => return None,
        };
        (Span::is_sound(span) && !stem.is_empty() && !stem.is_internal()).then_some(asked)
    }
}
