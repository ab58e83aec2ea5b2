//! Topology, content, demand and scenario, with their file readers.
//!
//! A [`Scenario`] is checked as it is read and never changes afterwards. Nothing here is stored
//! per router and object unless a file lists it that way, so large catalogues stay cheap.

#![forbid(unsafe_code)]

mod algorithm;
mod betweenness;
mod builder;
mod call;
mod catalogue;
mod compat;
mod coupling;
mod demand;
mod embedding_config;
mod files;
mod generate;
mod ids;
mod laws;
mod observed;
mod paths;
mod sampler;
mod scenario;
mod simulation;
mod topology;
mod trace;
mod versions;
mod warning;
mod workload;

pub use algorithm::{Algorithm, UnknownAlgorithm};
pub use builder::{TopologyBuilder, TopologyError, check_cost};
pub use call::{Call, Itinerary, Move};
pub use catalogue::{BadObjectName, Catalogue, object_name};
pub use compat::*;
pub use demand::Demand;
pub use embedding_config::{EmbeddingConfig, Keys, Mobility, Scheme, Spanning};
pub use ids::{ObjectId, RouterId};
pub use observed::Observed;
pub use paths::Paths;
pub use sampler::Sampler;
pub use scenario::Scenario;
pub use simulation::{Emulation, Failure, Part, Simulation};
pub use topology::{Link, Medium, Topology, UnknownRouter, router_name};
pub use versions::Versions;
pub use warning::Warning;
pub use workload::{Request, Requests};
