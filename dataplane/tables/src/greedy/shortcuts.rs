//! A cache of next hops. The thesis keeps one for each name (Algorithm 2). This keeps the closest
//! neighbours for each host, so that its hit rate does not depend on how many names there are.

use bytemuck::{Pod, Zeroable};

use super::{Address, Hop, Key, NeighbourTable, mix};
use crate::FaceId;

const TIES: usize = 27;

/// As long as a cache line.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
struct Line {
    /// The generation and the host that it is for, or 0.
    tag: u64,
    /// With more than fit, the line is of no use.
    count: u16,
    neighbours: [u16; TIES],
}

/// The neighbours that were closest to some hosts. It changes no choice.
#[derive(Debug)]
pub struct Shortcuts {
    lines: Box<[Line]>,
}

impl Shortcuts {
    /// With room for about so many hosts.
    pub fn new(hosts: usize) -> Self {
        Self { lines: bytemuck::zeroed_slice_box(hosts.next_power_of_two()) }
    }

    /// What [`NeighbourTable::next_hop`] gives. `generation` must change whenever `here` does.
    #[inline]
    pub fn next_hop(
        &mut self,
        (here, generation): (&NeighbourTable<'_>, u64),
        host: Address<'_>,
        key: Key,
        usable: impl Fn(FaceId) -> bool,
    ) -> Hop {
        if host.version != here.version() {
            return Hop::Blocked;
        }
        // The hosts' lines lie side by side, and so take few pages.
        let (tag, first) = ((generation + 1) << 16 | u64::from(host.index), mix(generation) as u32);
        let line =
            &mut self.lines[(first as usize + usize::from(host.index)) & (self.lines.len() - 1)];
        let hop = if line.tag == tag {
            let ties = line.neighbours.get(..line.count.into()).unwrap_or_default().iter();
            ties.filter_map(|&index| here.rank(index.into(), key)).max().map(|it| Hop::Via(it.1))
        } else {
            (line.tag, line.count) = (tag, 0);
            let note = |index: usize, is_closer: bool| {
                line.count = if is_closer { 1 } else { line.count.saturating_add(1) };
                if let Some(room) = line.neighbours.get_mut(usize::from(line.count) - 1) {
                    *room = index as u16;
                }
            };
            Some(here.search(host, key, |_| true, note))
        };
        let stands = |hop: &Hop| !matches!(*hop, Hop::Via(face) if !usable(face));
        hop.filter(stands).unwrap_or_else(|| here.next_hop(host, key, usable))
    }
}
