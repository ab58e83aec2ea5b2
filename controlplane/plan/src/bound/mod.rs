//! A proven lower limit on the mean cost of every placement.

mod lagrangian;
mod selfish;

use cairn_model::Scenario;

use crate::evaluate::evaluate;
use crate::placement::Placement;

/// Taken off the limit, as a share of the cost without caches, to cover rounding in long sums.
const MARGIN: f64 = 1e-9;

/// The higher of two limits. It depends on the scenario alone, so plans can be compared by it.
pub(crate) fn on_mean_cost(scenario: &Scenario) -> f64 {
    let (catalogue, demand) = (scenario.catalogue(), scenario.demand());
    let objects = demand.ranking().iter();
    let requested: f64 = objects
        .map(|&object| demand.popularity(object) * f64::from(catalogue.chunks(object)))
        .sum();
    let uncached = evaluate(scenario, &Placement::empty(scenario)).mean_cost;
    let total =
        selfish::total_cost(scenario).max(lagrangian::total_cost(scenario, uncached * requested));
    (total / requested - MARGIN * uncached).max(0.0)
}
