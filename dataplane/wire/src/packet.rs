use crate::tlv::types;
use crate::{Data, Error, Interest, LpFields, NackReason, Name};

/// The three things that a forwarder handles.
#[derive(Clone, Copy, Debug)]
pub enum Packet<'a> {
    /// A request.
    Interest(Interest<'a>),
    /// An answer.
    Data(Data<'a>),
    /// A request that came back unanswered.
    Nack(Interest<'a>, NackReason),
}

/// A [`Packet`] without its contents.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the same as in Packet")]
pub enum Kind {
    Interest,
    Data,
    Nack,
}

impl Kind {
    /// Tells the kind from the first byte, without checking the packet.
    #[inline]
    pub fn of(fields: &LpFields, packet: &[u8]) -> Self {
        match (packet.first(), fields.nack) {
            (_, Some(_)) => Self::Nack,
            (Some(&first), _) if u32::from(first) == types::DATA => Self::Data,
            _ => Self::Interest,
        }
    }
}

impl<'a> Packet<'a> {
    /// The name of the Data, or of the Data that is asked for.
    #[inline]
    pub fn data_name(&self) -> Name<'a> {
        match self {
            Self::Data(data) => data.name(),
            Self::Interest(interest) | Self::Nack(interest, _) => interest.data_name(),
        }
    }

    /// Checks the packet that arrived with `fields`.
    #[inline(always)]
    pub fn parse(fields: &LpFields, packet: &'a [u8]) -> Result<Self, Error> {
        Ok(match (Kind::of(fields, packet), fields.nack) {
            (_, Some(reason)) => Self::Nack(Interest::parse(packet)?, reason),
            (Kind::Data, _) => Self::Data(Data::parse(packet)?),
            _ => Self::Interest(Interest::parse(packet)?),
        })
    }
}
