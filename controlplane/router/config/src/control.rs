//! `[control]`: who plans this router's store and routes.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use cairn_model::Algorithm;
use cairn_trust::Certificate;
use serde::Deserialize;
use toml::Spanned;

use crate::reader::{Key, Reader, Result};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Keys {
    anchor: Key<PathBuf>,
    key: Key<PathBuf>,
    algorithm: Key<String>,
    radius: Key<u32>,
    #[serde(default, deserialize_with = "cairn_input::quantity::seconds")]
    period_s: Key<f64>,
    #[serde(default, deserialize_with = "cairn_input::quantity::milliseconds")]
    hello_ms: Key<u64>,
    chunks: Key<u32>,
}

/// A router's part in a network that plans itself.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Control {
    /// The controller's certificate, and this router's key, which it has issued.
    pub keys: Option<(Certificate, Arc<cairn_trust::Key>)>,
    /// What the routers run among themselves. Without one, they obey a controller.
    pub algorithm: Option<Algorithm>,
    /// For `fin`.
    pub radius: Option<u32>,
    /// How often demand is taken afresh, until a controller says otherwise.
    pub period: Duration,
    /// How often each peer is greeted.
    pub hello: Duration,
    /// The part of the store that plans may use, if not all.
    pub chunks: Option<u32>,
}

impl Default for Control {
    fn default() -> Self {
        let (period, hello) = (Duration::from_secs(30), Duration::from_millis(500));
        Self { keys: None, algorithm: None, radius: None, period, hello, chunks: None }
    }
}

pub(crate) fn control(read: &Reader<'_>, table: &Spanned<Keys>, router: &str) -> Result<Control> {
    let (keys, usual) = (table.get_ref(), Control::default());
    let algorithm = keys.algorithm.as_ref().map(|name| algorithm(read, name)).transpose()?;
    if let Some(radius) = keys.radius.as_ref().filter(|_| algorithm != Some(Algorithm::Fin)) {
        return Err(read.error(radius, "only `fin` has a radius; remove it"));
    }
    let pair = match (&keys.anchor, &keys.key) {
        (Some(anchor), Some(key)) => Some(pair(read, anchor, key, router)?),
        (None, None) if algorithm.is_some() => None,
        (Some(path), None) | (None, Some(path)) => {
            return Err(read.error(path, "`anchor` and `key` go together; set both"));
        }
        (None, None) => {
            let message = "nobody plans for this router; set `anchor` and `key` to obey a \
                           controller, or `algorithm` to do without one";
            return Err(read.error(table, message));
        }
    };
    Ok(Control {
        keys: pair,
        algorithm,
        radius: read.number(&keys.radius, 1..=64)?,
        period: read.seconds(&keys.period_s)?.unwrap_or(usual.period),
        hello: read.number(&keys.hello_ms, 10..=60_000)?.map_or(usual.hello, Duration::from_millis),
        chunks: read.number(&keys.chunks, 0..=u32::MAX)?,
    })
}

fn algorithm(read: &Reader<'_>, name: &Spanned<String>) -> Result<Algorithm> {
    let known = name.get_ref().trim().parse().ok();
    known.filter(|it| matches!(it, Algorithm::Dicc | Algorithm::Fin)).ok_or_else(|| {
        let message = "routers run only `dicc` and `fin` among themselves; write one of them, or \
                       remove this key and run `cairn controller --algorithm`";
        read.error(name, message)
    })
}

fn pair(
    read: &Reader<'_>,
    anchor: &Spanned<PathBuf>,
    at: &Spanned<PathBuf>,
    router: &str,
) -> Result<(Certificate, Arc<cairn_trust::Key>)> {
    let (trusted, path) = (read.certificate(anchor)?, read.file(at)?);
    if *trusted.identity() != cairn_trust::Key::controller_identity() {
        let message = "this is no controller's certificate; make one with `cairn key controller`";
        return Err(read.error(anchor, message));
    }
    let fail = |why: String| read.error(at, format!("{}: {why}", path.display()));
    let key = read.key(at)?;
    let fix = format!("make one with `cairn key router {router}`");
    if *key.certificate().identity() != cairn_trust::Key::router_identity(router) {
        return Err(fail(format!("the key is for {}; {fix}", key.certificate().identity())));
    }
    if !trusted.has_issued(key.certificate()) {
        return Err(fail(format!("the anchor has not issued this key, or has expired; {fix}")));
    }
    Ok((trusted, key.into()))
}
