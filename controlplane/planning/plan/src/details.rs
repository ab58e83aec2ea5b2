//! What an algorithm reports beyond the figures that all have.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Each field is a field of the plan's JSON, and is left out there where it does not apply.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Details {
    /// `true` if the plan was made for the demand by which requests are drawn, and `counted` if
    /// for requests that were seen.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub demand: Option<String>,
    /// How many requests were seen. Those of a trace are its first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub counted_requests: Option<u64>,
    /// Tells that trace from others.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace_digest: Option<String>,
    /// The fraction of the links crossed without caches that the plan saves.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub footprint_reduction: Option<f64>,
    /// Set if a time limit or an interruption ended the run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stopped: Option<bool>,
    /// `optimal`: whether no better plan exists.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub optimal: Option<bool>,
    /// `optimal`: the most routers that hold one object.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub copies: Option<u32>,
    /// `optimal`: a router uses only the copies within so many hops of its path to the origin.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub radius: Option<u32>,
    /// `auto`: what changes from the plan in force.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub moves: Option<Moves>,
    /// `dicc` and `fin`: how often the routers exchanged bids and offers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rounds: Option<u64>,
    /// `dicc` and `fin`: the messages from one router to another. Each covers all objects.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub messages: Option<u64>,
    /// `fin`: the geometric mean of the gains above zero.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mean_gain: Option<f64>,
    /// `fin`: the gain of each router with demand, in the unit of the scenario's rates.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gains: Option<BTreeMap<String, f64>>,
    /// `fin`: each radius that the routers tried. They kept to the last.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub neighbourhoods: Option<Vec<Neighbourhood>>,
    /// `fin`: how the overhead grows with each hop of radius.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub growth: Option<Growth>,
    /// `nccm`: the least objective found without coding.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uncoded_cost: Option<f64>,
    /// `nccm`: the least objective found by the paper's Algorithm 2 alone, if that ran.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subgradient_cost: Option<f64>,
    /// `nccm`: how the objects travel. Where this is given, the placement counts coded chunks.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deliveries: Option<Vec<Delivery>>,
}

/// Objects that travel alike.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Delivery {
    /// Their names.
    pub objects: Vec<String>,
    /// The size of each.
    #[serde(default)]
    pub chunks: u32,
    /// The routers whose clients ask for them.
    #[serde(default)]
    pub requesters: Vec<String>,
    /// What each of them puts on the links.
    pub loads: Vec<Load>,
}

/// The coded chunks of one object that cross one link in one direction.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Load {
    /// The router that sends them, or `None` for the object's origin.
    pub from: Option<String>,
    /// The router that draws them.
    pub to: String,
    /// How many.
    pub chunks: u32,
}

/// What the routers must fetch to hold a new placement.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Moves {
    /// The chunks that a router is to hold and did not hold before.
    pub chunks: u64,
    /// Their cost, each from the nearest router that held the whole object, or from the origin.
    pub cost: f64,
}

/// The bargain within one radius.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Neighbourhood {
    /// In hops.
    pub radius: u32,
    /// The other caches within it, on average.
    pub neighbours: f64,
    /// Those exchanged at this radius.
    pub messages: u64,
    /// The geometric mean of the fractional gains, or 0 if a router that could gain does not yet.
    pub mean_gain: f64,
}

/// The routers two hops away over those one hop away: z₂ / z₁ in the thesis's Theorem 4.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Growth {
    /// On the map itself.
    pub counted: f64,
    /// On a random map with the same degrees.
    pub from_degrees: f64,
}
