//! Maps, scenarios and workloads, through the public interface.

mod common;
mod generators;
mod limits;
mod maps;
mod paths;
mod published;
mod scenario;
mod selections;
mod simulation;
mod traces;
mod workloads;
