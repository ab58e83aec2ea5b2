//! The names of the schemes that call an endpoint by its router:
//! `/at/<router>/<party>/<subject>/seq=<number>`.

use cairn_exchange::{decode, encode};
use cairn_wire::tlv::types;
use cairn_wire::{Interest, InterestBuilder, Name, NameBuf};
use serde::{Deserialize, Serialize};

/// The party after the caller and the callee.
pub(super) const SERVER: usize = 2;

/// What an Interest is about. Routers are given by index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Subject {
    /// A packet of this end's stream.
    Voice(usize),
    /// This end is at that router now. The number is that of its move.
    Moved(usize, usize),
    /// Which router this end is at.
    Where(usize),
}

pub(super) fn router_prefix(router: usize) -> NameBuf {
    NameBuf::default().with_generic(b"at").with_generic(&(router as u32).to_be_bytes())
}

pub(super) fn prefix(router: usize, party: usize) -> NameBuf {
    router_prefix(router).with_generic(&[party as u8])
}

impl Subject {
    pub fn name(self, prefix: NameBuf, number: u64) -> NameBuf {
        prefix.with_generic(&encode(&self)).with_sequence_number(number)
    }

    pub fn parse(name: Name<'_>) -> Option<(Self, u64)> {
        let (stem, number) = name.split_last()?;
        Some((decode(stem.split_last()?.1.value())?, number.number(types::SEQUENCE_NUMBER)?))
    }
}

/// An Interest whose HopLimit will tell how far it has come.
pub(super) fn counting(name: &NameBuf) -> InterestBuilder<'_> {
    InterestBuilder::new(name.as_name()).hop_limit(u8::MAX)
}

/// The links between routers that it has crossed.
pub(super) fn hops(interest: &Interest<'_>) -> Option<u32> {
    Some((u8::MAX - 1).checked_sub(interest.hop_limit()?)?.into())
}
