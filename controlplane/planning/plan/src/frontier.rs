//! The optimum for each limit on copies and each radius: the thesis's Fig. 7.1 and 7.2.

use std::collections::BTreeSet;
use std::time::Duration;

use cairn_model::Scenario;
use serde::Serialize;

use crate::{Algorithm, Directory, Observer, Options, PlanError, Progress, plan_with};

/// The best plan found under one pair of limits.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct FrontierPoint {
    /// K.
    pub copies: u32,
    /// r.
    pub radius: u32,
    /// See [`Plan::mean_cost`](crate::Plan::mean_cost).
    pub mean_cost: f64,
    /// No plan within these limits has a lower mean cost.
    pub bound: f64,
    /// See [`Plan::byte_hit_rate`](crate::Plan::byte_hit_rate).
    pub byte_hit_rate: f64,
    /// See [`Details::footprint_reduction`](crate::Details::footprint_reduction).
    pub footprint_reduction: f64,
    /// See [`Directory::coupling_factor`].
    pub coupling_factor: Option<f64>,
    /// Whether no other point beats it in hit rate or footprint and matches it in the other.
    pub on_frontier: bool,
}

/// Runs `optimal` for each pair, with `time_limit` for each. If the observer stops it, the points
/// so far are returned.
pub fn frontier(
    scenario: &Scenario,
    copies: &[u32],
    radii: &[u32],
    time_limit: Duration,
    observer: Observer<'_>,
) -> Result<Vec<FrontierPoint>, PlanError> {
    let [copies, radii] = [copies, radii].map(BTreeSet::<&u32>::from_iter);
    let pairs = radii.iter().flat_map(|&&radius| copies.iter().map(move |&&it| (it, radius)));
    let (count, mut points) = (copies.len() * radii.len(), Vec::new());
    for (copies, radius) in pairs {
        let progress = Progress::new("sweeping", points.len() as f64 / count as f64);
        let options = Options {
            copies: Some(copies),
            radius: Some(radius),
            time_limit: Some(time_limit),
            ..Options::default()
        };
        let plan = plan_with(scenario, Algorithm::Optimal, &options, &|_| observer(&progress))?;
        points.push(FrontierPoint {
            copies,
            radius,
            mean_cost: plan.mean_cost().unwrap_or_default(),
            bound: plan.bound().unwrap_or_default(),
            byte_hit_rate: plan.byte_hit_rate().unwrap_or_default(),
            footprint_reduction: plan.details().footprint_reduction.unwrap_or_default(),
            coupling_factor: Directory::new(scenario, &plan)
                .ok()
                .and_then(|it| it.coupling_factor()),
            on_frontier: true,
        });
        if !observer(&progress) {
            break;
        }
    }
    let all = Vec::from_iter(points.iter().map(|it| [it.byte_hit_rate, it.footprint_reduction]));
    for (point, own) in points.iter_mut().zip(&all) {
        point.on_frontier = !all.iter().any(|other| {
            let leads = [other[0] - own[0], other[1] - own[1]];
            leads.iter().all(|&lead| lead > -1e-9) && leads.iter().any(|&lead| lead > 1e-9)
        });
    }
    Ok(points)
}
