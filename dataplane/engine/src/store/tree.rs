//! The stored packets by prefix, for CanBePrefix Interests.
//!
//! A node stands for a prefix and holds only its hash, so a search checks each packet's own name.
//! A packet hangs from the node of its name less the last component. That node usually exists and
//! is in the cache already, so keeping the tree costs exact matches little. A node that has been
//! searched remembers the first packet under it in canonical order.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use cairn_tables::{Prefix, Prefixes, Reach, prefetch};

use crate::containers::{Links, List, Pool, Slot, table};
use crate::shared::Shared;

/// Deeper names hang from their prefix of this depth.
const MAX_DEPTH: usize = 32;
const NODES_PER_PACKET: usize = 8;
/// With more nodes than this, those near the root are not in the processor's cache either.
const MANY_NODES: usize = 1 << 17;

#[derive(Debug)]
struct Node {
    hash: u64,
    parent: Option<Slot>,
    /// The next node in the bucket plus one, or zero.
    chain: u32,
    children: List,
    packets: List,
    first: Option<Slot>,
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
}

/// The hash of the node under which every longer name with this prefix is found.
#[inline]
pub(super) fn search_key(prefix: &Prefixes) -> u64 {
    prefix.all()[prefix.depth().min(MAX_DEPTH)].hash
}

impl Tree {
    pub fn new(shared: Arc<Shared>, worker: usize, packets: usize) -> Self {
        let nodes = packets * NODES_PER_PACKET + 8 * MAX_DEPTH;
        Self {
            shared,
            worker,
            nodes: Pool::new(nodes),
            node_links: Links::new(nodes),
            packet_links: Links::new(packets),
            node_of: table(packets),
            remembering: 0,
        }
    }

    #[inline]
    fn bucket(&self, hash: u64) -> &AtomicU32 {
        self.shared.buckets[self.worker].at(hash)
    }

    #[inline]
    fn chain(&self, hash: u64) -> impl Iterator<Item = Slot> {
        let first = self.bucket(hash).load(Relaxed).checked_sub(1);
        std::iter::successors(first, |&node| self.nodes[node].chain.checked_sub(1))
    }

    /// Sets what follows `before` in a bucket, or what comes first.
    #[inline]
    fn link(&mut self, hash: u64, before: Option<Slot>, chain: u32) {
        match before {
            Some(before) => self.nodes[before].chain = chain,
            None => self.bucket(hash).store(chain, Relaxed),
        }
    }

    #[inline]
    pub fn find(&self, hash: u64) -> Option<Slot> {
        self.chain(hash).find(|&node| self.nodes[node].hash == hash)
    }

    /// For [`Self::insert`].
    #[inline]
    pub fn prefetch_place(&self, name: &[Prefix], reach: Reach) {
        let path = name.get(1..name.len() - 1).unwrap_or_default();
        let levels = if self.nodes.len() > MANY_NODES { MAX_DEPTH } else { 1 };
        let buckets = path.iter().rev().take(levels).map(|prefix| self.bucket(prefix.hash));
        match reach {
            Reach::Slot => buckets.for_each(prefetch),
            Reach::Record => buckets
                .filter_map(|bucket| bucket.load(Relaxed).checked_sub(1))
                .for_each(|node| prefetch(&self.nodes[node])),
        }
    }

    /// For [`Self::remove`] of these in turn. Each has been one place further back before.
    #[inline]
    pub fn prefetch_victims(&self, [first, second, third, last]: [Slot; 4]) {
        let node_of = |packet: Slot| self.node_of[packet as usize].checked_sub(1);
        let if_it_goes = |node: Slot| {
            prefetch(self.bucket(self.nodes[node].hash));
            self.node_links.prefetch(node, Reach::Slot);
            self.nodes[node].parent.inspect(|&parent| prefetch(&self.nodes[parent]));
        };
        prefetch(&self.node_of[last as usize]);
        self.packet_links.prefetch(last, Reach::Slot);
        node_of(third).inspect(|&node| prefetch(&self.nodes[node]));
        self.packet_links.prefetch(third, Reach::Record);
        node_of(second).into_iter().for_each(if_it_goes);
        node_of(first).inspect(|&node| self.node_links.prefetch(node, Reach::Record));
        node_of(first).and_then(|node| self.nodes[node].parent).into_iter().for_each(if_it_goes);
    }

    /// Returns whether there were nodes enough.
    #[inline]
    pub fn insert(&mut self, packet: Slot, name: &Prefixes) -> bool {
        let path = name.all().get(1..name.depth().min(MAX_DEPTH + 1)).unwrap_or_default();
        let mut known = path.iter().enumerate().rev();
        let deepest = known.find_map(|(at, prefix)| Some((at + 1, Some(self.find(prefix.hash)?))));
        let (depth, mut parent) = deepest.unwrap_or((0, None));
        if self.nodes.room() < path.len() - depth {
            return false;
        }
        for prefix in &path[depth..] {
            let (hash, (chain, children, packets, first)) = (prefix.hash, Default::default());
            let Some(node) =
                self.nodes.insert(Node { hash, parent, chain, children, packets, first })
            else {
                return false;
            };
            // The oldest go first, and are then found at once.
            self.link(hash, self.chain(hash).last(), node + 1);
            if let Some(parent) = parent.replace(node) {
                self.node_links.push_back(&mut self.nodes[parent].children, node);
            }
        }
        if let Some(node) = parent {
            self.packet_links.push_back(&mut self.nodes[node].packets, packet);
            self.node_of[packet as usize] = node + 1;
        }
        true
    }

    pub fn first(&self, node: Slot) -> Option<Slot> {
        self.nodes[node].first
    }

    pub fn remember_first(&mut self, node: Slot, packet: Slot) {
        self.remembering += usize::from(self.nodes[node].first.replace(packet).is_none());
    }

    /// Shows `visit` what each node above a packet remembers.
    #[inline]
    fn above(&mut self, packet: Slot, mut visit: impl FnMut(&mut Option<Slot>)) {
        let mut next =
            self.node_of[packet as usize].checked_sub(1).filter(|_| self.remembering > 0);
        while let Some(node) = next {
            visit(&mut self.nodes[node].first);
            next = self.nodes[node].parent;
        }
    }

    /// Makes a new packet the first wherever it comes before the present one.
    #[inline]
    pub fn offer_as_first(&mut self, packet: Slot, precedes: impl Fn(Slot) -> bool) {
        self.above(packet, |first| {
            *first = first.map(|old| if precedes(old) { packet } else { old })
        });
    }

    #[inline]
    pub fn remove(&mut self, packet: Slot) {
        let mut forgotten = 0;
        self.above(packet, |first| {
            forgotten += usize::from(first.take_if(|first| *first == packet).is_some())
        });
        self.remembering -= forgotten;
        let Some(mut node) = std::mem::take(&mut self.node_of[packet as usize]).checked_sub(1)
        else {
            return;
        };
        self.packet_links.remove(&mut self.nodes[node].packets, packet);
        while self.nodes[node].packets.is_empty() && self.nodes[node].children.is_empty() {
            let Node { hash, parent, chain, .. } = self.nodes[node];
            self.link(hash, self.chain(hash).take_while(|&other| other != node).last(), chain);
            self.nodes.remove(node);
            let Some(parent) = parent else { return };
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
            let parent = self.nodes[node].parent?;
            match self.node_links.after(self.nodes[parent].children, node) {
                Some(sibling) => return Some(sibling),
                None => node = parent,
            }
        }
        None
    }
}
