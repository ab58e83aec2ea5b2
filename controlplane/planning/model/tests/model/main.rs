//! Maps, scenarios and workloads, through the public interface.

mod common;
mod generators;
mod limits;
mod maps;
mod paths;
mod scenario;
mod selections;
mod simulation;
mod traces;
mod workloads;
