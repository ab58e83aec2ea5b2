//! How one generation travels: which combinations are mixed into which.
//!
//! Each chunk that a store holds, an origin sends or a link carries is a slot. Every requester gets
//! a path of slots for each chunk, no two of its paths share a slot, and a slot mixes whatever
//! comes before it on any path. That can always be decoded (Jaggi et al., *Polynomial Time
//! Algorithms for Multicast Network Code Construction*). No slot feeds itself, so no Interest waits
//! for itself.

use std::collections::{BTreeMap, BTreeSet};

use cairn_model::{RouterId, Topology};

use crate::flow::{Arc, Tail, paths};

#[derive(Clone, Debug)]
pub(crate) struct Slot {
    pub from: Tail,
    pub to: RouterId,
    /// From an origin, the chunk's place in the generation. In a store, its number there.
    pub index: u8,
    /// The slots that it mixes, each with its coefficient.
    pub inputs: Vec<(usize, u8)>,
    /// The chosen coefficients of a slot in a store.
    pub vector: Vec<u8>,
}

#[derive(Debug, Default)]
pub(crate) struct Circuit {
    pub size: u8,
    pub slots: Vec<Slot>,
    /// The last slot of each of a requester's paths.
    pub draws: BTreeMap<RouterId, Vec<usize>>,
    by_arc: BTreeMap<(Tail, RouterId), Vec<usize>>,
}

impl Circuit {
    /// What the arcs cannot bring a requester comes by the least-cost path from its origin.
    pub fn new(
        size: u8,
        arcs: &[Arc],
        requesters: &[RouterId],
        topology: &Topology,
        origin: Option<RouterId>,
    ) -> Self {
        let mut this = Self { size, ..Self::default() };
        for arc in arcs.iter().filter(|arc| arc.from == Tail::Store) {
            (0..arc.chunks).for_each(|index| _ = this.add(arc, index as u8));
        }
        // Cutting an object into generations rounds its loads, and a link may be a chunk short.
        let widen = |&arc: &Arc| match arc.from {
            Tail::Router(_) => Arc { chunks: size.into(), ..arc },
            _ => arc,
        };
        let wide = Vec::from_iter(arcs.iter().map(widen));
        for &requester in requesters {
            let planned = Some(paths(arcs, requester, size.into()))
                .filter(|it| it.len() == usize::from(size));
            let planned = planned.unwrap_or_else(|| paths(&wide, requester, size.into()));
            let planned =
                planned.into_iter().map(|path| Vec::from_iter(path.into_iter().map(|at| arcs[at])));
            let spare = std::iter::repeat_with(|| from_origin(topology, origin, requester));
            let mut taken = BTreeSet::new();
            let all = planned.chain(spare).take(size.into());
            let ends = Vec::from_iter(all.map(|path| this.lay(&path, &mut taken)));
            this.draws.insert(requester, ends);
        }
        this
    }

    fn add(&mut self, arc: &Arc, index: u8) -> usize {
        let (inputs, vector) = Default::default();
        self.slots.push(Slot { from: arc.from, to: arc.to, index, inputs, vector });
        self.by_arc.entry((arc.from, arc.to)).or_default().push(self.slots.len() - 1);
        self.slots.len() - 1
    }

    fn on(&self, arc: &Arc) -> &[usize] {
        self.by_arc.get(&(arc.from, arc.to)).map_or(&[], Vec::as_slice)
    }

    /// A slot on `arc` that already mixes `input`, and that the requester has not taken.
    fn follower(&self, arc: &Arc, input: usize, taken: &BTreeSet<usize>) -> Option<usize> {
        let mixes_it = |&slot: &usize| self.slots[slot].inputs.iter().any(|it| it.0 == input);
        self.on(arc).iter().copied().filter(|slot| !taken.contains(slot)).find(mixes_it)
    }

    /// Gives a path its slots, and returns the last. Mixing is avoided while the link has room,
    /// since a request that overlaps no other would pay for every input.
    fn lay(&mut self, path: &[Arc], taken: &mut BTreeSet<usize>) -> usize {
        let mut last = self.source(&path[0], path.get(1), taken);
        taken.insert(last);
        for arc in &path[1..] {
            let slot = self.follower(arc, last, taken).unwrap_or_else(|| {
                let (slots, before) = (self.on(arc), self.ancestry([last]));
                let is_free = |slot: &usize| !taken.contains(slot) && !before.contains(slot);
                let shared = slots.iter().copied().find(is_free);
                let shared = shared.filter(|_| slots.len() >= arc.chunks as usize);
                let slot = shared.unwrap_or_else(|| self.add(arc, 0));
                self.slots[slot].inputs.push((last, 1));
                slot
            });
            taken.insert(slot);
            last = slot;
        }
        last
    }

    fn source(&mut self, arc: &Arc, next: Option<&Arc>, taken: &BTreeSet<usize>) -> usize {
        let originals =
            taken.iter().map(|&it| &self.slots[it]).filter(|it| it.from == Tail::Origin);
        let has = BTreeSet::from_iter(originals.map(|slot| slot.index));
        let is_free = |slot: &usize| match arc.from {
            Tail::Origin => !has.contains(&self.slots[*slot].index),
            _ => !taken.contains(slot),
        };
        let free = self.on(arc).iter().copied().filter(is_free);
        let leads_on =
            |&slot: &usize| next.is_some_and(|it| self.follower(it, slot, taken).is_some());
        free.clone().find(leads_on).or(free.clone().next()).unwrap_or_else(|| {
            let index = (0..self.size).find(|index| !has.contains(index));
            self.add(arc, index.unwrap_or_default())
        })
    }

    /// These slots, and all that feed them.
    pub fn ancestry(&self, slots: impl IntoIterator<Item = usize>) -> BTreeSet<usize> {
        let (mut all, mut open) = (BTreeSet::new(), Vec::from_iter(slots));
        while let Some(slot) = open.pop() {
            if all.insert(slot) {
                open.extend(self.slots[slot].inputs.iter().map(|input| input.0));
            }
        }
        all
    }
}

fn from_origin(topology: &Topology, origin: Option<RouterId>, requester: RouterId) -> Vec<Arc> {
    let next = |router| topology.next_hop(router, origin?);
    let arc =
        |to| Arc { from: next(to).map_or(Tail::Origin, Tail::Router), to, chunks: 0, cost: 0.0 };
    let mut path = Vec::from_iter(std::iter::successors(Some(requester), |&it| next(it)).map(arc));
    path.reverse();
    path
}
