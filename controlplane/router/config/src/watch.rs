//! `[log]` and `[metrics]`: how an operator sees the router.

use std::net::{Ipv4Addr, SocketAddr};

use serde::{Deserialize, Serialize};
use toml::Spanned;

use crate::Located;
use crate::lookup::Listeners;
use crate::reader::{Key, Reader, Result};

/// What is written to standard error.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Log {
    /// How each line is written.
    pub format: LogFormat,
    /// The least that is worth a line.
    pub level: LogLevel,
}

/// See [`Log`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum LogFormat {
    /// `key=value` pairs, known as logfmt.
    #[default]
    Text,
    /// One object.
    Json,
}

/// See [`Log`].
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
#[expect(missing_docs, reason = "the names say it")]
pub enum LogLevel {
    Debug,
    #[default]
    Info,
    Warn,
    Error,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct MetricsKeys {
    listen: Key<String>,
    max_faces: Key<usize>,
}

/// Where Prometheus finds the router.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Metrics {
    /// Serves `/metrics`.
    pub listen: Located<SocketAddr>,
    /// Beside the configured faces, so many get series of their own. Unknown remotes make faces at
    /// will.
    pub max_faces: usize,
}

impl Metrics {
    /// The default of `max_faces`.
    pub const USUAL_FACES: usize = 256;
    const PORT: u16 = 9636;
}

pub(crate) fn metrics(
    read: &Reader<'_>,
    table: &Spanned<MetricsKeys>,
    listeners: &mut Listeners<'_>,
) -> Result<Metrics> {
    let (keys, usual) = (table.get_ref(), (Ipv4Addr::LOCALHOST, Metrics::PORT).into());
    let listen = match &keys.listen {
        None => Located { value: usual, span: Some(table.span()) },
        Some(text) => listeners.address(read, text, Metrics::PORT)?,
    };
    let max_faces = read.number(&keys.max_faces, 0..=1 << 16)?.unwrap_or(Metrics::USUAL_FACES);
    Ok(Metrics { listen, max_faces })
}
