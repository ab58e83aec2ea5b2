//! What the `self-learning` strategy tells the control process, which has the RIB.

use cairn_wire::LpFields;

use crate::FaceId;

/// Each comes as a packet on the control face, with the upstream as its incoming face. It is told
/// by a header field that no other packet has there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Learning {
    /// A prefix announcement that was in the header of some Data. Nobody need have asked for that.
    Offer,
    /// Data that has answered a discovery Interest.
    Discovery,
    /// A NoRoute Nack from a next hop.
    Refusal,
    /// Data to be sent back with an announcement in its header, for this downstream.
    Relay(FaceId),
}

impl Learning {
    /// Makes these the fields of such a message.
    pub fn mark(self, fields: &mut LpFields) {
        match self {
            Self::Offer | Self::Refusal => fields.direct = true,
            Self::Discovery => fields.via = true,
            Self::Relay(face) => fields.next_hop = Some(face.number()),
        }
    }

    /// `None` for any other packet.
    pub fn of(fields: &LpFields) -> Option<Self> {
        match fields.next_hop {
            Some(face) => FaceId::from_number(face.get()).map(Self::Relay),
            None if fields.direct && fields.nack.is_some() => Some(Self::Refusal),
            None if fields.direct => Some(Self::Offer),
            None => fields.via.then_some(Self::Discovery),
        }
    }
}
