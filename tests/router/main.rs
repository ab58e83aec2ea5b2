//! The `cairn` binary, run as a user would, with real links and sockets.

mod allocation;
mod bad_input;
mod bench;
mod bypass;
mod coding;
mod controller;
mod cooperation;
mod demo;
mod greedy;
mod install;
mod lab;
mod management;
mod peers;
mod plan;
mod python;
mod reload;
mod sim;
mod sockets;
mod studies;
mod supervision;
mod support;
mod talks;
mod tools;
mod watch;
mod xdp;
