//! The former name of three crates. New programs use `cairn-control`, `cairn-admin` and
//! `cairn-controller`.

pub use cairn_admin as admin;
#[cfg(feature = "probes")]
pub use cairn_control::probes;
pub use cairn_control::{Agent, log, supervision};
pub use cairn_controller as controller;
