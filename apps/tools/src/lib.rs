//! NDN applications: ping, file transfer, traces and packet dumps. The first two work with NFD too, and
//! with the ndn-tools at the other end.

#![forbid(unsafe_code)]

#[doc(hidden)]
pub mod consumer;
mod discover;
#[doc(hidden)]
pub mod download;
pub mod dump;
mod flights;
pub mod get;
#[doc(hidden)]
pub mod metadata;
#[doc(hidden)]
pub mod naming;
pub mod ping;
#[cfg(feature = "probes")]
pub mod probes;
pub mod put;
#[doc(hidden)]
pub mod save;
pub mod screen;
#[doc(hidden)]
pub mod segments;
#[doc(hidden)]
pub mod trace;
mod verify;
mod window;

pub use cairn_client::{App, Presence, interrupt};
