//! One router's assignment.
//!
//! An object's name maps to ranges of its chunks: a 32-bit start and end, then the 64-bit identity
//! of the router that holds them, zero for this one, or all ones if they are decoded here. A zero
//! byte and a router's identity map to the 32-bit face towards that router. A zero byte alone maps
//! to the [`Fill`], and two are there if the plan is filled from passing Data. No name starts with
//! a zero byte.

use std::ops::Range;

use cairn_wire::{Name, RouterId};

use crate::snapshot::{SnapshotWriter, pair};
use crate::{
    Chunk, FaceId, NameHasher, Prefix, Prefixes, Reach, Section, Snapshot, TableError, Tables,
};

/// Where a plan puts the nearest copy of a chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Holder {
    /// This router pins it.
    Here,
    /// Another router does.
    Router(RouterId),
    /// The control process decodes it from coded chunks.
    Coded,
}

/// One pass of the control process over its assignment. Only the pass knows which version of an
/// object is wanted, so once it is complete, the pins that it has not renewed are released.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Fill {
    /// Differs from that of the passes before.
    pub round: u32,
    /// Every chunk has come.
    pub complete: bool,
}

const PASSING_KEY: [u8; 2] = [0; 2];

#[inline]
fn router_key(router: RouterId) -> [u8; 9] {
    let mut key = [0; 9];
    key[1..].copy_from_slice(&router.0.to_le_bytes());
    key
}

/// Who holds a chunk, by its object's record.
#[inline]
fn holder_in(ranges: &[u8], chunk: u64) -> Option<Holder> {
    let (chunk, mut ranges) = (u32::try_from(chunk).ok()?, ranges.chunks(16).filter_map(pair));
    let (_, router) = ranges.find(|([start, end], _)| (*start..*end).contains(&chunk))?;
    Some(match u64::from_le_bytes(router.try_into().ok()?) {
        0 => Holder::Here,
        u64::MAX => Holder::Coded,
        router => Holder::Router(RouterId(router)),
    })
}

impl Snapshot {
    pub(crate) fn keeps_passing(&self) -> bool {
        self.depths() != 0 && self.get(0, &PASSING_KEY).is_some()
    }
}

impl Tables {
    /// Who holds the chunk called `name`, which is `<object>/seg=i` or `<object>/v=N/seg=i`.
    #[inline]
    pub fn holder(&self, name: Name<'_>, prefixes: &Prefixes) -> Option<Holder> {
        let plan = Some(self.snapshot(Section::Plan)).filter(|plan| plan.depths_of(name) != 0)?;
        let ((object, chunk), stem) = (prefixes.split_chunk(name)?, prefixes.depth() - 1);
        holder_in((object..=stem).rev().find_map(|at| plan.get_prefix(name, prefixes, at))?, chunk)
    }

    /// The same without the hashes of the name's prefixes.
    #[doc(hidden)]
    #[inline]
    pub fn holder_of(&self, name: Name<'_>, chunk: &Chunk) -> Option<Holder> {
        let (plan, bytes) = (self.snapshot(Section::Plan), name.as_bytes());
        let depths = plan.depths_of(name).unbounded_shr(chunk.depth.into());
        let mut ranges = None;
        if chunk.stem_len != chunk.object_len && depths & 2 != 0 {
            ranges = plan
                .get_at_once(chunk.stem_hash(plan.hasher(), name), &bytes[..chunk.stem_len.into()]);
        }
        if ranges.is_none() && depths & 1 != 0 {
            ranges = plan.get_at_once(chunk.hash, &bytes[..chunk.object_len.into()]);
        }
        holder_in(ranges?, chunk.number)
    }

    /// Whether the plan may say anything of a name.
    #[doc(hidden)]
    #[inline(always)]
    pub fn may_plan(&self, name: Name<'_>) -> bool {
        let plan = self.snapshot(Section::Plan);
        plan.depths() != 0 && plan.depths_of(name) != 0
    }

    /// For [`Self::holder_of`].
    #[doc(hidden)]
    #[inline(always)]
    pub fn prefetch_holder(&self, chunk: &Chunk, reach: Reach) {
        let object = Prefix { hash: chunk.hash, len: chunk.object_len.into() };
        self.snapshot(Section::Plan).prefetch_at_once(object, reach);
    }

    /// The pass that is under way, or was last.
    pub fn fill(&self) -> Fill {
        let words = self.snapshot(Section::Plan).get(0, &[0]).and_then(pair);
        words
            .map(|([round, complete], _)| Fill { round, complete: complete != 0 })
            .unwrap_or_default()
    }

    /// Whether holders pin the Data that they forward to clients, and pass on a detour that misses.
    #[inline]
    pub fn keeps_passing(&self) -> bool {
        self.keeps_passing
    }

    /// The face on the least-cost path to another router.
    #[inline]
    pub fn face_towards(&self, router: RouterId) -> Option<FaceId> {
        let Some(face) = self.snapshot(Section::Plan).get(router.0, &router_key(router)) else {
            return self.face_towards_member(router);
        };
        Some(FaceId(u32::from_le_bytes(face.try_into().ok()?)))
    }
}

/// Makes the snapshot of a plan. Give each object and each router once.
#[derive(Debug)]
pub struct PlanWriter(SnapshotWriter, Vec<u8>);

impl PlanWriter {
    /// An empty plan.
    pub fn new(hasher: NameHasher) -> Self {
        Self(SnapshotWriter::new(hasher), Vec::new())
    }

    /// Says who holds which chunks of an object. Chunks in no range come from the origin.
    pub fn object(
        &mut self,
        object: Name<'_>,
        ranges: &[(Range<u32>, Holder)],
    ) -> Result<(), TableError> {
        let Self(writer, value) = self;
        value.clear();
        for (chunks, holder) in ranges {
            value.extend([chunks.start, chunks.end].map(u32::to_le_bytes).as_flattened());
            value.extend(match holder {
                Holder::Here => [0; 8],
                Holder::Coded => [u8::MAX; 8],
                Holder::Router(router) => router.0.to_le_bytes(),
            });
        }
        writer.insert_name(object, value)
    }

    /// Says which face leads to another router.
    pub fn router(&mut self, router: RouterId, face: FaceId) {
        self.0.insert(router.0, &router_key(router), &face.0.to_le_bytes());
    }

    /// Says how far the fetching is.
    pub fn fill(&mut self, fill: Fill) {
        self.0.insert(0, &[0], bytemuck::bytes_of(&[fill.round, fill.complete.into()]));
    }

    /// See [`Tables::keeps_passing`].
    pub fn keep_passing(&mut self) {
        self.0.insert(0, &PASSING_KEY, &[1]);
    }

    /// The snapshot.
    pub fn finish(self) -> Result<Snapshot, TableError> {
        self.0.finish(Section::Plan)
    }
}
