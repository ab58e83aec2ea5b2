//! Turns any multipliers, converged or not, into a limit that holds.
//!
//! Split each arc's cost among a group's requesters, and let each take its cheapest path at its
//! own fractions. An arc's load is at least each one's flow, so together they pay no more than any
//! delivery costs.

use super::block::Block;
use crate::effort::Effort;
use crate::frontier::Frontier;
use crate::network::Network;

/// The least that one chunk of the block's group can cost. Its fractions are in units of `unit`.
/// With `prices`, a cache's arc is split like any other. Without, each requester pays its own λ.
pub(super) fn least_cost(
    network: &Network,
    block: &Block,
    unit: f64,
    prices: Option<&[f64]>,
    effort: &Effort,
) -> f64 {
    let width = block.width();
    // `max` also turns a NaN into zero.
    let fraction =
        |row: usize, at: usize| f64::from(block.now.fractions[row * width + at].max(0.0));
    // A factor and a supplement that make each arc's fractions add up to its cost.
    let fit = |(row, &arc): (usize, &usize)| {
        let cost = match (network.holder(arc), prices) {
            (Some(_), None) => return (unit, 0.0),
            (Some(router), Some(prices)) => prices[router],
            (None, _) => network.cost(arc),
        };
        let paid = unit * (0..width).map(|at| fraction(row, at)).sum::<f64>();
        if paid > cost { (unit * cost / paid, 0.0) } else { (unit, (cost - paid) / width as f64) }
    };
    let fits: Vec<(f64, f64)> = block.arcs.iter().enumerate().map(fit).collect();
    let mut costs = vec![f64::INFINITY; network.arcs()];
    let mut total = 0.0;
    for (at, &requester) in block.group.requesters.iter().enumerate() {
        for (row, (&arc, (factor, supplement))) in block.arcs.iter().zip(&fits).enumerate() {
            costs[arc] = (fraction(row, at) * factor + supplement).max(0.0);
        }
        total += distance_from_source(network, requester, &costs);
    }
    effort.spend(2 * width * network.arcs());
    total
}

fn distance_from_source(network: &Network, requester: usize, costs: &[f64]) -> f64 {
    let mut distances = vec![f64::INFINITY; network.nodes()];
    distances[requester] = 0.0;
    let mut frontier = Frontier::starting_at(requester);
    while let Some((distance, node)) = frontier.pop()
        && node != network.source()
    {
        if distance > distances[node] {
            continue;
        }
        for &arc in network.incoming(node) {
            let (next, onward) = (network.from(arc), distance + costs[arc]);
            if onward < distances[next] {
                distances[next] = onward;
                frontier.push(onward, next);
            }
        }
    }
    distances[network.source()]
}
