//! The names of the negotiation. None says who asks, so all who want one message send the same
//! Interest.

use cairn_exchange::router_prefix;
use cairn_wire::tlv::types;
use cairn_wire::{Name, NameBuf};

/// What follows `/cairn/router/<name>/talks`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Subject {
    /// `/call/seq=<nonce>` is answered once the router's nonce is another.
    Call(u64),
    /// `/v=<epoch>/seq=<step>/seg=<segment>`
    Message { epoch: u64, step: u32, segment: u32 },
}

pub(super) fn prefix(router: &str) -> NameBuf {
    router_prefix(router).with_generic(b"talks")
}

impl Subject {
    pub fn name(self, prefix: &NameBuf) -> NameBuf {
        let prefix = prefix.clone();
        match self {
            Self::Call(nonce) => prefix.with_generic(b"call").with_sequence_number(nonce),
            Self::Message { epoch, step, segment } => prefix
                .with_version(epoch)
                .with_sequence_number(step.into())
                .with_segment(segment.into()),
        }
    }

    /// Also returns the prefix.
    pub fn of(name: Name<'_>) -> Option<(NameBuf, Self)> {
        let mut rest = name.components().skip(4);
        let (first, number) = (rest.next()?, rest.next()?.number(types::SEQUENCE_NUMBER)?);
        let subject = match rest.next() {
            None => Self::Call(number),
            Some(segment) => Self::Message {
                epoch: first.number(types::VERSION)?,
                step: number.try_into().ok()?,
                segment: segment.number(types::SEGMENT)?.try_into().ok()?,
            },
        };
        let prefix = name.first(4).to_buf();
        (subject.name(&prefix).as_name() == name).then_some((prefix, subject))
    }
}
