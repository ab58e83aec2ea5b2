//! What a router brings to the negotiation.

use cairn_model::{RouterId, Topology};

use crate::problem::utility_lost;
use crate::reach::hops_from;

/// What the negotiation is to achieve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Aim {
    /// `dicc`: the least mean cost.
    LeastCost,
    /// `fin`: the highest product of the routers' gains, from copies within so many hops.
    FairGains(Option<u32>),
}

impl Aim {
    /// What a copy at each of `routers` costs the router `here`, for [`Brief::costs`].
    pub fn costs(self, topology: &Topology, here: RouterId, routers: &[RouterId]) -> Vec<f64> {
        let hops = hops_from(topology, [here]);
        let cost = |&to: &RouterId| match self {
            Self::LeastCost => topology.cost(here, to),
            Self::FairGains(radius) => utility_lost(hops[to.index()], radius.unwrap_or(u32::MAX)),
        };
        routers.iter().map(cost).collect()
    }
}

/// What a router's own clients want of one object.
#[derive(Clone, Debug, PartialEq)]
pub struct Want {
    /// As an NDN URI.
    pub object: String,
    /// How often it was asked for. Routers must count over the same time.
    pub requests: f64,
    /// Its size.
    pub chunks: u32,
    /// From this router to the origin.
    pub cost: f64,
}

/// What one router knows of the network and its clients when a negotiation begins.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Brief {
    /// Its place among the routers that talk, which all must list in the same order.
    pub seat: usize,
    /// To each of those.
    pub costs: Vec<f64>,
    /// The chunks that it can hold.
    pub room: u32,
    /// The most wanted first.
    pub wants: Vec<Want>,
    /// The variance of their counts over the mean: 1 for plain counts, and 0 for exact rates.
    pub noise: f64,
}
