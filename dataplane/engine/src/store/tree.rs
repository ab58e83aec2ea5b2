//! The stored packets in canonical order, for CanBePrefix Interests.
//!
//! It is a radix tree over the bytes of names, sorted only where searches go. Packets whose names
//! differ only near their ends hang unsorted from one leaf, until a search passes it. So each packet
//! moves a few times in its life, however often it is searched for. A search has only so many steps,
//! and if they run out, the next attempt goes on from what this one has sorted.
//!
//! As in Morrison's PATRICIA, a node holds only the byte that tells it from its siblings. What
//! else its names have in common is read from any one of them. Every node but the root has a packet
//! or two children, so there are at most two for each packet, however long the names are.
//!
//! Each node knows when the last packet under it turns stale, so MustBeFresh skips stale packets
//! without looking at them.

use crate::Time;
use crate::containers::{Cell, Index, Links, List, Pool, Slot, combine, table};

/// A new leaf is for all names that differ only in so many bytes at the end, as segments do.
const TAIL: usize = 8;
const ROOT: Slot = 0;

/// What the tree has to know of the packet in a slot.
pub(super) trait Packets {
    fn name(&self, packet: Slot) -> &[u8];

    fn fresh_until(&self, packet: Slot) -> Time;

    fn prefetch(&self, packet: Slot);
}

/// A search has run out of steps.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Unfinished;

/// One attempt to find the first packet under a prefix.
#[derive(Debug)]
pub(crate) struct Search<'a> {
    pub prefix: &'a [u8],
    /// With MustBeFresh, the present.
    pub fresh_at: Option<Time>,
    /// How many more it may take. Only work that the next attempt need not repeat counts.
    pub steps: usize,
}

impl Search<'_> {
    #[inline]
    pub(super) fn accepts(&self, fresh_until: Time) -> bool {
        self.fresh_at.is_none_or(|now| now < fresh_until)
    }

    #[inline]
    pub(super) fn step(&mut self) -> Result<(), Unfinished> {
        self.steps = self.steps.checked_sub(1).ok_or(Unfinished)?;
        Ok(())
    }
}

/// A set of bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Bytes([u64; 4]);

impl Bytes {
    #[inline]
    fn set(&mut self, byte: u8, is_in: bool) {
        let word = &mut self.0[usize::from(byte / 64)];
        *word = *word & !(1 << (byte % 64)) | u64::from(is_in) << (byte % 64);
    }

    fn len(self) -> u32 {
        self.0.iter().map(|word| word.count_ones()).sum()
    }

    fn first(self) -> Option<u8> {
        let (at, word) = (0..4).zip(self.0).find(|it| it.1 != 0)?;
        Some(64 * at + word.trailing_zeros() as u8)
    }
}

#[derive(Debug, Default)]
struct Node {
    /// How many bytes the names under it have in common, and the first that its parent's do not.
    depth: u16,
    byte: u8,
    parent: Slot,
    /// In `Tree::children`.
    cell: Cell,
    /// The packet whose name ends here.
    exact: Option<Slot>,
    unsorted: List,
    /// None of the packets under it is fresh after this, and none of its unsorted ones.
    fresh_until: Time,
    unsorted_fresh_until: Time,
    /// The bytes of its children, and of those that may have a fresh packet.
    children: Bytes,
    fresh_children: Bytes,
}

impl Node {
    #[inline]
    fn is_leaf(&self) -> bool {
        self.children == Bytes::default()
    }

    #[inline]
    fn own_packet(&self) -> Option<Slot> {
        self.exact.or(self.unsorted.first())
    }
}

#[inline]
fn common_len(one: &[u8], other: &[u8]) -> usize {
    let words = one.as_chunks::<8>().0.iter().zip(other.as_chunks().0);
    let same = 8 * words.take_while(|(a, b)| a == b).count();
    same + one[same..].iter().zip(&other[same..]).take_while(|(a, b)| a == b).count()
}

#[derive(Debug)]
pub(super) struct Tree {
    nodes: Pool<Node>,
    /// By parent and byte.
    children: Index,
    key: u64,
    links: Links,
    /// Each packet's node plus one, or zero.
    node_of: Vec<u32>,
    /// The packets that have been left out for want of nodes, which would be a fault here.
    pub unindexed: u64,
}

impl Tree {
    pub fn new(packets: usize, key: u64) -> Self {
        let capacity = 2 * packets + 4;
        let (mut nodes, children) = (Pool::new(capacity), Index::sparse(capacity));
        nodes.insert(Node::default());
        let (links, node_of) = (Links::new(packets), table(packets));
        Self { nodes, children, key, links, node_of, unindexed: 0 }
    }

    #[inline]
    fn hash(&self, parent: Slot, byte: u8) -> u64 {
        let hash = combine(self.key ^ u64::from(byte) << 32, parent);
        combine(hash ^ hash >> 32, 0).rotate_left(16)
    }

    #[inline]
    fn child(&self, parent: Slot, byte: u8) -> Option<Slot> {
        let is_it = |&it: &Slot| (self.nodes[it].parent, self.nodes[it].byte) == (parent, byte);
        self.children.find(self.hash(parent, byte)).find(is_it)
    }

    fn attach(&mut self, node: Slot, parent: Slot, byte: u8) {
        let cell = self.children.insert(self.hash(parent, byte), node);
        self.nodes[parent].children.set(byte, true);
        self.nodes[parent].fresh_children.set(byte, true);
        let it = &mut self.nodes[node];
        (it.byte, it.parent, it.cell) = (byte, parent, cell);
    }

    /// Returns its parent and its byte.
    fn detach(&mut self, node: Slot) -> (Slot, u8) {
        let Node { parent, cell, byte, .. } = self.nodes[node];
        self.children.remove(self.hash(parent, byte), cell);
        self.nodes[parent].children.set(byte, false);
        self.nodes[parent].fresh_children.set(byte, false);
        (parent, byte)
    }

    fn first_child(&self, node: Slot) -> Option<Slot> {
        self.child(node, self.nodes[node].children.first()?)
    }

    /// Puts an only child in the place of a node with no packet. Returns what is in that place.
    fn merge(&mut self, node: Slot) -> Slot {
        let it = &self.nodes[node];
        let is_needless = node != ROOT && it.own_packet().is_none() && it.children.len() == 1;
        let Some(child) = is_needless.then(|| self.first_child(node)).flatten() else {
            return node;
        };
        self.detach(child);
        let (parent, byte) = self.detach(node);
        self.attach(child, parent, byte);
        self.nodes.remove(node);
        child
    }

    /// The name of some packet under a node.
    fn any_name<'p>(&self, mut node: Slot, packets: &'p impl Packets) -> Option<&'p [u8]> {
        loop {
            match self.nodes[node].own_packet() {
                Some(packet) => return Some(packets.name(packet)),
                None => node = self.first_child(node)?,
            }
        }
    }

    #[inline]
    fn hang(&mut self, packet: Slot, node: Slot, fresh_until: Time) {
        let it = &mut self.nodes[node];
        it.fresh_until = it.fresh_until.max(fresh_until);
        it.unsorted_fresh_until = it.unsorted_fresh_until.max(fresh_until);
        self.links.push_back(&mut it.unsorted, packet);
        self.node_of[packet as usize] = node + 1;
    }

    /// Takes in a packet. Its name is not read if it is of no use to this search.
    #[inline]
    pub fn insert(&mut self, packet: Slot, packets: &impl Packets, search: &mut Search<'_>) {
        match packets.fresh_until(packet) {
            until if search.accepts(until) => {
                self.unindexed += u64::from(self.sink(packet, ROOT, packets, search).is_none());
            }
            until => self.hang(packet, ROOT, until),
        }
    }

    /// The deepest node from `top` down that a name belongs under. It is made if the name parts from
    /// others between two nodes.
    fn deepest(
        &mut self,
        name: &[u8],
        top: Slot,
        packets: &impl Packets,
        search: &mut Search<'_>,
    ) -> Option<Slot> {
        let mut node = top;
        while let Some(&byte) = name.get(usize::from(self.nodes[node].depth))
            && let Some(child) = self.child(node, byte)
        {
            (node, search.steps) = (child, search.steps.saturating_sub(1));
        }
        if node == top {
            return Some(top);
        }
        let other = self.any_name(node, packets)?;
        let depth = common_len(name, &other[..self.nodes[node].depth.into()]) as u16;
        if depth == self.nodes[node].depth {
            return Some(node);
        }
        while self.nodes[self.nodes[node].parent].depth > depth {
            node = self.nodes[node].parent;
        }
        let fresh_until = self.nodes[node].fresh_until;
        let fork = self.nodes.insert(Node { depth, fresh_until, ..Node::default() })?;
        let (parent, byte) = self.detach(node);
        self.attach(fork, parent, byte);
        self.attach(node, fork, other[usize::from(depth)]);
        Some(fork)
    }

    /// Moves a packet down from `top` as far as there are nodes, and at least one further.
    fn sink(
        &mut self,
        packet: Slot,
        top: Slot,
        packets: &impl Packets,
        search: &mut Search<'_>,
    ) -> Option<()> {
        let (name, until) = (packets.name(packet), packets.fresh_until(packet));
        let mut node = self.deepest(name, top, packets, search)?;
        match usize::from(self.nodes[node].depth) {
            depth if depth == name.len() => {
                (self.nodes[node].exact, self.node_of[packet as usize]) = (Some(packet), node + 1);
            }
            _ if node != top && self.nodes[node].is_leaf() => self.hang(packet, node, until),
            depth => {
                let tail = if name.len() > depth + TAIL { TAIL } else { 1 };
                let leaf =
                    Node { depth: (name.len() - tail).max(depth + 1) as u16, ..Node::default() };
                let (parent, leaf) = (node, self.nodes.insert(leaf)?);
                self.attach(leaf, parent, name[depth]);
                self.hang(packet, leaf, until);
                node = leaf;
            }
        }
        loop {
            let Node { fresh_until, parent, byte, .. } = &mut self.nodes[node];
            *fresh_until = until.max(*fresh_until);
            if node == top {
                return Some(());
            }
            let byte = *byte;
            node = *parent;
            self.nodes[node].fresh_children.set(byte, true);
        }
    }

    /// Returns the node that it hung from.
    #[inline]
    fn unhang(&mut self, packet: Slot) -> Option<Slot> {
        let node = std::mem::take(&mut self.node_of[packet as usize]).checked_sub(1)?;
        let it = &mut self.nodes[node];
        if it.exact.take_if(|exact| *exact == packet).is_none() {
            self.links.remove(&mut it.unsorted, packet);
        }
        Some(node)
    }

    pub fn remove(&mut self, packet: Slot) {
        let Some(mut node) = self.unhang(packet) else { return };
        if node != ROOT && self.nodes[node].is_leaf() && self.nodes[node].own_packet().is_none() {
            self.nodes.remove(node);
            node = self.detach(node).0;
        }
        self.merge(node);
    }

    /// The one packet under a node, if it has no other. There is no need to sort that.
    fn only_packet(&self, node: Slot) -> Option<Slot> {
        let it = &self.nodes[node];
        let first = it.unsorted.first().filter(|_| it.is_leaf() && it.exact.is_none())?;
        self.links.after(it.unsorted, first).is_none().then_some(first)
    }

    /// Moves a node's unsorted packets down, if the search may want any of them. Returns the node
    /// that is then in its place.
    fn sort(
        &mut self,
        node: Slot,
        packets: &impl Packets,
        search: &mut Search<'_>,
    ) -> Result<Slot, Unfinished> {
        let it = &self.nodes[node];
        if it.unsorted.is_empty()
            || !search.accepts(it.unsorted_fresh_until)
            || self.only_packet(node).is_some()
        {
            return Ok(node);
        }
        while let Some(packet) = self.nodes[node].unsorted.first() {
            search.step()?;
            packets.prefetch(self.links.foresee(packet)[3]);
            self.unhang(packet);
            self.unindexed += u64::from(self.sink(packet, node, packets, search).is_none());
        }
        self.nodes[node].unsorted_fresh_until = Time(0);
        Ok(self.merge(node))
    }

    /// The first packet in canonical order that the search accepts.
    pub fn first(
        &mut self,
        packets: &impl Packets,
        search: &mut Search<'_>,
    ) -> Result<Option<Slot>, Unfinished> {
        let (mut node, prefix) = (ROOT, search.prefix);
        while search.accepts(self.nodes[node].fresh_until) {
            let (depth, only) = (usize::from(self.nodes[node].depth), self.only_packet(node));
            let is_last = depth >= prefix.len() || only.is_some();
            // The bytes between the nodes count too, but only where a mistake would cost anything.
            if is_last || !self.nodes[node].unsorted.is_empty() {
                let known = if is_last { prefix } else { &prefix[..depth] };
                if !self.any_name(node, packets).is_some_and(|name| name.starts_with(known)) {
                    break;
                }
            }
            if is_last {
                return self.first_under(node, packets, search);
            }
            node = match self.sort(node, packets, search)? {
                other if other != node => other,
                _ => match self.child(node, prefix[depth]) {
                    Some(child) => child,
                    None => break,
                },
            };
        }
        Ok(None)
    }

    /// Where it finds nothing fresh, it leaves a note of that.
    fn first_under(
        &mut self,
        mut top: Slot,
        packets: &impl Packets,
        search: &mut Search<'_>,
    ) -> Result<Option<Slot>, Unfinished> {
        let mut node = top;
        loop {
            if search.accepts(self.nodes[node].fresh_until) {
                let other = self.sort(node, packets, search)?;
                if other != node {
                    (top, node) = (if top == node { other } else { top }, other);
                    continue;
                }
                let it = &self.nodes[node];
                let own = it.exact.or(self.only_packet(node));
                if let Some(own) = own.filter(|&own| search.accepts(packets.fresh_until(own))) {
                    return Ok(Some(own));
                }
                let next = if search.fresh_at.is_some() { it.fresh_children } else { it.children };
                if let Some(child) = next.first().and_then(|byte| self.child(node, byte)) {
                    node = child;
                    continue;
                }
            }
            // Only the root is ever empty, so all that is under this node is stale.
            let Node { parent, byte, .. } = self.nodes[node];
            self.nodes[node].fresh_until = Time(0);
            if node == top {
                return Ok(None);
            }
            self.nodes[parent].fresh_children.set(byte, false);
            node = parent;
            search.step()?;
        }
    }
}
