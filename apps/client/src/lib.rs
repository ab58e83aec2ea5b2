//! The client library: an application's connection to its forwarder, which may be Cairn or NFD.
//!
//! An [`App`] expresses Interests, registers prefixes and serves Data. The applications in
//! `cairn-tools`, the controller and the lab are built on it.

mod app;
mod attach;
pub mod dump;
pub mod interrupt;
#[doc(hidden)]
pub mod session;
mod signals;
mod stalls;

pub use app::App;
#[doc(hidden)]
pub use app::{Transport, since_1970};
pub use attach::Presence;
