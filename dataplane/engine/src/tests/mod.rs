//! Engines joined into small networks, in virtual time.

mod admission;
mod bursts;
mod by_prefix;
mod decoding;
mod disk;
mod eviction;
mod fast_path;
mod forwarding;
mod greedy;
mod hash_routing;
mod memory;
mod neighbours;
mod network;
mod overload;
mod placement;
mod store;
mod strategies;
mod workers;
