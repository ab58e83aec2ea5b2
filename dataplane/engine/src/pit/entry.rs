use cairn_tables::FaceId;
use cairn_wire::{LpFields, RouterId};

use super::interests::Kept;
use super::records::{Chain, InRecord, OutRecord};
use crate::Time;
use crate::containers::Cell;
use crate::neighbours::LoopFilter;
use crate::shared::Awaited;
use crate::strategy::Choice;

/// Which journey an Interest is on. Interests in different lanes never share an entry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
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

/// What every entry has. It fills two cache lines.
#[derive(Debug)]
#[repr(align(64))]
pub(crate) struct Entry {
    /// Of the name without its digest.
    pub hash: u64,
    pub(super) interest: Kept,
    pub(super) cell: Cell,
    /// Counts the entries that have been made, so that those of one name are taken oldest first.
    pub(super) serial: u32,
    pub(super) must_be_fresh: bool,
    /// It is as the fast path made it, with one in-record and one out-record. No other entry has
    /// its name, and no stored packet can, since that would have answered it. False in a free slot.
    pub(super) is_common: bool,
    pub(super) has_extras: bool,
    pub(super) in_records: Chain<InRecord>,
    pub(super) out_records: Chain<OutRecord>,
}

const _: () = assert!(size_of::<Entry>() == 128);

/// What only some entries need. It lies in a table of its own, which the others never touch.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Extras {
    pub(super) has_digest: bool,
    /// With CanBePrefix, what Data finds it by.
    pub awaits: Option<Awaited>,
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
    /// Only routers that fill their stores have asked.
    pub is_fill: bool,
    /// The number of the last traced Interest, or 0.
    pub trace: u32,
    /// A downstream joined that will wait longer than the upstreams will.
    pub outlived: bool,
    /// How often it has been sent again, which lengthens the pause before the next time.
    pub retransmissions: u8,
    pub strategy: Choice,
    /// Under self-learning: the latest Interest was marked NonDiscovery, some Interest from another
    /// host was not, and it has been sent on without that mark.
    pub follows_route: bool,
    pub needs_announcement: bool,
    pub is_discovering: bool,
    /// The one next hop that has been asked, and when all others will be.
    pub favourite: Option<(FaceId, Time)>,
    /// The hash of the prefix whose next hops it went to. For a flat name, a hash of its last way.
    pub route: u64,
}
