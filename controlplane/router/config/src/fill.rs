//! `[fill]`: how a router fetches its assignment.

use std::path::PathBuf;
use std::time::Duration;

use cairn_trust::Certificate;
use serde::Deserialize;
use toml::Spanned;

use crate::reader::{Key, Reader, Result};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Keys {
    rate: Key<f64>,
    #[serde(default, deserialize_with = "cairn_input::quantity::seconds")]
    refresh_s: Key<f64>,
    trust_anchors: Vec<Spanned<PathBuf>>,
}

/// How planned chunks are fetched.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Filling {
    /// The most Interests a second.
    pub rate: f64,
    /// While an object is asked for, its version is checked this often. Stale chunks without a
    /// version are fetched again no more often than this, and under a running controller only by
    /// clients that ask for fresh ones.
    pub refresh: Duration,
    /// If there are any, only what one of them vouches for is pinned.
    pub trust_anchors: Vec<Certificate>,
}

impl Default for Filling {
    fn default() -> Self {
        Self { rate: 2000.0, refresh: Duration::from_secs(10), trust_anchors: Vec::new() }
    }
}

pub(crate) fn filling(read: &Reader<'_>, keys: &Keys) -> Result<Filling> {
    let (usual, anchors) = (Filling::default(), keys.trust_anchors.iter());
    Ok(Filling {
        rate: read.number(&keys.rate, 0.1..=1e9)?.unwrap_or(usual.rate),
        refresh: read.seconds(&keys.refresh_s)?.unwrap_or(usual.refresh),
        trust_anchors: anchors.map(|path| read.certificate(path)).collect::<Result<_>>()?,
    })
}
