//! Forwarding: the content store, the PIT and the strategies.
//!
//! An [`Engine`] takes packets and the time, and emits packets through an [`Io`]. It has no
//! sockets, clock or threads, so a live worker and a simulator drive the same code. It takes all
//! its memory when it is made, and allocates nothing afterwards.
//!
//! A router has one engine for each worker. Each name has one owner among them, which alone holds
//! the stored packet and the PIT entries of that name. Engines share only a few atomic
//! counters, filters and digests, and pass each other [`Message`]s for the rest.

#![forbid(unsafe_code)]

mod admission;
mod burst;
mod caching;
mod compat;
mod config;
mod containers;
mod engine;
mod erasure;
mod eviction;
mod io;
mod listing;
mod meter;
mod name_table;
mod neighbours;
mod pipeline;
mod pit;
#[cfg(feature = "probes")]
mod probes;
mod shared;
mod store;
mod strategy;
#[cfg(test)]
mod tests;
mod time;

pub use burst::Burst;
pub use caching::{CachedBitVersion, Caching, Eviction, Search};
pub use compat::*;
pub use config::EngineConfig;
pub use engine::Engine;
pub use erasure::Erasure;
#[doc(hidden)]
pub use eviction::lone::LoneStore;
pub use io::{Context, Continuation, FaceInfo, Io, Message};
#[doc(hidden)]
pub use listing::{ListedPacket, Listing};
pub use pipeline::ObjectRule;
#[doc(hidden)]
pub use store::{Disk, DiskCopy, DiskFind, StoreMemory, StoredPacket};
#[doc(hidden)]
pub use strategy::{Backoff, FORWARDING_STRATEGIES, Parameter, Registration, Suppression};
pub use time::Time;
