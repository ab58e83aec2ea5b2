//! Least-cost paths on which all routers agree.
//!
//! Paths are ordered by cost, then hops, then the next hop's name. Cost and hops together fall at
//! every step, even over a link that costs nothing, so following next hops never loops. That
//! needs exact sums, so costs are added as whole numbers of a small decimal unit.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::{Link, RouterId};

/// Few enough that a decimal cost converts exactly and that the longest path fits in 64 bits.
const COST_DIGITS: i32 = 14;
/// The largest power of ten that `f64` holds exactly.
const MAX_EXPONENT: i32 = 22;

/// The least-cost paths from one router.
#[derive(Debug)]
pub struct Paths(Vec<Route>);

#[derive(Debug)]
struct Route {
    cost: f64,
    hops: u32,
    next_hop: RouterId,
}

impl Paths {
    /// The sum of the costs of the path's links.
    #[inline]
    pub fn cost(&self, to: RouterId) -> f64 {
        self.0[to.index()].cost
    }

    /// The number of the path's links.
    #[inline]
    pub fn hops(&self, to: RouterId) -> u32 {
        self.0[to.index()].hops
    }

    /// The first router on the path, or `None` if `to` is the start.
    pub fn next_hop(&self, to: RouterId) -> Option<RouterId> {
        let route = &self.0[to.index()];
        (route.hops > 0).then_some(route.next_hop)
    }
}

/// The best path found to a router. The order of the fields is the order of preference.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Label {
    pub units: u64,
    pub hops: u32,
    next_hop: RouterId,
}

/// One direction of a link.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Arc {
    pub to: RouterId,
    pub units: u64,
    pub link: usize,
}

impl Label {
    /// Whether this path is `shorter` and then `arc`.
    pub fn extends(self, shorter: Self, arc: &Arc) -> bool {
        (shorter.units.saturating_add(arc.units), shorter.hops + 1) == (self.units, self.hops)
    }
}

#[derive(Debug)]
pub(crate) struct Graph {
    /// Each router's, in order.
    pub neighbours: Vec<Vec<Arc>>,
    units_per_cost: f64,
}

impl Graph {
    pub fn new(routers: usize, links: &[Link]) -> Self {
        let dearest = links.iter().map(|link| link.cost).fold(0.0, f64::max);
        let exponent = COST_DIGITS.saturating_sub(dearest.log10().ceil() as i32);
        let units_per_cost = 10_u128.pow(exponent.clamp(0, MAX_EXPONENT) as u32) as f64;
        let mut neighbours = vec![Vec::new(); routers];
        for (index, link) in links.iter().enumerate() {
            let units = (link.cost * units_per_cost).round() as u64;
            neighbours[link.source.index()].push(Arc { to: link.target, units, link: index });
            neighbours[link.target.index()].push(Arc { to: link.source, units, link: index });
        }
        Self { neighbours, units_per_cost }
    }

    pub fn paths_from(&self, source: RouterId) -> Paths {
        let routes = self.search(source, |_| true).into_iter().map(|label| Route {
            cost: label.units as f64 / self.units_per_cost,
            hops: label.hops,
            next_hop: label.next_hop,
        });
        Paths(routes.collect())
    }

    pub fn links_towards(
        &self,
        target: RouterId,
        up: impl Fn(usize) -> bool,
    ) -> Vec<Option<usize>> {
        let labels = self.search(target, &up);
        let first = |(arcs, &label): (&Vec<Arc>, &Label)| {
            let on_path = |arc: &&Arc| up(arc.link) && label.extends(labels[arc.to.index()], arc);
            Some(arcs.iter().find(on_path)?.link)
        };
        self.neighbours.iter().zip(&labels).map(first).collect()
    }

    /// Dijkstra's algorithm. petgraph's gives costs alone, without hops or a rule for ties.
    pub fn search(&self, source: RouterId, up: impl Fn(usize) -> bool) -> Vec<Label> {
        let start = Label { units: 0, hops: 0, next_hop: source };
        let mut labels = vec![Label { units: u64::MAX, ..start }; self.neighbours.len()];
        labels[source.index()] = start;
        let mut frontier = BinaryHeap::from([Reverse((start, source))]);
        while let Some(Reverse((label, router))) = frontier.pop() {
            if label > labels[router.index()] {
                continue;
            }
            for &Arc { to: neighbour, units, link } in &self.neighbours[router.index()] {
                let onward = Label {
                    units: label.units + units,
                    hops: label.hops + 1,
                    next_hop: if router == source { neighbour } else { label.next_hop },
                };
                if onward < labels[neighbour.index()] && up(link) {
                    labels[neighbour.index()] = onward;
                    frontier.push(Reverse((onward, neighbour)));
                }
            }
        }
        labels
    }
}
