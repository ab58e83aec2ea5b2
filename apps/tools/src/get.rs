//! Fetching an object, as `ndnserve`, `cairn put` and `cairn serve` publish one.

use std::io::Write;

use anyhow::{Context, Result};
use cairn_client::App;
use cairn_client::session::Session;
use cairn_wire::NameBuf;

use crate::consumer::{Consumer, Settings};
pub use crate::discover::{Source, Way};
use crate::download::Download;
pub use crate::download::Progress;

/// Finds an object's latest version. It fails rather than take one that is likely to be an old one.
pub fn discover(app: &mut App, name: &NameBuf, way: Way) -> Result<Source> {
    Session::run(app, async |session| {
        Ok(Consumer::new(session, Settings { way, ..Settings::default() }).discover(name).await?)
    })
}

/// Writes the segments in order. A segment that fails over `retries` times ends it.
pub fn fetch(
    app: &mut App,
    source: &Source,
    retries: u32,
    out: &mut impl Write,
    report: impl FnMut(&Progress),
) -> Result<Progress> {
    Session::run(app, async |session| {
        let consumer = Consumer::new(session, Settings { retries, ..Settings::default() });
        copy(Download::new(&consumer, source, 0..u64::MAX), out, report).await
    })
}

#[doc(hidden)]
pub async fn copy(
    mut download: Download,
    out: &mut impl Write,
    mut report: impl FnMut(&Progress),
) -> Result<Progress> {
    while let Some(content) = download.next().await? {
        out.write_all(&content).context("cannot write the content")?;
        report(download.progress());
    }
    Ok(download.progress().clone())
}
