//! Greedy Local, the baseline of Hu and Gong, *Distributed In-network Cooperative Caching*.

use cairn_model::Scenario;

use crate::placement::Placement;

/// A chunk is asked for as often as its object, so size plays no part in the ranking.
pub(super) fn place(scenario: &Scenario) -> Placement<'_> {
    let mut placement = Placement::empty(scenario);
    for &client in scenario.demand().clients() {
        placement.fill_with_favourites(client);
    }
    placement
}
