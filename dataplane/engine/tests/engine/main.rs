//! Engines joined into small networks, in virtual time.

mod forwarding;
mod greedy;
mod network;
mod placement;
mod store;
mod strategies;
mod workers;
