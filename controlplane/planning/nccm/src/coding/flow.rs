//! One requester's cheapest flow, given what the links carry anyway.

use crate::effort::Effort;
use crate::frontier::Frontier;
use crate::network::{ArcId, Network};

/// The fraction of an arc's cost charged for chunks that it already carries. It keeps flows short,
/// so that loads which nobody needs fall idle.
const RIDE: f64 = 1e-3;

/// What one object may put on the arcs.
pub(super) struct Terms<'a> {
    pub network: &'a Network,
    pub chunks: u32,
    /// Infinite for an arc that is closed.
    pub costs: Vec<f64>,
    /// The most that each router may hold.
    pub room: &'a [u32],
}

/// A move of flow on an arc, seen from the requester's side.
#[derive(Clone, Copy, Default)]
struct Move {
    arc: ArcId,
    adds: bool,
    most: u32,
}

impl Terms<'_> {
    /// The flow on each arc, by successive shortest paths. Loads up to `carried` are paid for.
    /// `None` if the stage ends first.
    pub fn draw(&self, requester: usize, carried: &[u32], effort: &Effort) -> Option<Vec<u32>> {
        let network = self.network;
        let mut flows = vec![0; network.arcs()];
        let mut potentials = vec![0.0; network.nodes()];
        let mut missing = self.chunks;
        effort.spend(network.arcs());
        while missing > 0 {
            effort.goes_on().then_some(())?;
            let via = self.search(requester, carried, &flows, &mut potentials, effort);
            let mut path = Vec::new();
            let mut node = network.source();
            while node != requester {
                let step = via[node];
                path.push(step);
                node = if step.adds { network.to(step.arc) } else { network.from(step.arc) };
            }
            let chunks = path.iter().map(|step| step.most).fold(missing, u32::min);
            for Move { arc, adds, .. } in path {
                flows[arc] = if adds { flows[arc] + chunks } else { flows[arc] - chunks };
            }
            missing -= chunks;
        }
        Some(flows)
    }

    /// Dijkstra's algorithm backwards to the source, which the origin always lets it reach.
    /// The `potentials` keep the costs of undoing flow from being negative.
    fn search(
        &self,
        requester: usize,
        carried: &[u32],
        flows: &[u32],
        potentials: &mut [f64],
        effort: &Effort,
    ) -> Vec<Move> {
        let network = self.network;
        let mut distances = vec![f64::INFINITY; network.nodes()];
        let mut via = vec![Move::default(); network.nodes()];
        distances[requester] = 0.0;
        let mut frontier = Frontier::starting_at(requester);
        let mut work = 30 + network.nodes() / 2;
        while let Some((distance, node)) = frontier.pop()
            && node != network.source()
        {
            if distance > distances[node] {
                continue;
            }
            work += 6 + 2 * network.incoming(node).len();
            let mut reach = |next: usize, cost: f64, step: Move| {
                let onward = distance + (cost + potentials[node] - potentials[next]).max(0.0);
                if onward < distances[next] {
                    (distances[next], via[next]) = (onward, step);
                    frontier.push(onward, next);
                }
            };
            for &arc in network.incoming(node) {
                let limit = network.holder(arc).map_or(u32::MAX, |router| self.room[router]);
                let paid = carried[arc].min(limit);
                let (rate, end) = if flows[arc] < paid { (RIDE, paid) } else { (1.0, limit) };
                if flows[arc] < end {
                    let step = Move { arc, adds: true, most: end - flows[arc] };
                    reach(network.from(arc), rate * self.costs[arc], step);
                }
            }
            for &arc in network.outgoing(node).iter().filter(|&&arc| flows[arc] > 0) {
                let (rate, end) =
                    if flows[arc] > carried[arc] { (1.0, carried[arc]) } else { (RIDE, 0) };
                let step = Move { arc, adds: false, most: flows[arc] - end };
                reach(network.to(arc), -rate * self.costs[arc], step);
            }
        }
        let farthest = distances[network.source()];
        for (potential, distance) in potentials.iter_mut().zip(distances) {
            *potential += distance.min(farthest);
        }
        effort.spend(work);
        via
    }
}
