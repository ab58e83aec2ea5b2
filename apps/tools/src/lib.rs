//! NDN applications: ping, file transfer and packet dumps. All but the dump work with NFD too, and
//! with the ndn-tools at the other end.

#![forbid(unsafe_code)]

mod discover;
pub mod dump;
pub mod get;
pub mod ping;
#[cfg(feature = "probes")]
pub mod probes;
pub mod put;
pub mod screen;
mod window;

pub use cairn_client::{App, Presence, interrupt};
