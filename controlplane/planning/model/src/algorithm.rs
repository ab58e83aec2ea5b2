//! The names of the placement algorithms, which `cairn-plan` implements.

use std::fmt;
use std::str::FromStr;

use crate::{RouterId, Scenario};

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

    /// The routers that LPC and APC take for set-top boxes, in order. The others are the hub: those
    /// without demand, or the most central router if all have demand.
    pub fn set_top_boxes(scenario: &Scenario) -> Vec<RouterId> {
        let routers = scenario.topology().routers();
        let mut boxes = Vec::from_iter(routers.filter(|&it| scenario.demand().is_client(it)));
        if boxes.len() == scenario.topology().routers().len()
            && let Some(centre) = centre(scenario)
        {
            boxes.retain(|&router| router != centre);
        }
        boxes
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
}

/// The router on the most paths between others, if any router is on one.
fn centre(scenario: &Scenario) -> Option<RouterId> {
    let betweenness = scenario.topology().betweenness();
    let highest = betweenness.iter().copied().fold(0.0, f64::max);
    // Equals differ in their last digits, and the first by name should win.
    let is_highest = |router: &RouterId| betweenness[router.index()] > highest * (1.0 - 1e-9);
    scenario.topology().routers().find(is_highest)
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
