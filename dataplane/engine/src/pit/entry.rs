use std::time::Duration;

use cairn_wire::{LpFields, RouterId};

use super::records::{Chain, InRecord, OutRecord};
use crate::Time;
use crate::containers::Block;
use crate::neighbours::LoopFilter;
use crate::strategy::Choice;

/// Which journey an Interest is on. Interests in different lanes never share an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Lane {
    /// The target of another router's detour.
    pub target: Option<RouterId>,
    /// It goes to the origin by way of `target`, or without one, has been there. An Interest for a
    /// flat name is following mobility entries.
    pub via: bool,
}

impl Lane {
    #[inline]
    pub fn of(fields: &LpFields) -> Self {
        Self { target: fields.detour, via: fields.via }
    }

    #[inline]
    pub fn is_marked(self) -> bool {
        self.via || self.target.is_some()
    }
}

/// What made this router think that another has a copy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lead {
    Plan,
    /// A plan whose holders fetch what they lack.
    Passing,
    Digest,
    Hash,
    Coder,
}

/// A detour that this router began.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Detour {
    pub until: Time,
    pub lead: Lead,
}

#[derive(Debug)]
pub(crate) struct Entry {
    /// Of the name without its digest.
    pub hash: u64,
    pub(super) interest: Block,
    pub(super) has_digest: bool,
    pub can_be_prefix: bool,
    pub lane: Lane,
    pub detour: Option<Detour>,
    /// It was last sent towards the router that a hash picks, and takes no Data that is only
    /// passing here on its own way there.
    pub symmetric: bool,
    /// It is for a flat name, and takes no detour.
    pub is_greedy: bool,
    /// It was last sent along that name's mobility entry.
    pub follows_producer: bool,
    pub visited: LoopFilter,
    pub neighbours_asked: u8,
    /// It goes to the origin, and no router is to steer it elsewhere.
    pub direct: bool,
    /// A downstream joined that will wait longer than the upstreams will.
    pub outlived: bool,
    /// How often it has been sent again, which lengthens the pause before the next time.
    pub retransmissions: u8,
    pub strategy: Choice,
    /// The hash of the prefix whose next hops it went to. For a flat name, a hash of its last way.
    pub route: u64,
    pub(super) in_records: Chain<InRecord>,
    pub(super) out_records: Chain<OutRecord>,
}

impl Entry {
    /// For how long a retransmission is held back: 10 ms at first, doubling to 250.
    pub fn suppression(&self) -> Duration {
        Duration::from_millis((10 << self.retransmissions.min(5)).min(250))
    }
}
