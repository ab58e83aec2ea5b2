//! `[[face]]` and `[[route]]`.

use std::collections::{HashMap, HashSet};

use cairn_input::unknown;
use cairn_tables::FaceLimits;
use cairn_tables::{
    Discipline, FaceId, FaceSpec, NamedHost, NextHop, Persistency, Remote, Shaping,
};
use cairn_wire::NameBuf;
use serde::{Deserialize, Serialize};
use toml::Spanned;

use crate::reader::{Key, Reader, Result};
use crate::uri::{FaceUri, WrittenUri};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Keys {
    pub name: Key<String>,
    pub uri: Spanned<String>,
    pub interface: Key<String>,
    pub vlan: Key<usize>,
    #[serde(default, deserialize_with = "cairn_input::quantity::bytes")]
    pub mtu: Key<usize>,
    #[serde(default)]
    pub peer: bool,
    pub reliability: Key<bool>,
    pub ad_hoc: Key<bool>,
    #[serde(default)]
    pub routers: Vec<Spanned<String>>,
    pub cost: Key<f64>,
    #[serde(default, deserialize_with = "cairn_input::quantity::milliseconds")]
    pub delay_ms: Key<f64>,
    pub loss: Key<f64>,
    pub bandwidth_mbps: Key<f64>,
    #[serde(default)]
    pub queue: Discipline,
    #[serde(default, deserialize_with = "cairn_input::quantity::milliseconds")]
    pub queue_ms: Key<f64>,
    #[serde(default)]
    pub cut: bool,
}

/// One `[[face]]`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FaceConfig {
    /// What a data plane that starts with this config calls it, until [`crate::Config::bind`].
    pub id: FaceId,
    /// What routes and reports call it.
    pub name: String,
    /// What the data plane makes of it.
    pub spec: FaceSpec,
    /// The routers that hash routing reaches through it.
    pub routers: Vec<String>,
    /// Of its link, or of the way on to the origin behind it.
    pub cost: f64,
}

impl FaceConfig {
    /// The cost of a face that has none in the config.
    pub const USUAL_COST: f64 = 1.0;
}

pub(crate) fn faces(read: &Reader<'_>, list: &[Keys]) -> Result<Vec<FaceConfig>> {
    if let Some(extra) = list.get(FaceLimits::MAX_FACES) {
        return Err(read.error(&extra.uri, "there are too many faces; remove this and the rest"));
    }
    let (mut names, mut remotes, mut routers) = (HashSet::new(), HashMap::new(), HashSet::new());
    let face = |(at, keys): (usize, &Keys)| {
        let (remote, host) = far_end(read, keys)?;
        let mut spec = FaceSpec::new(remote, Persistency::Permanent);
        (spec.host, spec.peer) = (host.map(Box::new), keys.peer);
        if spec.address().is_some_and(|it| it.ip().is_multicast()) {
            let message =
                "a face to a group needs an interface; add a line like interface = \"eth1\"";
            let interface =
                keys.interface.as_ref().ok_or_else(|| read.error(&keys.uri, message))?;
            spec.interface = Some(read.name(interface)?);
        }
        if let Some(key) = keys.ad_hoc.as_ref().filter(|key| *key.get_ref()) {
            if !spec.is_for_group() {
                return Err(read.error(key, "only a face to a group can be ad hoc; remove this"));
            }
            spec.ad_hoc = true;
        }
        spec.mtu = read.number(&keys.mtu, FaceSpec::MIN_MTU..=65535)?;
        spec.shaping = shaping(read, keys, &spec.remote)?;
        if let Some(key) = keys.reliability.as_ref().filter(|key| *key.get_ref()) {
            if spec.is_for_group() {
                return Err(read.error(key, "a face to a group cannot be reliable; remove this"));
            }
            spec.reliability = true;
        }
        let written = keys.name.as_ref().unwrap_or(&keys.uri);
        let name = read.name(written)?;
        if !names.insert(name.clone()) {
            let message = format!("there are two faces called `{name}`; give one another `name`");
            return Err(read.error(written, message));
        }
        if let Some(other) = remotes
            .insert((spec.remote.clone(), spec.host.clone(), spec.interface.clone()), name.clone())
        {
            let message = format!("the face `{other}` leads there already; keep only one");
            return Err(read.error(&keys.uri, message));
        }
        let router = |text| match read.name(text)? {
            _ if !keys.peer => {
                Err(read.error(text, "only a peer leads to routers; add peer = true"))
            }
            name if routers.insert(name.clone()) => Ok(name),
            name => Err(read.error(text, format!("`{name}` is listed twice; keep one way to it"))),
        };
        let routers = keys.routers.iter().map(router).collect::<Result<_>>()?;
        let cost = read.number(&keys.cost, 0.0..=1e9)?.unwrap_or(FaceConfig::USUAL_COST);
        Ok(FaceConfig { id: FaceId::configured(at), name, spec, routers, cost })
    };
    list.iter().enumerate().map(face).collect()
}

/// Gives each listening interface NFD's multicast face, unless it has been written out.
pub(crate) fn add_multicast(faces: &mut Vec<FaceConfig>, interfaces: &[String], ad_hoc: bool) {
    const GROUP: [u8; 6] = [0x01, 0x00, 0x5e, 0x00, 0x17, 0xaa];
    for interface in interfaces {
        let remote = Remote::Ethernet { interface: interface.clone(), address: GROUP, vlan: None };
        let name = format!("{interface}-multicast");
        if faces.iter().all(|face| face.spec.remote != remote && face.name != name) {
            let mut spec = FaceSpec::new(remote, Persistency::Permanent);
            spec.ad_hoc = ad_hoc;
            faces.push(FaceConfig {
                id: FaceId::configured(faces.len()),
                name,
                spec,
                routers: Vec::new(),
                cost: FaceConfig::USUAL_COST,
            });
        }
    }
}

fn far_end(read: &Reader<'_>, keys: &Keys) -> Result<(Remote, Option<NamedHost>)> {
    let (remote, host) = match read.parse(&keys.uri)? {
        WrittenUri::Name(host) => (host.at(None), Some(host)),
        WrittenUri::Address(FaceUri::Udp(address)) | WrittenUri::Group(address) => {
            (Remote::Udp(address), None)
        }
        WrittenUri::Address(FaceUri::Tcp(address)) => (Remote::Tcp(address), None),
        WrittenUri::Address(FaceUri::Ethernet(mac)) => {
            let message =
                "an Ethernet face needs an interface; add a line like interface = \"eth1\"";
            let interface =
                keys.interface.as_ref().ok_or_else(|| read.error(&keys.uri, message))?;
            let vlan = read.number(&keys.vlan, 1..=4094)?.map(|vlan| vlan as u16);
            let interface = read.name(interface)?;
            return Ok((Remote::Ethernet { interface, address: mac.0, vlan }, None));
        }
    };
    match (&keys.interface, &keys.vlan) {
        (Some(key), _) if matches!(remote, Remote::Tcp(_)) => {
            Err(read.error(key, "TCP does not use XDP; remove the interface"))
        }
        (_, Some(key)) => Err(read.error(key, "only an ether:// face has a VLAN; remove it")),
        _ => Ok((remote, host)),
    }
}

/// The keys that slow a link down.
fn shaping(read: &Reader<'_>, keys: &Keys, remote: &Remote) -> Result<Shaping> {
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

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RouteKeys {
    pub prefix: Spanned<String>,
    pub face: Spanned<String>,
    #[serde(default)]
    pub cost: u32,
    #[serde(default)]
    pub child_inherit: bool,
    #[serde(default)]
    pub capture: bool,
}

/// One `[[route]]`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RouteConfig {
    /// The names that it is for.
    pub prefix: NameBuf,
    /// Where they go.
    pub hop: NextHop,
    /// Longer prefixes use it too.
    pub child_inherit: bool,
    /// It shuts out the routes of shorter prefixes.
    pub capture: bool,
}

pub(crate) fn routes(
    read: &Reader<'_>,
    list: &[RouteKeys],
    faces: &[FaceConfig],
) -> Result<Vec<RouteConfig>> {
    let names = faces.iter().map(|face| face.name.as_str());
    let ids: HashMap<_, _> = names.clone().zip(faces.iter().map(|it| it.id)).collect();
    let route = |keys: &RouteKeys| {
        let name = keys.face.get_ref().trim();
        let missing = || read.error(&keys.face, unknown("face", name, names.clone()));
        let hop = NextHop { face: *ids.get(name).ok_or_else(missing)?, cost: keys.cost };
        Ok(RouteConfig {
            prefix: read.prefix(&keys.prefix)?,
            hop,
            child_inherit: keys.child_inherit,
            capture: keys.capture,
        })
    };
    list.iter().map(route).collect()
}
