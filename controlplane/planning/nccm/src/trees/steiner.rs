//! A cheap tree from the source to a group's requesters: how one uncoded chunk is placed and sent.

use crate::effort::Effort;
use crate::frontier::Frontier;
use crate::network::{ArcId, Network};

#[derive(Clone, PartialEq)]
pub(super) struct Tree {
    /// In order.
    pub arcs: Vec<u32>,
    /// The routers that keep the chunk, in order.
    pub holders: Vec<usize>,
    /// Without the price of its cache space.
    pub cost: f64,
}

impl Tree {
    /// Grows a tree by the costs of `guide`, then joins the routers that it chose at the least
    /// of the true `costs`. `guide` must leave every requester a path.
    pub fn find(
        network: &Network,
        requesters: &[usize],
        guide: &[f64],
        costs: &[f64],
        effort: &Effort,
    ) -> Self {
        let mut asks = vec![false; network.nodes()];
        requesters.iter().for_each(|&router| asks[router] = true);
        let (mut chosen, mut arcs) = (asks.clone(), Vec::new());
        if requesters.len() < network.routers() {
            arcs = grow(network, &asks, |arc| guide[arc], effort);
            arcs.iter().for_each(|&arc| chosen[network.to(arc)] = true);
        }
        if arcs.len() != 1 {
            let inside = |arc| if chosen[network.to(arc)] { costs[arc] } else { f64::INFINITY };
            arcs = grow(network, &chosen, inside, effort);
        }
        // Parents come before their children, so one pass backwards drops the idle branches.
        let mut needed = asks;
        arcs.reverse();
        arcs.retain(|&arc| {
            needed[network.from(arc)] |= needed[network.to(arc)];
            needed[network.to(arc)]
        });
        arcs.sort_unstable();
        Self {
            holders: arcs.iter().filter_map(|&arc| network.holder(arc)).collect(),
            cost: arcs.iter().map(|&arc| network.cost(arc)).sum(),
            arcs: arcs.into_iter().map(|arc| arc as u32).collect(),
        }
    }

    /// Its cost with that of its cache space.
    pub fn priced(&self, price: impl Fn(usize) -> f64) -> f64 {
        self.cost + self.holders.iter().map(|&router| price(router)).sum::<f64>()
    }
}

/// The shortest-path heuristic: the nearest wanted router joins the tree, until all have.
fn grow(
    network: &Network,
    wanted: &[bool],
    cost: impl Fn(ArcId) -> f64,
    effort: &Effort,
) -> Vec<ArcId> {
    let mut missing = wanted.iter().filter(|&&it| it).count();
    let mut distances = vec![f64::INFINITY; network.nodes()];
    let mut via = vec![0; network.nodes()];
    let mut joined = vec![false; network.nodes()];
    (distances[network.source()], joined[network.source()]) = (0.0, true);
    let mut frontier = Frontier::starting_at(network.source());
    let (mut arcs, mut work) = (Vec::new(), 60 + network.nodes());
    while missing > 0
        && let Some((distance, node)) = frontier.pop()
    {
        work += 6;
        if distance > distances[node] {
            continue;
        }
        if wanted[node] && !joined[node] {
            let (start, mut at) = (arcs.len(), node);
            while !joined[at] {
                (distances[at], joined[at]) = (0.0, true);
                missing -= usize::from(wanted[at]);
                frontier.push(0.0, at);
                arcs.push(via[at]);
                at = network.from(via[at]);
            }
            arcs[start..].reverse();
            continue;
        }
        work += network.outgoing(node).len();
        for &arc in network.outgoing(node) {
            let (next, onward) = (network.to(arc), distance + cost(arc));
            if onward < distances[next] {
                (distances[next], via[next]) = (onward, arc);
                frontier.push(onward, next);
            }
        }
    }
    effort.spend(work);
    arcs
}
