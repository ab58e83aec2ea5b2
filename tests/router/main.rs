//! The `cairn` binary, run as a user would, with real links and sockets.

mod allocation;
mod bad_input;
mod bypass;
mod demo;
mod install;
mod management;
mod peers;
mod plan;
mod python;
mod sockets;
mod supervision;
mod support;
mod tools;
mod xdp;
