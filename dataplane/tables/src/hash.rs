use cairn_wire::tlv::{Element, types};
use cairn_wire::{MAX_PACKET, Name, RouterId};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::MAX_DEPTH;
use crate::chunk::number;

/// The identity of the router called `name`. Every router computes the same one.
pub fn router_id(name: &str) -> RouterId {
    RouterId(xxh3_64(name.as_bytes()))
}

/// The hash of a name that all routers agree on, for digests and hash routing.
#[inline]
pub fn common_hash(name: Name<'_>) -> u64 {
    xxh3_64(name.as_bytes())
}

/// The keyed hash of names that all tables of one router use.
///
/// Each component is hashed with its prefix's hash for a seed, so one pass over a name gives the
/// hashes of all its prefixes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NameHasher {
    key: u64,
}

impl NameHasher {
    /// A live router draws `key` at start-up, so that outsiders cannot make names collide.
    pub fn new(key: u64) -> Self {
        Self { key }
    }

    pub(crate) fn key(self) -> u64 {
        self.key
    }

    #[inline]
    pub(crate) fn root(self) -> Prefix {
        Prefix { hash: self.key, len: 0 }
    }

    /// The hash of a whole name.
    #[inline]
    pub fn hash(self, name: Name<'_>) -> u64 {
        name.components().fold(self.root(), |prefix, it| prefix.with(it.wire())).hash
    }

    /// Another keyed hash of a name's bytes, in one step. It tells nothing of the prefixes.
    #[doc(hidden)]
    #[inline(always)]
    pub fn hash_at_once(self, name: &[u8]) -> u64 {
        xxh3_64_with_seed(name, self.key)
    }

    /// Appends the prefixes of a name, from `/` on. Returns the hash of the last.
    #[inline]
    pub fn hash_prefixes(self, name: Name<'_>, prefixes: &mut Vec<Prefix>) -> u64 {
        self.hash_prefixes_to(name, usize::MAX, prefixes)
    }

    /// The same, but stops at the prefix of `depth` components.
    #[doc(hidden)]
    #[inline(always)]
    pub fn hash_prefixes_to(self, name: Name<'_>, depth: usize, prefixes: &mut Vec<Prefix>) -> u64 {
        let (mut prefix, mut rest) = (self.root(), name.as_bytes());
        prefixes.push(prefix);
        for _ in 0..depth {
            let Ok(component) = Element::parse(rest) else { break };
            (prefix, rest) = (prefix.with(component.wire), &rest[component.wire.len()..]);
            prefixes.push(prefix);
            if rest.is_empty() {
                break;
            }
        }
        prefix.hash
    }
}

/// The first few components of a name.
#[derive(Clone, Copy, Debug)]
pub struct Prefix {
    /// Their hash.
    pub hash: u64,
    /// Their length in bytes.
    pub len: usize,
}

impl Prefix {
    #[inline(always)]
    pub(crate) fn with(self, wire: &[u8]) -> Self {
        Self { hash: xxh3_64_with_seed(wire, self.hash), len: self.len + wire.len() }
    }
}

/// The hashes of all prefixes of one name. It is reused from packet to packet.
#[derive(Debug)]
pub struct Prefixes {
    hasher: NameHasher,
    by_depth: Vec<Prefix>,
}

impl Prefixes {
    /// Room for the deepest name that fits a packet.
    pub fn new(hasher: NameHasher) -> Self {
        let mut by_depth = Vec::with_capacity(MAX_PACKET / 2 + 1);
        by_depth.push(hasher.root());
        Self { hasher, by_depth }
    }

    /// Hashes `name`, and forgets the one before.
    #[inline]
    pub fn fill(&mut self, name: Name<'_>) {
        self.by_depth.clear();
        self.hasher.hash_prefixes(name, &mut self.by_depth);
    }

    /// The same for the first `depth` components. See [`crate::Tables::depth_for`].
    #[doc(hidden)]
    #[inline(always)]
    pub fn fill_to(&mut self, name: Name<'_>, depth: usize) {
        self.by_depth.clear();
        self.hasher.hash_prefixes_to(name, depth, &mut self.by_depth);
    }

    /// Takes what [`NameHasher::hash_prefixes`] has made of a name.
    #[inline]
    pub fn copy(&mut self, prefixes: &[Prefix]) {
        self.by_depth.clear();
        self.by_depth.extend_from_slice(prefixes);
    }

    /// [`Name::split_chunk`] of the name that these are of, with the object's depth for its name.
    #[inline(always)]
    pub fn split_chunk(&self, name: Name<'_>) -> Option<(usize, u64)> {
        let ([.., stem, _], name) = (self.all(), name.as_bytes()) else { return None };
        let chunk = number(types::SEGMENT, name.get(stem.len..)?)?;
        let is_versioned = matches!(self.all(), [.., object, _, _]
            if number(types::VERSION, &name[object.len..stem.len]).is_some());
        Some((self.depth() - 1 - usize::from(is_versioned), chunk))
    }

    /// The prefix of each depth, from `/` to the whole name.
    #[inline]
    pub fn all(&self) -> &[Prefix] {
        &self.by_depth
    }

    /// How many components the name has.
    #[inline]
    pub fn depth(&self) -> usize {
        self.by_depth.len() - 1
    }

    /// The depths of this name's prefixes that have their bit in `depths`, longest first.
    #[inline(always)]
    pub(crate) fn among(&self, depths: u64) -> impl Iterator<Item = usize> {
        let mut depths = depths & u64::MAX >> MAX_DEPTH.saturating_sub(self.depth());
        std::iter::from_fn(move || depths.checked_ilog2().inspect(|depth| depths ^= 1 << depth))
            .map(|depth| depth as usize)
    }

    /// The hash of the whole name.
    #[inline]
    pub fn hash(&self) -> u64 {
        self.by_depth[self.depth()].hash
    }
}
