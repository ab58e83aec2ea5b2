//! The placement algorithms: one file each, and a line in each list below.

mod apc;
mod local;
mod lpc;
mod roles;

use std::fmt;
use std::str::FromStr;

use cairn_model::Scenario;

use crate::placement::Placement;

/// A way of deciding what each router holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Algorithm {
    /// Greedy Local: each router holds what its own clients ask for most.
    Local,
    /// High Local Popularity First: as `Local`, and the hub holds what no box does.
    Lpc,
    /// Adaptive Popularity: an object has copies in proportion to its popularity.
    Apc,
}

impl Algorithm {
    /// Every algorithm.
    pub const ALL: &[Self] = &[Self::Local, Self::Lpc, Self::Apc];

    /// The names of all algorithms.
    pub fn names() -> impl Iterator<Item = &'static str> + Clone {
        Self::ALL.iter().map(|known| known.name())
    }

    fn name(self) -> &'static str {
        match self {
            Self::Local => "local",
            Self::Lpc => "lpc",
            Self::Apc => "apc",
        }
    }

    pub(crate) fn place(self, scenario: &Scenario) -> Placement<'_> {
        match self {
            Self::Local => local::place(scenario),
            Self::Lpc => lpc::place(scenario),
            Self::Apc => apc::place(scenario),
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
