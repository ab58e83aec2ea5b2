//! Greedy embeddings of a map (Wang, *Content, Topology and Cooperation in In-network Caching*,
//! chapters 5 and 6), and how well they route.
//!
//! An embedding is a pure function of a map and a [`cairn_model::EmbeddingConfig`], so routers that
//! agree on both need not tell each other any coordinate.

#![forbid(unsafe_code)]

mod embedding;
mod keys;
mod spanning;
mod survey;
mod tree;

pub use embedding::Embedding;
pub use survey::{Figures, Survey, SurveyError};
