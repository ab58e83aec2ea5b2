//! The `cairn` binary, run as a user would, with real links and sockets.

// Every `#[test]` below is this crate's.
#[macro_use]
extern crate cairn_test_attribute;

mod allocation;
mod bad_input;
mod bench;
mod bypass;
mod cdn;
mod coding;
mod controller;
mod cooperation;
mod demo;
mod disk;
mod doctor;
mod drivers;
mod extending;
mod faults;
mod files;
mod formats;
mod greedy;
mod harness;
mod inspection;
mod install;
mod lab;
mod link_reliability;
mod links;
mod malformed;
mod management;
mod manual;
mod memif;
mod multicast;
mod negotiation;
mod outages;
mod package;
mod page;
mod passing;
mod peers;
mod plan;
mod python;
mod readvertise;
mod reliability;
mod reload;
mod restart;
mod savings;
mod self_learning;
mod sim;
mod sockets;
mod steering;
mod studies;
mod supervision;
mod support;
mod tools;
mod traces;
mod unix;
mod versions;
mod watch;
mod websocket;
mod xdp;

fn main() -> std::process::ExitCode {
    unix::let_children_heed_signals();
    harness::main()
}
