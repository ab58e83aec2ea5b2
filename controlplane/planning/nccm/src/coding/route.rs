//! Whole-chunk loads for one object, given the room that it may use.

use rand::seq::SliceRandom;

use super::flow::Terms;
use crate::effort::Effort;
use crate::plan::Delivery;
use crate::problem::{Object, Problem};
use crate::solve::Random;

/// Requesters draw their flows in turn, first as if the `suggested` loads were paid for, and then
/// again with only the others' flows to share. `None` if the stage ends first.
pub(super) fn route(
    problem: &Problem,
    object: &Object,
    room: &[u32],
    suggested: Vec<u32>,
    effort: &Effort,
    random: &mut Random,
) -> Option<Delivery> {
    let (network, group) = (&problem.network, &problem.groups[object.group]);
    let costs = network.priced(group.origin, |_| 0.0);
    let terms = Terms { network, chunks: object.chunks, costs, room };
    let mut order = group.requesters.clone();
    order.shuffle(random);

    let mut carried = suggested;
    let mut flows = Vec::with_capacity(order.len());
    for &requester in &order {
        flows.push(terms.draw(requester, &carried, effort)?);
        raise(&mut carried, &flows[flows.len() - 1]);
    }
    carried.fill(0);
    flows.iter().for_each(|flow| raise(&mut carried, flow));

    for (turn, &requester) in order.iter().enumerate() {
        let own = std::mem::take(&mut flows[turn]);
        let mut pays = false;
        for (arc, load) in carried.iter_mut().enumerate() {
            if own[arc] > 0 && own[arc] == *load {
                *load = flows.iter().filter_map(|flow| flow.get(arc).copied()).max().unwrap_or(0);
                pays |= *load < own[arc] && network.cost(arc) > 0.0;
                effort.spend(flows.len() / 2);
            }
        }
        flows[turn] = if pays { terms.draw(requester, &carried, effort)? } else { own };
        raise(&mut carried, &flows[turn]);
    }
    Some(Delivery::new(network, carried.into_iter().enumerate()))
}

fn raise(loads: &mut [u32], flows: &[u32]) {
    loads.iter_mut().zip(flows).for_each(|(load, &flow)| *load = flow.max(*load));
}
