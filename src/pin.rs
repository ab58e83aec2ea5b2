//! `cairn cache pin`, `unpin` and `pins`.

use std::cell::RefCell;

use anyhow::{Context, bail};
use cairn_client::session::Session;
use cairn_tools::consumer::{Consumer, Settings};
use cairn_tools::get::{Source, Way};
use cairn_wire::NameBuf;
use serde_json::json;

use crate::output;
use crate::target::Target;

/// Every file under these names, with the segments that hold its first `opening` bytes.
fn survey(target: &Target, names: &[NameBuf], opening: u64) -> anyhow::Result<Vec<(String, u32)>> {
    Session::run(&mut target.app()?, async |session| {
        // The router fetches by its routes, so a file that only a flat name leads to is of no use.
        let consumer =
            Consumer::new(session, Settings { way: Way::Ordinary, ..Settings::default() });
        let found = RefCell::new(Vec::new());
        for name in names {
            if name.as_name().without_version().is_some() {
                bail!(crate::target::BadArgument(format!(
                    "{name} has a version; leave it out, since a pin follows the latest"
                )));
            }
            if cairn_tools::naming::is_reserved(name.as_name()) {
                bail!(crate::target::BadArgument(format!(
                    "{name} is a router's own name; pin only content"
                )));
            }
            let visit = async |_: &std::path::Path, file: Option<(&NameBuf, Source)>| {
                let Some((name, mut source)) = file else { return Ok(()) };
                consumer.measure(&mut source).await?;
                let extent = source.facts().extent.context("its segments do not show its size")?;
                let segments = extent.segments().min(opening.div_ceil(extent.segment_len));
                found.borrow_mut().push((name.to_string(), segments.try_into()?));
                Ok(())
            };
            if let Some((path, error)) = consumer.walk(name, visit).await.into_iter().next() {
                let file = path
                    .iter()
                    .fold(name.clone(), |name, it| name.with_generic(it.as_encoded_bytes()));
                return Err(error.context(format!("nothing is pinned, because of {file}")));
            }
        }
        Ok(found.take())
    })
}

/// Without an `opening`, it unpins.
pub fn change(target: &Target, names: &[NameBuf], opening: Option<u64>) -> anyhow::Result<()> {
    let client = target.client()?;
    let before = client.pins()?.len();
    let objects = opening.map_or(Ok(Vec::new()), |bytes| survey(target, names, bytes))?;
    let (files, chunks) = (objects.len(), objects.iter().map(|it| u64::from(it.1)).sum::<u64>());
    client.pin(names, objects)?;
    if opening.is_some() {
        return target.report(&json!({ "objects": files, "chunks": chunks }), |_| {
            format!("the router is fetching {chunks} chunks of {files} files to pin; `cairn status` shows how far it is")
        });
    }
    let files = before.saturating_sub(client.pins()?.len());
    target.report(&json!({ "unpinned": files }), |_| format!("unpinned {files} files"))
}

pub fn list(target: &Target) -> anyhow::Result<()> {
    let pins = target.client()?.pins()?;
    let rows = Vec::from_iter(
        pins.iter().map(|(object, chunks)| json!({ "object": object, "chunks": chunks })),
    );
    target.report(&json!({ "pins": rows }), |_| {
        output::table([">CHUNKS", "OBJECT"], pins.iter().map(|it| [it.1.to_string(), it.0.clone()]))
    })
}
