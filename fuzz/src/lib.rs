//! A fuzz target for every parser, each with seeds from the project's own writers and examples.
//!
//! `scripts/fuzz` runs them under libFuzzer. The tests run them on their seeds and on past findings,
//! so they keep working in between. `docs/develop/testing.md` lists them.

#![forbid(unsafe_code)]

mod acks;
mod answers;
mod coding;
mod config;
mod engine;
mod fragments;
mod frame;
mod http;
mod keys;
mod management;
mod map;
mod memif;
mod negotiation;
mod nfd;
mod packet;
mod peers;
mod plan;
mod profile;
mod scenario;
mod schema;
mod state;
mod support;
mod table;
mod updates;
mod websocket;
mod words;

/// One way of reading bytes.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    /// What `scripts/fuzz` calls it.
    pub name: &'static str,
    /// Panics on a fault. `None` if the input was refused or had no effect, which no seed may be.
    pub run: fn(&[u8]) -> Option<()>,
    /// Sound inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

macro_rules! targets {
    ($($name:ident),*) => {
        &[$(Target { name: stringify!($name), run: $name::run, seeds: $name::seeds }),*]
    };
}

/// All targets.
pub const TARGETS: &[Target] = targets![
    packet,
    words,
    frame,
    fragments,
    acks,
    websocket,
    memif,
    engine,
    management,
    peers,
    negotiation,
    updates,
    coding,
    answers,
    keys,
    table,
    state,
    map,
    scenario,
    config,
    http,
    nfd,
    schema,
    plan,
    profile
];
