//! `[readvertise]`: the routes that this router passes on, to a gateway or to NLSR.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use toml::Spanned;

use crate::reader::{Key, Reader, Result};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Keys {
    keys: Vec<Spanned<PathBuf>>,
    cost: Option<u32>,
    #[serde(default, deserialize_with = "cairn_input::quantity::seconds")]
    refresh_s: Key<f64>,
    nlsr: bool,
}

/// Which routes a router registers elsewhere.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Readvertising {
    /// The identity of each is registered at the gateway while there is a route under it.
    pub keys: Vec<Arc<cairn_trust::Key>>,
    /// That of the gateway's routes.
    pub cost: u32,
    /// How often they are registered again.
    pub refresh: Duration,
    /// Whether NLSR is told of the routes of origin `client`.
    pub nlsr: bool,
}

pub(crate) fn readvertising(read: &Reader<'_>, keys: &Keys) -> Result<Readvertising> {
    Ok(Readvertising {
        keys: keys.keys.iter().map(|path| read.key(path).map(Arc::new)).collect::<Result<_>>()?,
        cost: keys.cost.unwrap_or(15),
        refresh: read.seconds(&keys.refresh_s)?.unwrap_or(Duration::from_secs(25)),
        nlsr: keys.nlsr,
    })
}
