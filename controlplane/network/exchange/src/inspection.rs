//! What routers tell commands and the controller of their health and their work.

#![allow(missing_docs, reason = "it is hidden, and the names say the rest")]

use cairn_tables::TraceEvent;
use cairn_wire::{Name, NameBuf};
use serde::{Deserialize, Serialize};

use crate::{Fault, Savings, decode, encode, router_prefix};

/// What is missing from a [`crate::Map`], or is on it twice.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Absences {
    pub routers: Vec<String>,
    /// Each with its ends in order.
    pub links: Vec<[String; 2]>,
    pub duplicates: Vec<String>,
}

/// The answer to `/cairn/router/<name>/health/<anything>`. It fits one frame.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Health {
    /// The most severe, and how many more there are.
    pub faults: Vec<Fault>,
    pub more_faults: usize,
    pub savings: Savings,
}

impl Health {
    pub fn prefix(router: &str) -> NameBuf {
        router_prefix(router).with_generic(b"health")
    }
}

/// A client's request for a name in the sample.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Request {
    /// Without its last 16 bits.
    pub hash: u64,
    /// Before the report was made.
    pub ago_ms: u32,
    pub max_age_ms: Option<u32>,
    /// The router at its origin, by its place in [`Measurements::origins`].
    pub origin: u32,
    pub was_hit: bool,
}

/// What follows a [`crate::Load`] in the same message, as an `Option`. Counts are of Data packets,
/// since `life` began.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Measurements {
    /// Differs for each data plane.
    pub life: u64,
    /// To clients, and to peers.
    pub served: [u64; 2],
    /// For those, from origins and from peers.
    pub fetched: [u64; 2],
    /// For its own fills, and from origins for anybody's.
    pub filled: [u64; 2],
    pub faults: Vec<Fault>,
    /// The packets that its store has room for.
    pub capacity: u64,
    /// The clients' requests since the last report, and those of them in the sample of this level.
    pub requests: u64,
    pub level: u8,
    pub sample: Vec<Request>,
    pub origins: Vec<String>,
    /// When the counts have grown since the last report: so many ms ago, by Data to clients, from
    /// origins for clients, and from origins for fills.
    pub timeline: Vec<(u32, [u64; 3])>,
}

/// One thing that a router has done with a traced Interest.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TraceStep {
    pub event: TraceEvent,
    /// The face that it left by, or that the answer came from. Otherwise the one that asked.
    pub face: String,
    pub face_id: u64,
    pub is_peer: bool,
    pub is_local: bool,
}

/// The answer to a [`TraceQuery`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TraceRecord {
    pub router: String,
    pub steps: Vec<TraceStep>,
}

/// `/localhop/cairn/trace/<this>` asks what a router has done with a traced Interest. Routers pass
/// it on along `path`, so it needs no routes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TraceQuery {
    pub id: u32,
    /// Keeps the answers to earlier questions out.
    pub serial: u32,
    /// The number of the peer face to take at each router, and how many have been taken.
    pub path: Vec<u64>,
    pub hops: usize,
}

impl TraceQuery {
    pub const MAX_HOPS: usize = 64;

    pub fn prefix() -> NameBuf {
        NameBuf::default().with_generic(b"localhop").with_generic(b"cairn").with_generic(b"trace")
    }

    pub fn name(&self) -> NameBuf {
        Self::prefix().with_generic(&encode(self))
    }

    pub fn of(name: Name<'_>) -> Option<Self> {
        let query: Self =
            decode(name.strip_prefix(Self::prefix().as_name())?.components().next()?.value())?;
        let is_sound = query.hops <= query.path.len() && query.path.len() <= Self::MAX_HOPS;
        (is_sound && query.name().as_name() == name).then_some(query)
    }
}
