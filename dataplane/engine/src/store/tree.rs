//! The stored packets by prefix, for CanBePrefix Interests.
//!
//! A node stands for a prefix and holds only its hash, so a search checks each packet's own name.
//! A packet hangs from the node of its stem, which is its name less the last component. That node
//! usually exists and is in the cache already, so keeping the tree costs exact matches little. A
//! node that has been searched remembers the first packet under it in canonical order.
//!
//! A prefix that few packets have gets no nodes below its own, as in Heinz et al., *Burst Tries*.
//! Such a node is a bundle. Its packets hang from it until one too many comes, and then move down.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use cairn_tables::{NameHasher, Prefix, Prefixes, Reach, prefetch};
use cairn_wire::Name;

use crate::containers::{Links, List, Pool, Slot, table};
use crate::shared::{Cells, Shared};

/// Deeper names hang from their prefix of this depth.
const MAX_DEPTH: usize = 32;
const NODES_PER_PACKET: usize = 8;
/// The most packets in a bundle.
const BUNDLE: u8 = 16;
/// Set in a bucket of which some node is a bundle. Its other bits are the first node's [`NodeRef`].
const HAS_BUNDLE: u32 = 1 << 31;

/// A slot or none, in four bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct NodeRef(Option<NonZeroU32>);

impl NodeRef {
    #[inline]
    fn to(slot: Option<Slot>) -> Self {
        Self(slot.and_then(|slot| NonZeroU32::new(slot + 1)))
    }

    #[inline]
    fn get(self) -> Option<Slot> {
        self.0.map(|it| it.get() - 1)
    }
}

#[derive(Debug, Default)]
struct Node {
    hash: u64,
    parent: NodeRef,
    /// The next node in the bucket.
    chain: NodeRef,
    children: List,
    packets: List,
    first: NodeRef,
    /// How many packets it has if it is a bundle, and otherwise zero.
    bundled: u8,
}

#[derive(Debug)]
pub(super) struct Tree {
    shared: Arc<Shared>,
    worker: usize,
    nodes: Pool<Node>,
    node_links: Links,
    packet_links: Links,
    /// Each packet's node plus one, or zero.
    node_of: Vec<u32>,
    /// How many nodes remember a first packet. Without CanBePrefix traffic none does.
    remembering: usize,
    /// For the names of a bundle that is taken apart.
    moved: Option<Prefixes>,
}

/// The nodes that a name of so many components would have, from the top down.
#[inline]
fn path(name: &[Prefix], depth: usize) -> &[Prefix] {
    name.get(1..=depth.min(MAX_DEPTH)).unwrap_or_default()
}

#[inline]
fn path_to_stem(name: &[Prefix]) -> &[Prefix] {
    path(name, name.len().saturating_sub(2))
}

/// Whether the tree with these buckets may have a longer name with this prefix.
pub(super) fn may_have(buckets: &Cells, prefix: &Prefixes) -> bool {
    let mut words =
        path(prefix.all(), prefix.depth()).iter().map(|it| buckets.at(it.hash).load(Relaxed));
    words.find(|&word| word == 0 || word & HAS_BUNDLE != 0) != Some(0)
}

impl Tree {
    pub fn new(shared: Arc<Shared>, worker: usize, packets: usize, hasher: NameHasher) -> Self {
        let nodes = packets * NODES_PER_PACKET + 8 * MAX_DEPTH;
        Self {
            shared,
            worker,
            nodes: Pool::new(nodes),
            node_links: Links::new(nodes),
            packet_links: Links::new(packets),
            node_of: table(packets),
            remembering: 0,
            moved: Some(Prefixes::new(hasher)),
        }
    }

    #[inline]
    fn bucket(&self, hash: u64) -> &AtomicU32 {
        self.shared.buckets[self.worker].at(hash)
    }

    #[inline]
    fn chain(&self, hash: u64) -> impl Iterator<Item = Slot> {
        let first = (self.bucket(hash).load(Relaxed) & !HAS_BUNDLE).checked_sub(1);
        std::iter::successors(first, |&node| self.nodes[node].chain.get())
    }

    /// Sets what follows `before` in a bucket, or what comes first.
    #[inline]
    fn link(&mut self, hash: u64, before: Option<Slot>, next: Option<Slot>) {
        if let Some(before) = before {
            return self.nodes[before].chain = NodeRef::to(next);
        }
        let bucket = self.bucket(hash);
        bucket.store(bucket.load(Relaxed) & HAS_BUNDLE | next.map_or(0, |it| it + 1), Relaxed);
    }

    /// Follows any change in which of a bucket's nodes are bundles.
    fn flag_bundles(&self, hash: u64) {
        let flag = self.chain(hash).any(|node| self.nodes[node].bundled > 0).then_some(HAS_BUNDLE);
        let bucket = self.bucket(hash);
        bucket.store(bucket.load(Relaxed) & !HAS_BUNDLE | flag.unwrap_or(0), Relaxed);
    }

    #[inline]
    fn find(&self, hash: u64) -> Option<Slot> {
        self.chain(hash).find(|&node| self.nodes[node].hash == hash)
    }

    /// The last node of a path that exists, and the rest of the path. It is most often one of the
    /// last two, or else near the top.
    #[inline]
    fn deepest<'p>(&self, path: &'p [Prefix]) -> (Option<Slot>, &'p [Prefix]) {
        let at = |depth: usize| Some((Some(self.find(path[depth].hash)?), &path[depth + 1..]));
        let top = path.len().saturating_sub(2);
        let found = (top..path.len()).rev().find_map(at).or_else(|| (0..top).map_while(at).last());
        found.unwrap_or((None, path))
    }

    /// The node under which every longer name with this prefix is, perhaps among a few others.
    pub fn place(&self, prefix: &Prefixes) -> Option<Slot> {
        let (node, rest) = self.deepest(path(prefix.all(), prefix.depth()));
        node.filter(|&node| rest.is_empty() || self.nodes[node].bundled > 0)
    }

    /// For [`Self::insert`].
    #[inline]
    pub fn prefetch_place(&self, name: &[Prefix], reach: Reach) {
        let fetch = |prefix: &Prefix| match reach {
            Reach::Slot => prefetch(self.bucket(prefix.hash)),
            Reach::Record => {
                _ = self.chain(prefix.hash).next().inspect(|&it| prefetch(&self.nodes[it]))
            }
        };
        let path = path_to_stem(name);
        path.last().into_iter().for_each(fetch);
        // Only among very many nodes are those further up out of the cache too.
        if let [top, .., above, _] = path
            && self.nodes.len() > 1 << 17
        {
            [top, above].into_iter().for_each(fetch);
        }
    }

    /// For [`Self::remove`] of these in turn. Each has been one place further back before.
    #[inline]
    pub fn prefetch_victims(&self, [_, second, third, last]: [Slot; 4]) {
        let node_of = |packet: Slot| self.node_of[packet as usize].checked_sub(1);
        prefetch(&self.node_of[last as usize]);
        self.packet_links.prefetch(last, Reach::Slot);
        node_of(third).inspect(|&node| prefetch(&self.nodes[node]));
        self.packet_links.prefetch(third, Reach::Record);
        if let Some(node) = node_of(second) {
            prefetch(self.bucket(self.nodes[node].hash));
            self.node_links.prefetch(node, Reach::Slot);
        }
    }

    /// Returns how many packets the nodes did not suffice for. `name_of` gives any stored name.
    #[inline]
    pub fn insert<'n>(
        &mut self,
        packet: Slot,
        name: &Prefixes,
        name_of: impl Fn(Slot) -> Name<'n>,
    ) -> u64 {
        let (node, rest) = self.deepest(path_to_stem(name.all()));
        match (node, node.map_or(0, |node| self.nodes[node].bundled), rest) {
            (Some(node), BUNDLE, _) => {
                self.packet_links.push_back(&mut self.nodes[node].packets, packet);
                self.take_apart(node, name_of)
            }
            (Some(node), 1.., _) => {
                self.nodes[node].bundled += 1;
                self.hang(packet, Some(node), &[])
            }
            (_, _, [top, _, ..]) if self.nodes.room() > 0 => {
                self.hang(packet, node, &[*top]);
                self.nodes[self.node_of[packet as usize] - 1].bundled = 1;
                self.flag_bundles(top.hash);
                0
            }
            _ => self.hang(packet, node, rest),
        }
    }

    /// Makes the nodes of `rest` below `node`, and hangs a packet from the last. Returns 1 if there
    /// was no room for all.
    #[inline]
    fn hang(&mut self, packet: Slot, mut node: Option<Slot>, rest: &[Prefix]) -> u64 {
        let is_short = self.nodes.room() < rest.len();
        for &Prefix { hash, .. } in rest {
            let new = Node { hash, parent: NodeRef::to(node), ..Node::default() };
            let Some(new) = self.nodes.insert(new) else { break };
            // The oldest go first, and are then found at once.
            self.link(hash, self.chain(hash).last(), Some(new));
            if let Some(parent) = node.replace(new) {
                self.node_links.push_back(&mut self.nodes[parent].children, new);
            }
        }
        if let Some(node) = node {
            self.packet_links.push_back(&mut self.nodes[node].packets, packet);
            self.node_of[packet as usize] = node + 1;
        }
        is_short.into()
    }

    /// Moves a bundle's packets all the way to their stems, so that none ever moves twice.
    #[cold]
    fn take_apart<'n>(&mut self, bundle: Slot, name_of: impl Fn(Slot) -> Name<'n>) -> u64 {
        let Some(mut name) = self.moved.take() else { return 0 };
        let (mut packets, mut short) = (std::mem::take(&mut self.nodes[bundle].packets), 0);
        self.nodes[bundle].bundled = 0;
        while let Some(packet) = packets.first() {
            self.packet_links.remove(&mut packets, packet);
            name.fill(name_of(packet));
            let (node, rest) = self.deepest(path_to_stem(name.all()));
            short += self.hang(packet, node, rest);
        }
        self.flag_bundles(self.nodes[bundle].hash);
        self.moved = Some(name);
        short
    }

    pub fn first(&self, node: Slot) -> Option<Slot> {
        self.nodes[node].first.get()
    }

    pub fn remember_first(&mut self, node: Slot, packet: Slot) {
        self.remembering += usize::from(self.first(node).is_none());
        self.nodes[node].first = NodeRef::to(Some(packet));
    }

    /// Lets `change` replace what each node above a packet remembers, if it remembers anything.
    #[inline]
    fn above(&mut self, packet: Slot, change: impl Fn(Slot) -> Option<Slot>) {
        let mut next =
            self.node_of[packet as usize].checked_sub(1).filter(|_| self.remembering > 0);
        while let Some(node) = next {
            if let Some(first) = self.first(node).map(&change) {
                self.nodes[node].first = NodeRef::to(first);
                self.remembering -= usize::from(first.is_none());
            }
            next = self.nodes[node].parent.get();
        }
    }

    /// Makes a new packet the first wherever it comes before the present one.
    #[inline]
    pub fn offer_as_first(&mut self, packet: Slot, precedes: impl Fn(Slot) -> bool) {
        self.above(packet, |first| Some(if precedes(first) { packet } else { first }));
    }

    #[inline]
    pub fn remove(&mut self, packet: Slot) {
        self.above(packet, |first| (first != packet).then_some(first));
        let Some(mut node) = std::mem::take(&mut self.node_of[packet as usize]).checked_sub(1)
        else {
            return;
        };
        let Node { hash, packets, bundled, .. } = &mut self.nodes[node];
        self.packet_links.remove(packets, packet);
        if std::mem::replace(bundled, bundled.saturating_sub(1)) == 1 {
            let hash = *hash;
            self.flag_bundles(hash);
        }
        while self.nodes[node].packets.is_empty() && self.nodes[node].children.is_empty() {
            let Node { hash, parent, chain, .. } = self.nodes[node];
            let before = self.chain(hash).take_while(|&other| other != node).last();
            self.link(hash, before, chain.get());
            self.nodes.remove(node);
            let Some(parent) = parent.get() else { return };
            self.node_links.remove(&mut self.nodes[parent].children, node);
            node = parent;
        }
    }

    /// Every packet under a node.
    pub fn under(&self, top: Slot) -> impl Iterator<Item = Slot> {
        let nodes = std::iter::successors(Some(top), move |&node| self.after(node, top));
        nodes.flat_map(|node| self.packet_links.iter(self.nodes[node].packets))
    }

    fn after(&self, mut node: Slot, top: Slot) -> Option<Slot> {
        if let Some(child) = self.nodes[node].children.first() {
            return Some(child);
        }
        while node != top {
            let parent = self.nodes[node].parent.get()?;
            match self.node_links.after(self.nodes[parent].children, node) {
                Some(sibling) => return Some(sibling),
                None => node = parent,
            }
        }
        None
    }
}
