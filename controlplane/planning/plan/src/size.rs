//! Refuses a problem before it can use up the memory.

use cairn_model::Scenario;

use crate::PlanError;
use crate::market::MOST_CELLS;
use crate::problem::{holders, origins};
use crate::vector::LANES;

/// About as many as fit in a plan file that can be read again.
const MOST_COPIES: u64 = 5_000_000;
/// Askers times holders times objects, in each round of trading.
const MOST_WORK: u64 = 4_000_000_000;
/// Costs from an asker to a holder, which take 32 bytes each.
const MOST_COSTS: u64 = 25_000_000;
/// Worths of an object at a holder, which take 4 bytes each.
const MOST_WORTHS: u64 = 300_000_000;

fn check(count: u64, most: u64, reason: impl FnOnce() -> String) -> Result<(), PlanError> {
    if count > most { Err(PlanError::TooLarge(reason())) } else { Ok(()) }
}

fn counts(scenario: &Scenario) -> [u64; 3] {
    let demand = scenario.demand();
    [demand.clients().len(), holders(scenario).len(), demand.ranking().len()].map(|it| it as u64)
}

pub(crate) fn check_plan(scenario: &Scenario) -> Result<(), PlanError> {
    let copies = most_copies(scenario);
    check(copies, MOST_COPIES, || {
        format!(
            "the caches have room for {copies} copies of objects, and a plan lists at most {MOST_COPIES}; use smaller caches, or fewer and larger objects"
        )
    })
}

/// For the algorithms in which every router keeps a price for every object.
pub(crate) fn check_trade(scenario: &Scenario, algorithm: &str) -> Result<(), PlanError> {
    let [askers, holders, objects] = counts(scenario);
    let most = (MOST_CELLS as u64 / (askers + holders)).min(MOST_WORK / (askers * holders).max(1));
    check(objects, most, || {
        format!(
            "`{algorithm}` prices each object at each router, and with {askers} clients and {holders} caches it takes at most {most} objects, not {objects}; use fewer objects, or plan with `auto`"
        )
    })
}

pub(crate) fn check_search(scenario: &Scenario, radius: Option<u32>) -> Result<(), PlanError> {
    let [askers, holders, objects] = counts(scenario);
    let views = radius.map_or(1, |_| origins(scenario).len() as u64);
    let most = MOST_COSTS / (askers * holders + 2 * LANES as u64 * (askers + holders));
    check(views, most.max(1), || {
        format!(
            "with a radius, a map of this size can have at most {} origins, not {views}; use fewer, or no radius",
            most.max(1)
        )
    })?;
    let most = if scenario.demand().is_shared() { u64::MAX } else { MOST_WORTHS / holders.max(1) };
    check(objects, most, || {
        format!(
            "with {holders} caches, a table or trace of demand can name at most {most} objects, not {objects}; leave out the rarest, or use `apc`"
        )
    })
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
