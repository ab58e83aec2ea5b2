//! `[listen]` and `[xdp]`: where packets come in, and who may have a face.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use cairn_nic::{InterfaceRule, PortOptions};
use cairn_tables::FaceLimits;
use cairn_tables::link::IoMode;
use ipnet::IpNet;
use serde::Deserialize;
use toml::Spanned;

use crate::reader::{Key, Reader, Result};
use crate::uri::{GROUP_PORT, group};

pub(crate) const NFD_GROUPS: [IpAddr; 2] = [
    IpAddr::V4(Ipv4Addr::new(224, 0, 23, 170)),
    IpAddr::V6(Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x1234)),
];
/// They go to the data plane in one message.
const MAX_SUBNETS: usize = 1000;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Listen {
    pub udp: Vec<Spanned<String>>,
    pub tcp: Vec<Spanned<String>>,
    pub websocket: Vec<Spanned<String>>,
    pub ethernet: Vec<Spanned<String>>,
    pub multicast: Vec<Spanned<String>>,
    pub multicast_groups: Option<Vec<Spanned<String>>>,
    pub ad_hoc: bool,
    pub memif: Key<PathBuf>,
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

/// The UDP multicast faces that the router makes by itself.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq)]
pub struct Multicast {
    pub interfaces: Vec<InterfaceRule>,
    pub groups: Vec<SocketAddr>,
    /// It also holds for the multicast faces of `listen.ethernet`.
    pub ad_hoc: bool,
}

pub(crate) fn multicast(read: &Reader<'_>, listen: &Listen) -> Result<Multicast> {
    let interfaces: Vec<InterfaceRule> =
        listen.multicast.iter().map(|it| read.parse(it)).collect::<Result<_>>()?;
    if let Some(first) =
        listen.multicast.first().filter(|_| interfaces.iter().all(InterfaceRule::leaves_out))
    {
        return Err(read.error(first, "this only leaves interfaces out; add \"*\" for all others"));
    }
    let one = |text: &Spanned<String>| {
        let why = format!(
            "`{}` is no multicast group; write one like {}:{GROUP_PORT}",
            text.get_ref(),
            NFD_GROUPS[0]
        );
        group(text.get_ref().trim()).ok_or_else(|| read.error(text, why))
    };
    let mut groups = match &listen.multicast_groups {
        Some(written) => written.iter().map(one).collect::<Result<_>>()?,
        None => Vec::from(NFD_GROUPS.map(|ip| SocketAddr::new(ip, GROUP_PORT))),
    };
    if let Some(first) = listen.multicast.first().filter(|_| groups.is_empty()) {
        return Err(read
            .error(first, "`multicast_groups` is empty; name a group, or leave it out for NFD's"));
    }
    groups.sort();
    groups.dedup();
    Ok(Multicast { interfaces, groups, ad_hoc: listen.ad_hoc })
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
