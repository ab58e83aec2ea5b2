//! A router's own coordinates and its neighbours', and the choice among those.
//!
//! The table has one record: the embedding's version, the numbers of trees and neighbours, a word
//! for each tree's metric, each neighbour's face, offset and identity, and then the places. The
//! router's own comes first.

use cairn_wire::RouterId;

use super::address::coordinates;
use super::coordinate::hops;
use super::hyperbolic::Tiling;
use super::{Address, Key, Place};
use crate::snapshot::{SnapshotWriter, pair};
use crate::{FaceId, NameHasher, Section, Snapshot, TableError, Tables};

/// Distances that differ by a smaller fraction are equal, however a machine rounds them.
const MARGIN: f64 = 1e-9;

/// How far apart two places in a tree are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Metric {
    /// As many hops as the tree has between them.
    Hops,
    /// As far as their centres, among ideal polygons with so many sides.
    Hyperbolic(u32),
}

/// A router at the far end of a face.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs, reason = "the names say it")]
pub struct Neighbour<'a> {
    pub face: FaceId,
    pub router: RouterId,
    pub place: &'a Place,
}

/// Makes the snapshot of a router's neighbour table. `metrics` has one for each tree.
pub fn coordinates_snapshot(
    hasher: NameHasher,
    version: u64,
    metrics: &[Metric],
    own: &Place,
    neighbours: &[Neighbour<'_>],
) -> Result<Snapshot, TableError> {
    let mut words = vec![metrics.len() as u32, neighbours.len() as u32];
    words.extend(metrics.iter().map(|metric| match metric {
        Metric::Hops => 0,
        Metric::Hyperbolic(sides) => *sides,
    }));
    let mut places = own.0.clone();
    for Neighbour { face, router, place } in neighbours {
        words.extend([face.0, places.len() as u32, router.0 as u32, (router.0 >> 32) as u32]);
        places.extend(&place.0);
    }
    let mut writer = SnapshotWriter::new(hasher);
    writer.insert(
        0,
        &[],
        &[&version.to_le_bytes(), bytemuck::cast_slice(&words), &places].concat(),
    );
    writer.finish(Section::Coordinates)
}

/// Where a packet for some address goes next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hop {
    /// This router is the host.
    Here,
    /// To the neighbour behind this face.
    Via(FaceId),
    /// Nowhere for now: no closer neighbour is usable, or the address is of another embedding.
    Blocked,
}

/// What a router knows of the embedding when it is not a packet's first.
#[derive(Clone, Copy, Debug)]
pub struct NeighbourTable<'a> {
    version: u64,
    metrics: &'a [[u8; 4]],
    neighbours: &'a [[u8; 16]],
    places: &'a [u8],
}

impl Tables {
    /// `None` if this router has no coordinates.
    #[inline]
    pub fn neighbour_table(&self) -> Option<NeighbourTable<'_>> {
        let (version, rest) =
            self.snapshot(Section::Coordinates).get(0, &[])?.split_first_chunk()?;
        let ([trees, neighbours], rest) = pair(rest)?;
        let (metrics, rest) = rest.split_at_checked(4 * trees as usize)?;
        let (neighbours, places) = rest.split_at_checked(16 * neighbours as usize)?;
        let (metrics, neighbours) = (metrics.as_chunks().0, neighbours.as_chunks().0);
        Some(NeighbourTable { version: u64::from_le_bytes(*version), metrics, neighbours, places })
    }
}

impl NeighbourTable<'_> {
    /// Equal at routers that have the same embedding.
    #[inline]
    pub fn version(&self) -> u64 {
        self.version
    }

    /// The usable neighbour that is closest to the host in any tree, if it is closer than this
    /// router is. So within one embedding no packet can come to a router twice.
    pub fn next_hop(&self, host: Address<'_>, key: Key, usable: impl Fn(FaceId) -> bool) -> Hop {
        self.search(host, key, usable, |_, _| {})
    }

    /// `note` is told of each neighbour that is as close as any before it, and if it is closer.
    pub(super) fn search(
        &self,
        host: Address<'_>,
        key: Key,
        usable: impl Fn(FaceId) -> bool,
        mut note: impl FnMut(usize, bool),
    ) -> Hop {
        if host.version != self.version {
            return Hop::Blocked;
        }
        let mut least = self.distance(0, host);
        if least == 0.0 {
            return Hop::Here;
        }
        let mut best = None;
        for (index, neighbour) in self.neighbours.iter().enumerate() {
            let [face, offset, ..]: [u32; 4] = bytemuck::cast(*neighbour);
            let distance = self.distance(offset as usize, host);
            let is_closer = distance < least * (1.0 - MARGIN);
            if (is_closer || best.is_some() && distance <= least * (1.0 + MARGIN))
                && usable(FaceId(face))
            {
                note(index, is_closer);
                least = if is_closer { distance } else { least };
                best = best.filter(|_| !is_closer).max(self.rank(index, key));
                if distance == 0.0 {
                    break;
                }
            }
        }
        best.map_or(Hop::Blocked, |(_, face)| Hop::Via(face))
    }

    /// Of equally close neighbours, the highest ranked gets a key. Every router ranks a neighbour
    /// alike, so a name's paths run together early, and its Interests meet its mobility entries.
    #[inline]
    pub(super) fn rank(&self, index: usize, key: Key) -> Option<(u64, FaceId)> {
        let [face_and_offset, router]: [u64; 2] = bytemuck::cast(*self.neighbours.get(index)?);
        Some((key.draw(router), FaceId(face_and_offset as u32)))
    }

    /// A number that grows with the least distance in any tree, and is 0 only at the host.
    #[inline]
    fn distance(&self, offset: usize, host: Address<'_>) -> f64 {
        let ours = coordinates(self.places.get(offset..).unwrap_or_default());
        let trees = self.metrics.iter().zip(ours.zip(coordinates(host.place)));
        let distances = trees.map(|(metric, (one, other))| match u32::from_le_bytes(*metric) {
            0 => hops(one, other).into(),
            sides => Tiling::new(sides).separation(one, other),
        });
        distances.fold(f64::INFINITY, f64::min)
    }
}
