//! What a central planner would achieve, to measure caching strategies against: sections 8.4 and
//! 8.5 of Wang, *Content, Topology and Cooperation in In-network Caching*.
//!
//! The *static* optimum (StPa) fills the caches once. The *per-request* optimum (DyPa) starts
//! empty, and makes the best of each chunk that passes. Both then serve the requests of a
//! simulation.

mod dynamic;
mod rates;
mod reach;
mod replay;
#[cfg(test)]
mod tests;

use cairn_model::Scenario;
use serde::Serialize;

use self::dynamic::Dynamic;
use self::rates::{Items, Rates};
pub use self::reach::Reach;
use self::reach::SourceCache;
pub use self::replay::Figures;
use self::replay::{Caches, replay};
pub use crate::compat::baseline_names::*;
use crate::cover::{Limit, is_proven, search};
use crate::{Holdings, StudyError, Watch};

/// How the optima are worked out.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Study {
    /// Where a client may fetch from.
    pub reach: Reach,
    /// Whether the optima know the measured requests' counts, in place of the scenario's rates.
    pub hindsight: bool,
    /// For the requests. With none, the scenario's.
    pub seed: Option<u64>,
    /// The seconds for the search for the static optimum.
    pub time_limit: f64,
    /// Once this is true, searches end with their best so far.
    pub is_stopped: fn() -> bool,
}

impl Default for Study {
    fn default() -> Self {
        Self {
            reach: Reach::Path,
            hindsight: false,
            seed: None,
            time_limit: 30.0,
            is_stopped: || false,
        }
    }
}

/// The best placement that was found.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Static {
    /// On the measured requests.
    #[serde(flatten)]
    pub figures: Figures,
    /// The mean cost of a chunk at the rates that it was chosen for: eq. 8.14.
    pub objective: f64,
    /// No placement has a lower objective.
    pub bound: f64,
    /// Whether it meets the bound.
    pub proven: bool,
    /// What each router holds.
    pub placement: Holdings,
}

/// What came of the best decision at each request.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PerRequest {
    /// On the measured requests.
    #[serde(flatten)]
    pub figures: Figures,
    /// That of [`Static`], for what the routers hold at the end.
    pub objective: f64,
    /// The decisions with so many choices that the one taken was not proven the best.
    pub unproven_decisions: u64,
    /// Jaccard's similarity of a router's chunks at the end to its static ones, as a mean over the
    /// routers that hold any: γ_c.
    pub cache_similarity: Option<f64>,
    /// The same for the network as one cache: γ_n.
    pub network_similarity: Option<f64>,
}

/// Both optima.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct OptimalBaselines {
    /// The seed of the requests, which a simulation needs in order to see the same ones.
    pub seed: u64,
    /// StPa.
    #[serde(rename = "static")]
    pub fixed: Static,
    /// DyPa.
    pub per_request: PerRequest,
}

impl Study {
    /// Works out both optima, and serves the scenario's requests with each.
    pub fn run(
        &self,
        scenario: &Scenario,
        watch: Watch<'_>,
    ) -> Result<OptimalBaselines, StudyError> {
        Limit::check(self.time_limit)?;
        let seed = self.seed.unwrap_or(scenario.seed());
        let (items, mut source_cache) =
            (Items::new(scenario)?, SourceCache::new(scenario, self.reach)?);
        let rates = match self.hindsight {
            true => Rates::counted(&items, seed, watch),
            false => Rates::Expected,
        };
        let (cover, requested) = rates.cover(&items, &mut source_cache, watch)?;
        let mut dynamic = Dynamic::new(&cover);
        let moving = replay(&items, &mut source_cache, &mut dynamic, seed, watch)?;
        // Where the per-request optimum ends is a placement too, so the static one is no worse.
        let found = Limit::run(self.time_limit, self.is_stopped, watch, |it| {
            search(&cover, dynamic.held(), it)
        });
        let fixed = replay(&items, &mut source_cache, &mut &found.held[..], seed, watch)?;
        let (cache_similarity, network_similarity) =
            similarities(&found.held, dynamic.held(), cover.routers());
        let per_request = PerRequest {
            figures: moving,
            objective: cover.cost(dynamic.held()) / requested,
            unproven_decisions: dynamic.unproven,
            cache_similarity,
            network_similarity,
        };
        let fixed = Static {
            figures: fixed,
            objective: found.cost / requested,
            bound: found.bound / requested,
            proven: is_proven(found.cost, found.bound, cover.uncached_cost()),
            placement: Holdings::new(scenario, items.all(), &found.held),
        };
        Ok(OptimalBaselines { seed, fixed, per_request })
    }
}

fn similarities(one: &[bool], other: &[bool], routers: usize) -> (Option<f64>, Option<f64>) {
    let rows = || one.chunks(routers).zip(other.chunks(routers));
    let at = |router: usize| jaccard(rows().map(|(a, b)| (a[router], b[router])));
    let caches = Vec::from_iter((0..routers).filter_map(at));
    let mean = (!caches.is_empty()).then(|| caches.iter().sum::<f64>() / caches.len() as f64);
    (mean, jaccard(rows().map(|(a, b)| (a.contains(&true), b.contains(&true)))))
}

fn jaccard(memberships: impl Iterator<Item = (bool, bool)>) -> Option<f64> {
    let count = |(both, any), (a, b)| (both + u32::from(a && b), any + u32::from(a || b));
    let (both, any) = memberships.fold((0, 0), count);
    (any > 0).then(|| f64::from(both) / f64::from(any))
}
