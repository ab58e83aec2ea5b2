//! The placement algorithms: one file each, and a line in each list below.

mod apc;
mod auto;
mod dicc;
pub(crate) mod fin;
mod local;
mod lpc;
mod nccm;
mod optimal;
mod roles;

use std::fmt;
use std::str::FromStr;

use cairn_model::Scenario;

use crate::evaluate::Figures;
use crate::placement::Placement;
use crate::problem::{Limits, holders};
use crate::watch::Watch;
use crate::{Details, Options, PlanError, bound};

/// A way of deciding what each router holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Algorithm {
    /// Greedy Local: each router holds what its own clients ask for most.
    Local,
    /// High Local Popularity First: as `Local`, and the hub holds what no box does.
    Lpc,
    /// Adaptive Popularity: an object has copies in proportion to its popularity.
    Apc,
    /// Distributed In-network Cooperative Caching: routers trade prices to lower the mean cost.
    Dicc,
    /// Fair In-Network caching: the Nash bargain, under which no router does worse than alone.
    Fin,
    /// Network Coding based Cache Management: coded chunks, placed for the least cost on links.
    Nccm,
    /// The least mean cost, by an integer program.
    Optimal,
    /// Close to the least mean cost, at any size.
    #[default]
    Auto,
}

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

impl Algorithm {
    /// Every algorithm.
    pub const ALL: &[Self] = &[
        Self::Local,
        Self::Lpc,
        Self::Apc,
        Self::Dicc,
        Self::Fin,
        Self::Nccm,
        Self::Optimal,
        Self::Auto,
    ];

    /// The names of all algorithms.
    pub fn names() -> impl Iterator<Item = &'static str> + Clone {
        Self::ALL.iter().map(|known| known.name())
    }

    fn name(self) -> &'static str {
        match self {
            Self::Local => "local",
            Self::Lpc => "lpc",
            Self::Apc => "apc",
            Self::Dicc => "dicc",
            Self::Fin => "fin",
            Self::Nccm => "nccm",
            Self::Optimal => "optimal",
            Self::Auto => "auto",
        }
    }

    pub(crate) fn place<'a>(
        self,
        scenario: &'a Scenario,
        options: &Options,
        watch: &Watch<'_>,
    ) -> Result<Outcome<'a>, PlanError> {
        let simple = |placement| Ok(Outcome::new(placement, bound::quick(scenario, watch)));
        let limits =
            Limits { copies: options.copies, radius: options.radius.or(scenario.radius()) };
        match self {
            Self::Local => simple(local::place(scenario)),
            Self::Lpc => simple(lpc::place(scenario)),
            Self::Apc => simple(apc::place(scenario)),
            Self::Nccm => nccm::place(scenario, watch),
            Self::Fin if holders(scenario).is_empty() => Ok(Outcome {
                objective: Some(0.0),
                ..Outcome::new(Placement::empty(scenario), 0.0)
            }),
            Self::Optimal if holders(scenario).is_empty() => Ok(Outcome {
                details: optimal::details(limits, true),
                ..simple(Placement::empty(scenario))?
            }),
            _ if holders(scenario).is_empty() => simple(Placement::empty(scenario)),
            Self::Dicc => dicc::place(scenario, watch),
            Self::Fin => fin::place(scenario, limits.radius, watch),
            Self::Optimal => optimal::place(scenario, limits, watch),
            Self::Auto => auto::place(scenario, options, watch),
        }
    }
}

/// A name that no supported algorithm has.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the algorithm `{0}` is not supported; use one of {names}", names = Vec::from_iter(Algorithm::names()).join(", "))]
pub struct UnknownAlgorithm(String);

impl FromStr for Algorithm {
    type Err = UnknownAlgorithm;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let found = Self::ALL.iter().find(|known| known.name().eq_ignore_ascii_case(name));
        found.copied().ok_or_else(|| UnknownAlgorithm(name.to_owned()))
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}
