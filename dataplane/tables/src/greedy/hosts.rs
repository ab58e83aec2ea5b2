//! Which router hosts each key, and its address. Only an Interest's first router reads this.
//!
//! The table has one record: the sides of a tile or else 0, the number of nodes, three words for
//! each node, the start and the length of each router's address, and those addresses.

use cairn_wire::Name;

use super::hyperbolic::Tiling;
use super::{Address, Key, Place};
use crate::snapshot::{SnapshotWriter, pair};
use crate::{NameHasher, Section, Snapshot, TableError, Tables};

const HOST: u32 = 1 << 31;

type Node = [u8; 12];

/// Where one side of a [`Fork`] leads.
#[derive(Clone, Copy, Debug)]
pub enum Branch {
    /// To the fork with this index.
    Fork(u32),
    /// To the router with this index.
    Host(u32),
}

/// A node of the virtual binary tree, where a key gets its next bit.
#[derive(Clone, Copy, Debug)]
pub struct Fork {
    /// How many of 2³² keys take the first branch.
    pub share: u32,
    /// For a 0 and for a 1.
    pub branches: [Branch; 2],
}

/// A router's polygon in the hyperbolic plane.
#[derive(Clone, Copy, Debug)]
pub struct Tile {
    /// The router's index.
    pub router: u32,
    /// The index of the tile of its child 0. Those of the others follow it.
    pub first_child: u32,
    /// How many there are.
    pub children: u32,
}

/// How keys are divided among routers. The root comes first.
#[derive(Clone, Debug)]
pub enum KeySpace {
    /// A key is a path down a binary tree.
    Bits(Vec<Fork>),
    /// A key is a point in a plane of polygons with so many sides.
    Disk(u32, Vec<Tile>),
}

/// Makes the snapshot of the hosts. `places` has those of all routers, by index.
pub fn hosts_snapshot(
    hasher: NameHasher,
    version: u64,
    keys: &KeySpace,
    places: &[Place],
) -> Result<Snapshot, TableError> {
    let word = |branch| match branch {
        Branch::Fork(index) => index,
        Branch::Host(index) => index | HOST,
    };
    let fork = |it: &Fork| [it.share, word(it.branches[0]), word(it.branches[1])];
    let tile = |it: &Tile| [it.router, it.first_child, it.children];
    let (sides, nodes) = match keys {
        KeySpace::Bits(forks) => (0, Vec::from_iter(forks.iter().map(fork))),
        KeySpace::Disk(sides, tiles) => (*sides, Vec::from_iter(tiles.iter().map(tile))),
    };
    let mut words = [&[sides, nodes.len() as u32], nodes.as_flattened()].concat();
    let mut addresses = Vec::new();
    for hint in (0..=u16::MAX).zip(places).map(|(index, place)| place.hint(version, index)) {
        let bytes = hint.as_name().as_bytes();
        words.extend([8 * places.len() + addresses.len(), bytes.len()].map(|it| it as u32));
        addresses.extend(bytes);
    }
    let mut writer = SnapshotWriter::new(hasher);
    writer.insert(0, &[], &[bytemuck::cast_slice(&words), &addresses].concat());
    writer.finish(Section::Hosts)
}

#[inline]
fn node(nodes: &[Node], index: u32) -> Option<[u32; 3]> {
    nodes.get(index as usize).map(|node| bytemuck::cast(*node))
}

/// Algorithm 6. Plain keys are the case in which every fork is even.
#[inline]
fn by_bits(nodes: &[Node], key: Key) -> Option<u32> {
    let mut at = 0;
    for bit in 0..nodes.len() as u64 {
        let [fraction, zero, one] = node(nodes, at)?;
        at = std::hint::select_unpredictable(key.draw(bit) >> 32 < fraction.into(), zero, one);
        if at >= HOST {
            return Some(at - HOST);
        }
    }
    None
}

/// Each side of a tile lies half-way to the next centre, so this walk ends at the nearest router.
fn by_point(nodes: &[Node], tiling: Tiling, key: Key) -> Option<u32> {
    let (mut at, mut point) = (0, Tiling::point(key));
    for _ in nodes {
        let [router, first_child, children] = node(nodes, at)?;
        match tiling.beyond(point).filter(|it| it.0 < children) {
            Some((child, seen)) => (at, point) = (first_child.checked_add(child)?, seen),
            None => return Some(router),
        }
    }
    None
}

impl Tables {
    /// The index and the address of the router that hosts a key.
    #[inline]
    pub fn host_of(&self, key: Key) -> Option<(usize, Address<'_>)> {
        let ([sides, count], rest) = pair(self.snapshot(Section::Hosts).get(0, &[])?)?;
        let (nodes, routers) = rest.split_at_checked(count as usize * size_of::<Node>())?;
        let host = match sides {
            0 => by_bits(nodes.as_chunks().0, key)?,
            _ => by_point(nodes.as_chunks().0, Tiling::new(sides), key)?,
        };
        let ([start, len], _) = pair(routers.get(8 * host as usize..)?)?;
        let hint = Name::parse(routers.get(start as usize..)?.get(..len as usize)?).ok()?;
        Some((host as usize, Address::parse(hint)?))
    }
}
