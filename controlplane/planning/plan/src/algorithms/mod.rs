//! The placement algorithms: one file each, a name in [`Algorithm`], and a line in [`place`].

mod apc;
mod auto;
mod dicc;
pub(crate) mod fin;
mod local;
mod lpc;
mod nccm;
mod optimal;
mod roles;

use cairn_model::{Algorithm, Scenario};

use crate::evaluate::Figures;
use crate::placement::Placement;
use crate::problem::{Limits, holders};
use crate::watch::Watch;
use crate::{Details, Options, PlanError, bound};

/// What an algorithm has found.
pub(crate) struct Outcome<'a> {
    pub placement: Placement<'a>,
    /// Where it is not the mean cost.
    pub objective: Option<f64>,
    pub bound: f64,
    /// Where they are not those of an ordinary placement.
    pub figures: Option<Figures>,
    pub details: Details,
}

impl<'a> Outcome<'a> {
    fn new(placement: Placement<'a>, bound: f64) -> Self {
        Self { placement, objective: None, bound, figures: None, details: Details::default() }
    }
}

pub(crate) fn place<'a>(
    algorithm: Algorithm,
    scenario: &'a Scenario,
    options: &Options,
    watch: &Watch<'_>,
) -> Result<Outcome<'a>, PlanError> {
    let simple = |placement| Ok(Outcome::new(placement, bound::quick(scenario, watch)));
    let limits = Limits { copies: options.copies, radius: options.radius.or(scenario.radius()) };
    match algorithm {
        Algorithm::Local => simple(local::place(scenario)),
        Algorithm::Lpc => simple(lpc::place(scenario)),
        Algorithm::Apc => simple(apc::place(scenario)),
        Algorithm::Nccm => nccm::place(scenario, watch),
        Algorithm::Fin if holders(scenario).is_empty() => {
            Ok(Outcome { objective: Some(0.0), ..Outcome::new(Placement::empty(scenario), 0.0) })
        }
        Algorithm::Optimal if holders(scenario).is_empty() => Ok(Outcome {
            details: optimal::details(limits, true),
            ..simple(Placement::empty(scenario))?
        }),
        _ if holders(scenario).is_empty() => simple(Placement::empty(scenario)),
        Algorithm::Dicc => dicc::place(scenario, watch),
        Algorithm::Fin => fin::place(scenario, limits.radius, watch),
        Algorithm::Optimal => optimal::place(scenario, limits, watch),
        Algorithm::Auto => auto::place(scenario, options, watch),
        _ => Err(PlanError::Option(format!("`{algorithm}` has no planner"))),
    }
}
