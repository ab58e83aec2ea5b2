//! The keys of a `[[face]]` that slow its link down.

use cairn_tables::{Remote, Shaping};

use crate::faces::Keys;
use crate::read::{Reader, Result};

pub(crate) fn shaping(read: &Reader<'_>, keys: &Keys, remote: &Remote) -> Result<Shaping> {
    let mut it = Shaping::default();
    it.delay_ms = read.number(&keys.delay_ms, Shaping::MILLISECONDS)?.unwrap_or(it.delay_ms);
    it.loss = read.number(&keys.loss, Shaping::LOSSES)?.unwrap_or(it.loss);
    it.bandwidth_mbps = read.number(&keys.bandwidth_mbps, Shaping::BANDWIDTHS)?;
    it.queue_ms = read.number(&keys.queue_ms, Shaping::MILLISECONDS)?.unwrap_or(it.queue_ms);
    (it.queue, it.cut) = (keys.queue, keys.cut);
    if !it.suits(remote) {
        let message = "a TCP face cannot be shaped or cut; use udp://, or remove those keys";
        return Err(read.error(&keys.uri, message));
    }
    Ok(it)
}
