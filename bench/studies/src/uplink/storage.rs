//! The same further storage at the hub or in the boxes: the paper's Table I and Fig. 5.

use cairn_model::{RouterId, Scenario};

use super::network::Network;
use crate::StudyError;
use crate::error::refuse;

/// For each amount, `scenario` with it at the hub and then with it in the boxes. They are made one
/// at a time.
pub(super) fn variants(
    roles: &Network,
    scenario: &Scenario,
    amounts: &[u32],
) -> Result<impl Iterator<Item = Network>, StudyError> {
    let (hub, boxes) = (Vec::from_iter(roles.hub()), Vec::from_iter(roles.boxes()));
    if hub.is_empty() && !amounts.is_empty() {
        return refuse(
            "this map has no hub to add storage to; leave a router out of `clients` under [demand]",
        );
    }
    let amounts = if amounts.is_empty() { &[0] } else { amounts };
    let choices = amounts.iter().flat_map(|&it| [(it, true), (it, false)]);
    let distinct = choices.filter(|&(amount, at_hub)| amount > 0 || at_hub);
    Ok(distinct.map(move |(amount, at_hub)| {
        roles.with(spread(scenario, if at_hub { &hub } else { &boxes }, amount))
    }))
}

/// The first routers by name get what does not divide evenly.
fn spread(scenario: &Scenario, routers: &[RouterId], amount: u32) -> Scenario {
    let count = routers.len() as u32;
    scenario.with_caches((0..).zip(routers).map(|(at, &router)| {
        let more = amount / count + u32::from(at < amount % count);
        (router, scenario.cache(router).saturating_add(more))
    }))
}
