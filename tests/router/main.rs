//! The `cairn` binary, run as a user would, with real links and sockets.

mod allocation;
mod bad_input;
mod demo;
mod install;
mod plan;
mod python;
mod sockets;
mod supervision;
mod support;
mod xdp;
