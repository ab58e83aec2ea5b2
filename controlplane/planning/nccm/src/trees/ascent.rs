//! A lower limit on the cost of one chunk's delivery, coded or not, by Wong's dual ascent.
//!
//! A whole chunk must enter every set of routers that has a requester in it. Each step charges one
//! such set as much as all the arcs into it can still bear. No arc is charged beyond its cost, so
//! the charges add up to no more than any delivery costs. If every router asks, they are exact.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::effort::Effort;
use crate::network::{ArcId, Network};

pub(super) struct Ascent {
    pub charged: f64,
    /// What is left of each arc's cost. The arcs with nothing left reach every requester.
    pub slack: Vec<f64>,
}

/// `None` if the stage ended first.
pub(super) fn ascend(
    network: &Network,
    requesters: &[usize],
    costs: &[f64],
    effort: &Effort,
) -> Option<Ascent> {
    let mut ascent = Ascent { charged: 0.0, slack: costs.to_vec() };
    // A set that holds one of these is served as soon as that node is.
    let mut leads = vec![false; network.nodes()];
    leads[network.source()] = true;
    requesters.iter().for_each(|&router| leads[router] = true);
    let mut queue: BinaryHeap<_> = requesters.iter().map(|&it| Reverse((0, it))).collect();
    let mut set = Set { marks: vec![0; network.nodes()], ..Set::default() };
    while let Some(Reverse((_, requester))) = queue.pop() {
        let is_alone = set.gather(network, requester, &ascent.slack, &leads);
        effort.spend(10 + set.members.len() + set.entries.len());
        if !effort.goes_on() {
            return None;
        }
        if !is_alone {
            leads[requester] = false;
            continue;
        }
        set.entries.retain(|&arc| set.marks[network.from(arc)] != set.mark);
        // Narrow cuts go first, since they use up the least slack for what they charge.
        let width = set.entries.len();
        if queue.peek().is_none_or(|&Reverse((next, _))| width <= next + next / 4) {
            let charge = set.entries.iter().map(|&it| ascent.slack[it]).reduce(f64::min)?;
            set.entries.iter().for_each(|&arc| ascent.slack[arc] -= charge);
            ascent.charged += charge;
        }
        queue.push(Reverse((width, requester)));
    }
    Some(ascent)
}

/// The nodes that reach one requester over arcs without slack.
#[derive(Default)]
struct Set {
    members: Vec<usize>,
    /// The other usable arcs that end in it.
    entries: Vec<ArcId>,
    marks: Vec<usize>,
    mark: usize,
}

impl Set {
    /// Gives up with `false` on meeting another node that `leads`.
    fn gather(&mut self, network: &Network, start: usize, slack: &[f64], leads: &[bool]) -> bool {
        self.mark += 1;
        self.marks[start] = self.mark;
        self.members.clear();
        self.members.push(start);
        self.entries.clear();
        let mut next = 0;
        while let Some(&node) = self.members.get(next) {
            next += 1;
            for &arc in network.incoming(node) {
                let from = network.from(arc);
                if self.marks[from] == self.mark || slack[arc] == f64::INFINITY {
                    continue;
                }
                if slack[arc] > 0.0 {
                    self.entries.push(arc);
                } else if leads[from] {
                    return false;
                } else {
                    self.marks[from] = self.mark;
                    self.members.push(from);
                }
            }
        }
        true
    }
}
