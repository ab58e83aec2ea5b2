//! What a router knows to be wrong.

use serde::{Deserialize, Serialize};

/// How sure a router is that it does not do its job.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Severity {
    /// Packets or plans are lost. `cairn status` fails.
    Error,
    /// The router forwards, or the cause may lie with a stranger.
    Warning,
}

/// One thing that is wrong.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fault {
    /// One of [`Self::KINDS`], or one that a later release knows.
    pub kind: String,
    /// See [`Severity`].
    pub severity: Severity,
    /// The face, program or router that it is about, if any.
    pub subject: String,
    /// The router that link state has seen at the far end of that face.
    pub neighbour: Option<String>,
    /// What has been seen.
    pub cause: String,
    /// What to do about it.
    pub fix: String,
    /// Since it was first seen.
    pub age_s: f64,
}

impl Fault {
    /// The kinds that this release finds.
    pub const KINDS: &[&str] = &[
        "config_refused",
        "disk_fails",
        "duplicate_name",
        "face_down",
        "face_silent",
        "mtu_mismatch",
        "no_controller",
        "no_link_state",
        "oversize_packet",
        "peer_silent",
        "wrong_anchor",
    ];

    #[doc(hidden)]
    pub fn new(kind: &str, severity: Severity, subject: &str, [cause, fix]: [String; 2]) -> Self {
        debug_assert!(Self::KINDS.contains(&kind));
        let (kind, subject) = (kind.into(), subject.into());
        Self { kind, severity, subject, neighbour: None, cause, fix, age_s: 0.0 }
    }
}

impl std::fmt::Display for Fault {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{}; {}", self.cause, self.fix)
    }
}
