//! Routes: a prefix maps to pairs of 32-bit face and cost, cheapest first.
//!
//! A change is published in a small table that lookups try before the large one, and in which an
//! empty list hides a removed route.

use std::collections::{BTreeMap, BTreeSet};

use cairn_wire::{Name, NameBuf};

use crate::snapshot::{SnapshotWriter, check_depth};
use crate::{FaceId, NameHasher, Prefix, Prefixes, Reach, Section, Snapshot, TableError, Tables};

/// With more changes than this, they are folded into the large table.
const MAX_CHANGES: usize = 2048;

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
    #[inline]
    pub fn fib_entry(&self, name: Name<'_>, prefixes: &Prefixes) -> Option<FibEntry<'_>> {
        self.longest_match(SECTIONS, name, prefixes)
    }

    /// For [`Self::fib_entry`], and for [`Self::holder`] if the name's object has the depth
    /// `object`.
    #[inline(always)]
    pub fn prefetch(&self, prefixes: &[Prefix], object: usize, reach: Reach) {
        self.snapshot(Section::Routes).prefetch(prefixes, 0, reach);
        self.snapshot(Section::Plan).prefetch(&prefixes[..prefixes.len() - 1], object, reach);
    }

    #[inline(always)]
    pub(crate) fn longest_match(
        &self,
        [base, changes]: Sections,
        name: Name<'_>,
        prefixes: &Prefixes,
    ) -> Option<FibEntry<'_>> {
        let (base, changes) = (self.snapshot(base), self.snapshot(changes));
        for depth in prefixes.among(base.depths() | changes.depths()) {
            let hops = changes
                .get_prefix(name, prefixes, depth)
                .or_else(|| base.get_prefix(name, prefixes, depth));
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
    hasher: NameHasher,
    routes: BTreeMap<NameBuf, Vec<NextHop>>,
    /// What differs from the last whole table. `None` if there is none, or if too much differs.
    changed: Option<BTreeSet<NameBuf>>,
}

impl FibWriter {
    /// No routes.
    pub fn new(hasher: NameHasher) -> Self {
        Self::of(SECTIONS, hasher)
    }

    pub(crate) fn of(sections: Sections, hasher: NameHasher) -> Self {
        Self { sections, hasher, routes: BTreeMap::new(), changed: None }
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
            match hops.is_empty() {
                true => self.routes.remove(prefix),
                false => self.routes.insert(prefix.clone(), hops),
            };
            self.note_change(prefix);
        }
        Ok(())
    }

    /// Every prefix in canonical order, with its next hops.
    pub fn entries(&self) -> impl ExactSizeIterator<Item = (&NameBuf, &[NextHop])> {
        self.routes.iter().map(|(prefix, hops)| (prefix, hops.as_slice()))
    }

    fn note_change(&mut self, prefix: &NameBuf) {
        if let Some(changed) = &mut self.changed {
            changed.insert(prefix.clone());
        }
        self.changed.take_if(|changed| changed.len() > MAX_CHANGES);
    }

    /// Makes the next [`Self::snapshots`] complete, for a data plane that has no tables yet.
    pub fn start_over(&mut self) {
        self.changed = None;
    }

    /// The snapshots that bring the last ones up to date. Publish them together.
    pub fn snapshots(&mut self) -> Result<Vec<Snapshot>, TableError> {
        let mut snapshots = Vec::new();
        if self.changed.is_none() {
            snapshots.push(self.snapshot(self.sections[0], self.routes.keys())?);
            self.changed = Some(BTreeSet::new());
        }
        snapshots.push(self.snapshot(self.sections[1], self.changed.iter().flatten())?);
        Ok(snapshots)
    }

    fn snapshot<'a>(
        &self,
        section: Section,
        prefixes: impl Iterator<Item = &'a NameBuf>,
    ) -> Result<Snapshot, TableError> {
        let mut writer = SnapshotWriter::new(self.hasher);
        let mut value = Vec::new();
        for prefix in prefixes {
            value.clear();
            value.extend(
                self.routes.get(prefix).into_iter().flatten().map(|hop| [hop.face.0, hop.cost]),
            );
            writer.insert_name(prefix.as_name(), bytemuck::cast_slice(&value))?;
        }
        writer.finish(section)
    }
}
