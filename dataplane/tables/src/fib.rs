//! Routes: a prefix maps to pairs of 32-bit face and cost, cheapest first.
//!
//! A change is published in a small table that lookups try before the large one, and in which an
//! empty list hides a removed route. Each publication writes the small table anew. Once that has
//! cost as much as writing the large one would, the large one is written. So the cost of a change
//! grows only with the square root of the number of routes.

use std::collections::BTreeMap;

use cairn_wire::{Name, NameBuf};

use crate::snapshot::{SnapshotWriter, check_depth};
use crate::{FaceId, NameHasher, Prefix, Prefixes, Reach, Section, Snapshot, TableError, Tables};

/// The small table is not folded into the large one before it has this many bytes.
const FEW_BYTES: usize = 4096;

/// The large table and the small one.
pub(crate) type Sections = [Section; 2];

const SECTIONS: Sections = [Section::Routes, Section::RouteChanges];

/// One way towards a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NextHop {
    /// Where to send.
    pub face: FaceId,
    /// Lower is better.
    pub cost: u32,
}

/// The result of a longest-prefix match.
#[derive(Clone, Copy, Debug)]
pub struct FibEntry<'a> {
    depth: usize,
    hops: &'a [u8],
}

impl<'a> FibEntry<'a> {
    /// How many components matched.
    #[inline]
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// The next hops, cheapest first.
    #[inline]
    pub fn next_hops(&self) -> impl Iterator<Item = NextHop> + use<'a> {
        let pairs =
            self.hops.as_chunks::<8>().0.iter().map(|hop| bytemuck::cast::<_, [u32; 2]>(*hop));
        pairs.map(|[face, cost]| NextHop { face: FaceId(face), cost })
    }
}

impl Tables {
    /// The route with the longest prefix of `name`, whose hashes are in `prefixes`.
    #[inline(always)]
    pub fn fib_entry(&self, name: Name<'_>, prefixes: &Prefixes) -> Option<FibEntry<'_>> {
        self.longest_match(SECTIONS, name, prefixes)
    }

    /// [`Self::fib_entry`] for a name that [`Name::plain`] accepts, in one pass that keeps no hashes.
    /// It is `None` too if a strategy may have a say. Any name that starts with as
    /// many of the same bytes as the second value says has the same answer.
    #[doc(hidden)]
    #[inline(always)]
    pub fn only_fib_entry(&self, name: Name<'_>) -> Option<(FibEntry<'_>, usize)> {
        let of = |section| self.snapshot(section).depths_of(name);
        let (base, changes) =
            (self.snapshot(Section::Routes), self.snapshot(Section::RouteChanges));
        let (changed, name) = (of(Section::RouteChanges), name.as_bytes());
        let mut depths = of(Section::Routes) | changed;
        (of(Section::Settings) == 0).then_some(())?;
        let (mut prefix, mut depth, mut longest) = (base.hasher().root(), 0, None);
        loop {
            if depths & 1 == 1 {
                let key = &name[..prefix.len];
                let change =
                    if changed == 0 { None } else { changes.get_out_of_line(prefix.hash, key) };
                if let Some(hops @ [_, ..]) =
                    if change.is_some() { change } else { base.get(prefix.hash, key) }
                {
                    longest = Some(FibEntry { depth, hops });
                }
            }
            (depths, depth) = (depths >> 1, depth + 1);
            let (1.., Some(&len)) = (depths, name.get(prefix.len + 1)) else {
                return Some((longest?, if depths == 0 { prefix.len.max(1) } else { usize::MAX }));
            };
            prefix = prefix.with(name.get(prefix.len..prefix.len + 2 + usize::from(len))?);
        }
    }

    /// How many of a name's components [`Self::fib_entry`] and [`Self::strategy`] need the hashes of.
    #[doc(hidden)]
    #[inline(always)]
    pub fn depth_for(&self, name: Name<'_>) -> usize {
        let of = |section| self.snapshot(section).depths_of(name);
        (of(Section::Routes) | of(Section::RouteChanges) | of(Section::Settings) | 1).ilog2() as _
    }

    /// Whether lookups of routes have to wait for memory, and those in the plan.
    #[doc(hidden)]
    #[inline]
    pub fn are_large(&self) -> [bool; 2] {
        [Section::Routes, Section::Plan].map(|section| self.snapshot(section).is_large())
    }

    /// For [`Self::fib_entry`], and for [`Self::holder`] if the name's object has the depth
    /// `object`.
    #[inline]
    pub fn prefetch(&self, prefixes: &[Prefix], object: usize, reach: Reach) {
        let [routes, plan] = [Section::Routes, Section::Plan].map(|it| self.snapshot(it));
        routes.prefetch(prefixes, routes.depths(), reach);
        let objects = plan.depths() & u64::MAX.unbounded_shl(object as u32);
        plan.prefetch(&prefixes[..prefixes.len() - 1], objects, reach);
    }

    /// For [`Self::fib_entry`] alone.
    #[doc(hidden)]
    #[inline(always)]
    pub fn prefetch_route(&self, name: Name<'_>, prefixes: &[Prefix], reach: Reach) {
        let routes = self.snapshot(Section::Routes);
        routes.prefetch(prefixes, routes.depths_of(name), reach);
    }

    #[inline(always)]
    pub(crate) fn longest_match(
        &self,
        [base, changes]: Sections,
        name: Name<'_>,
        prefixes: &Prefixes,
    ) -> Option<FibEntry<'_>> {
        let (base, changes) = (self.snapshot(base), self.snapshot(changes));
        for depth in prefixes.among(base.depths_of(name) | changes.depths_of(name)) {
            let hops = match changes.get_prefix(name, prefixes, depth) {
                None => base.get_prefix(name, prefixes, depth),
                changed => changed,
            };
            if let Some(hops @ [_, ..]) = hops {
                return Some(FibEntry { depth, hops });
            }
        }
        None
    }
}

/// The control process's own copy of the routes, from which it makes snapshots.
#[derive(Debug)]
pub struct FibWriter {
    sections: Sections,
    routes: BTreeMap<NameBuf, Vec<NextHop>>,
    /// The records of the last large table, and of every change since then, in their order.
    log: SnapshotWriter,
    /// How many of them were in that table. `None` if the data plane may not have it.
    published: Option<usize>,
    /// The bytes of the small tables since then.
    rewritten: usize,
}

impl FibWriter {
    /// No routes.
    pub fn new(hasher: NameHasher) -> Self {
        Self::of(SECTIONS, hasher)
    }

    pub(crate) fn of(sections: Sections, hasher: NameHasher) -> Self {
        let log = SnapshotWriter::new(hasher);
        Self { sections, routes: BTreeMap::new(), log, published: None, rewritten: 0 }
    }

    /// Adds a next hop to a prefix, or changes its cost. Equal costs keep their order.
    pub fn add(&mut self, prefix: &NameBuf, hop: NextHop) -> Result<(), TableError> {
        let mut hops = self.hops_without(prefix, hop.face);
        hops.push(hop);
        self.set(prefix, hops)
    }

    /// Removes a next hop, and the prefix with its last one.
    pub fn remove(&mut self, prefix: &NameBuf, face: FaceId) {
        // Only a prefix that is too deep is refused, and such a one has no hop to remove.
        _ = self.set(prefix, self.hops_without(prefix, face));
    }

    fn hops_without(&self, prefix: &NameBuf, face: FaceId) -> Vec<NextHop> {
        self.routes
            .get(prefix)
            .into_iter()
            .flatten()
            .copied()
            .filter(|hop| hop.face != face)
            .collect()
    }

    /// Replaces all next hops of a prefix. Equal costs keep their order.
    pub fn set(&mut self, prefix: &NameBuf, mut hops: Vec<NextHop>) -> Result<(), TableError> {
        check_depth(prefix.as_name())?;
        hops.sort_by_key(|hop| hop.cost);
        if self.routes.get(prefix).map_or(&[][..], Vec::as_slice) != hops {
            let value = Vec::from_iter(hops.iter().map(|hop| [hop.face.0, hop.cost]));
            self.log.insert_name(prefix.as_name(), bytemuck::cast_slice(&value))?;
            match hops.is_empty() {
                true => self.routes.remove(prefix),
                false => self.routes.insert(prefix.clone(), hops),
            };
            // Nobody may ever ask for a snapshot.
            if self.log.len() > 4 * (self.routes.len() + 64) {
                self.log.compact();
                self.published = None;
            }
        }
        Ok(())
    }

    /// Every prefix in canonical order, with its next hops.
    pub fn entries(&self) -> impl ExactSizeIterator<Item = (&NameBuf, &[NextHop])> {
        self.routes.iter().map(|(prefix, hops)| (prefix, hops.as_slice()))
    }

    /// Makes the next [`Self::snapshots`] complete, for a data plane that has no tables yet.
    pub fn start_over(&mut self) {
        self.published = None;
    }

    /// The snapshots that bring the last ones up to date. Publish them together.
    pub fn snapshots(&mut self) -> Result<Vec<Snapshot>, TableError> {
        let changes = self.log.bytes_from(self.published.unwrap_or(0));
        let large = self.log.bytes_from(0) - changes;
        self.rewritten += changes;
        let is_small = self.rewritten < large && changes < large / 16;
        if let Some(first) = self.published.filter(|_| changes <= FEW_BYTES || is_small) {
            return Ok(vec![self.log.snapshot(first, self.sections[1])?]);
        }
        if self.log.len() > self.routes.len() {
            self.log.compact();
        }
        let [large, small] = [(0, self.sections[0]), (self.log.len(), self.sections[1])];
        let both = vec![self.log.snapshot(large.0, large.1)?, self.log.snapshot(small.0, small.1)?];
        (self.published, self.rewritten) = (Some(self.log.len()), 0);
        Ok(both)
    }
}
