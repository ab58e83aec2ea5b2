//! The cheapest routing of one period for a given placement: the paper's Problem 1.

use std::collections::BTreeMap;

use cairn_model::RouterId;
use microlp::{OptimizationDirection, Problem, Variable};

use super::network::Network;
use crate::StudyError;
use crate::cover::at_most;

/// A holder, or none for the origin, and its cost.
pub(super) type Source = (Option<RouterId>, f64);

/// One requested chunk.
pub(super) struct Choice {
    pub client: RouterId,
    /// The boxes that hold it and are cheaper than `fallback`, nearest first.
    pub uploads: Vec<(RouterId, f64)>,
    /// The nearest source that has no limit.
    pub fallback: Source,
}

impl Choice {
    /// `copies` are nearest first.
    pub fn new(
        network: &Network,
        client: RouterId,
        copies: impl Iterator<Item = (RouterId, f64)>,
        origin_cost: f64,
    ) -> Self {
        let (mut uploads, free): (Vec<_>, Vec<_>) =
            copies.partition(|copy| network.is_upload(copy.0, client));
        let fallback = free.first().map_or((None, origin_cost), |&(it, cost)| (Some(it), cost));
        uploads.retain(|upload| upload.1 < fallback.1);
        Self { client, uploads, fallback }
    }

    /// The cost if uplinks had no limit.
    pub fn least_cost(&self) -> f64 {
        self.uploads.first().map_or(self.fallback.1, |upload| upload.1)
    }
}

/// The source of each chunk.
pub(super) fn cheapest(choices: &[Choice], uplink: usize) -> Result<Vec<Source>, StudyError> {
    let mut uploaded = BTreeMap::new();
    let nearest_with_room = |choice: &Choice| {
        let mut nearest = choice.uploads.iter().take_while(|it| it.1 == choice.least_cost());
        let found = nearest.find(|it| uploaded.get(&it.0).unwrap_or(&0) < &uplink);
        let Some(&(holder, cost)) = found else {
            return choice.uploads.is_empty().then_some(choice.fallback);
        };
        *uploaded.entry(holder).or_default() += 1;
        Some((Some(holder), cost))
    };
    match choices.iter().map(nearest_with_room).collect() {
        Some(sources) => Ok(sources),
        None => transport(choices, uplink),
    }
}

/// A transportation problem, so the simplex method ends at whole numbers.
fn transport(choices: &[Choice], uplink: usize) -> Result<Vec<Source>, StudyError> {
    let most_saved = choices.iter().map(|it| it.fallback.1 - it.least_cost()).fold(0.0, f64::max);
    let mut problem = Problem::new(OptimizationDirection::Maximize);
    let (mut by_box, mut by_chunk) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
    for choice in choices {
        let flows = Vec::from_iter(choice.uploads.iter().map(|&(holder, cost)| {
            // The solver's tolerances are absolute, and suit savings of this size.
            let flow = problem.add_var((choice.fallback.1 - cost) / most_saved * 1e3, (0.0, 1.0));
            by_box.entry(holder).or_default().push(flow);
            flow
        }));
        at_most(&mut problem, &flows, 1);
        by_chunk.push(flows);
    }
    by_box.values().for_each(|flows| at_most(&mut problem, flows, uplink));
    let outcome = problem.solve().map_err(|error| StudyError::Solver(error.to_string()))?;
    let solution = outcome.solution().ok_or_else(|| StudyError::Solver("it stopped".into()))?;
    let source = |(choice, flows): (&Choice, Vec<Variable>)| {
        let used = choice.uploads.iter().zip(flows).find(|&(_, it)| solution.var_value(it) > 0.5);
        used.map_or(choice.fallback, |(&(holder, cost), _)| (Some(holder), cost))
    };
    Ok(choices.iter().zip(by_chunk).map(source).collect())
}
