//! `[listen]` and `[xdp]`: where packets come in, and who may have a face.

use std::net::IpAddr;
use std::time::Duration;

use cairn_nic::PortOptions;
use cairn_tables::FaceLimits;
use cairn_tables::link::IoMode;
use ipnet::IpNet;
use serde::Deserialize;
use toml::Spanned;

use crate::reader::{Key, Reader, Result};

/// They go to the data plane in one message.
const MAX_SUBNETS: usize = 1000;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Listen {
    pub udp: Vec<Spanned<String>>,
    pub tcp: Vec<Spanned<String>>,
    pub websocket: Vec<Spanned<String>>,
    pub ethernet: Vec<Spanned<String>>,
    pub allow: Option<Vec<Spanned<String>>>,
    pub max_faces: Key<usize>,
    #[serde(default, deserialize_with = "cairn_input::quantity::seconds")]
    pub idle_timeout_s: Key<usize>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Xdp {
    pub interfaces: Vec<Spanned<String>>,
    pub mode: Option<Mode>,
    pub frames: Key<usize>,
    pub busy_poll: bool,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Mode {
    #[serde(alias = "zerocopy")]
    XdpZerocopy,
    #[serde(alias = "native")]
    XdpNative,
    #[serde(alias = "generic")]
    XdpGeneric,
    Socket,
}

pub(crate) fn limits(read: &Reader<'_>, listen: &Listen) -> Result<FaceLimits> {
    let mut limits = FaceLimits::default();
    if let Some(subnets) = &listen.allow {
        if let Some(extra) = subnets.get(MAX_SUBNETS) {
            let message = format!("`allow` takes {MAX_SUBNETS} subnets; merge some");
            return Err(read.error(extra, message));
        }
        limits.allow = Some(subnets.iter().map(|text| subnet(read, text)).collect::<Result<_>>()?);
    }
    let max_faces = read.number(&listen.max_faces, 0..=FaceLimits::MAX_FACES)?;
    limits.max_faces = max_faces.unwrap_or(limits.max_faces);
    if let Some(seconds) = read.number(&listen.idle_timeout_s, 1..=31_536_000)? {
        limits.idle_timeout = Duration::from_secs(seconds as u64);
    }
    Ok(limits)
}

fn subnet(read: &Reader<'_>, text: &Spanned<String>) -> Result<IpNet> {
    let subnet = text.get_ref().trim();
    subnet.parse().or_else(|_| subnet.parse::<IpAddr>().map(IpNet::from)).map_err(|_| {
        read.error(text, format!("`{subnet}` is not a subnet; write one like 192.0.2.0/24"))
    })
}

pub(crate) fn xdp(read: &Reader<'_>, xdp: &Xdp) -> Result<PortOptions> {
    let mut options = PortOptions::default();
    options.fastest = match xdp.mode {
        None | Some(Mode::XdpZerocopy) => IoMode::XdpZerocopy,
        Some(Mode::XdpNative) => IoMode::XdpNative,
        Some(Mode::XdpGeneric) => IoMode::XdpGeneric,
        Some(Mode::Socket) => IoMode::Socket,
    };
    options.busy_poll = xdp.busy_poll;
    if let Some(frames) = read.number(&xdp.frames, 64..=1 << 18)? {
        options.frames = frames.next_power_of_two() as u32;
    }
    Ok(options)
}
