//! From a scenario to a finished plan.

use cairn_model::Scenario;

use crate::evaluate::evaluate;
use crate::{Algorithm, Plan, bound};

/// About as many as fit in a plan file that can be read again.
const MAX_COPIES: u64 = 5_000_000;

/// Why a scenario cannot be planned.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PlanError {
    /// The caches have room for this many copies of objects, which is more than a plan can list.
    #[error(
        "the caches have room for {0} copies of objects, and a plan lists at most {MAX_COPIES}; use smaller caches, or fewer and larger objects"
    )]
    TooLarge(u64),
}

/// Places the scenario's content and works out how good the placement is.
pub fn plan(scenario: &Scenario, algorithm: Algorithm) -> Result<Plan, PlanError> {
    let copies = most_copies(scenario);
    if copies > MAX_COPIES {
        return Err(PlanError::TooLarge(copies));
    }
    let placement = algorithm.place(scenario);
    let figures = evaluate(scenario, &placement);
    let bound = bound::on_mean_cost(scenario);
    Ok(Plan::new(scenario, algorithm, &placement, figures, bound))
}

/// What the caches would hold if each took the smallest objects that anybody asks for.
fn most_copies(scenario: &Scenario) -> u64 {
    let wanted = scenario.demand().ranking().iter();
    let mut sizes: Vec<u64> =
        wanted.map(|&object| scenario.catalogue().chunks(object).into()).collect();
    sizes.sort_unstable();
    let mut total = 0;
    let starts: Vec<u64> = sizes
        .into_iter()
        .map(|chunks| {
            total += chunks;
            total - chunks
        })
        .collect();
    let fitting = |router| starts.partition_point(|&start| start < scenario.cache(router).into());
    scenario.topology().routers().map(|router| fitting(router) as u64).sum()
}
