//! `faces/create`, `update` and `destroy`.

use std::time::Duration;

use cairn_config::{FaceUri, link_local};
use cairn_tables::link::{Order, Outcome};
use cairn_tables::{FaceId, FaceReport, FaceSpec, Persistency, Remote};
use cairn_wire::MAX_PACKET;

use super::{Faces, Parameters, Response};

pub(super) const LOCAL_FIELDS: u64 = 1;
const RELIABILITY: u64 = 2;
const CONGESTION_MARKING: u64 = 4;

/// In the order of their numbers.
pub(super) const PERSISTENCIES: [Persistency; 3] =
    [Persistency::Persistent, Persistency::OnDemand, Persistency::Permanent];

pub(super) fn flags(spec: &FaceSpec) -> u64 {
    u64::from(spec.local_fields) * LOCAL_FIELDS
        + u64::from(spec.reliability) * RELIABILITY
        + u64::from(spec.congestion_marking) * CONGESTION_MARKING
}

pub(super) fn persistency(spec: &FaceSpec) -> u64 {
    PERSISTENCIES.iter().position(|&known| known == spec.persistency).unwrap_or(0) as u64
}

/// Changes `spec` as asked, or returns the parameters that this face cannot have.
fn apply(spec: &mut FaceSpec, local: bool, asked: &Parameters) -> Result<(), Box<Parameters>> {
    let mut refused = Parameters::default();
    let impossible = [(LOCAL_FIELDS, !local), (RELIABILITY, spec.is_for_group())].into_iter();
    let bits =
        impossible.filter(|&(bit, is)| is && asked.flag(bit) == Some(true)).map(|(bit, _)| bit);
    refused.flags = bits.reduce(|a, b| a | b);
    refused.mask = refused.flags;
    spec.local_fields = asked.flag(LOCAL_FIELDS).unwrap_or(spec.local_fields);
    spec.reliability = asked.flag(RELIABILITY).unwrap_or(spec.reliability);
    spec.congestion_marking = asked.flag(CONGESTION_MARKING).unwrap_or(spec.congestion_marking);
    spec.marking.interval =
        asked.marking_interval.map_or(spec.marking.interval, Duration::from_nanos);
    spec.marking.threshold =
        asked.marking_threshold.map_or(spec.marking.threshold, |bytes| bytes as usize);
    if let Some(number) = asked.persistency {
        let dialled = !spec.websocket
            && spec.interface.is_none()
            && matches!(spec.remote, Remote::Ethernet { .. } | Remote::Udp(_) | Remote::Tcp(_));
        match PERSISTENCIES.get(number as usize) {
            Some(&new) if dialled || new == spec.persistency => spec.persistency = new,
            _ => refused.persistency = Some(number),
        }
    }
    match asked.mtu.map(|mtu| mtu.min(MAX_PACKET as u64) as usize) {
        Some(mtu)
            if mtu >= FaceSpec::MIN_MTU
                && matches!(spec.remote, Remote::Ethernet { .. } | Remote::Udp(_)) =>
        {
            spec.mtu = Some(mtu);
        }
        _ => refused.mtu = asked.mtu,
    }
    match asked.shaping {
        Some(shaping) if shaping.suits(&spec.remote) && shaping.check().is_ok() => {
            spec.shaping = shaping
        }
        _ => refused.shaping = asked.shaping,
    }
    if refused == Parameters::default() { Ok(()) } else { Err(refused.into()) }
}

/// NFD takes only canonical URIs, so no host name is ever looked up here.
fn remote(uri: &str, local_uri: Option<&str>) -> Result<Remote, Response> {
    let (scheme, rest) =
        uri.split_once("://").ok_or_else(|| Response::refusal(400, "the URI is malformed"))?;
    let not_canonical = || Response::refusal(400, "the URI is not canonical");
    let unsupported = |why: &str| Response::refusal(406, why);
    let address = || {
        let address = rest.parse().ok().or_else(|| link_local(rest));
        let address = address
            .filter(|address| address.ip().to_canonical() == address.ip())
            .ok_or_else(not_canonical)?;
        let one_host =
            !address.ip().is_multicast() && !address.ip().is_unspecified() && address.port() != 0;
        local_uri
            .is_none()
            .then_some(())
            .ok_or_else(|| unsupported("only an Ethernet face takes a local URI"))?;
        one_host
            .then_some(address)
            .ok_or_else(|| unsupported("the address is not that of one host"))
    };
    let remote = match scheme {
        "udp4" | "udp6" => Remote::Udp(address()?),
        "tcp4" | "tcp6" => Remote::Tcp(address()?),
        "udp" | "tcp" => return Err(not_canonical()),
        "ether" => {
            let Ok(FaceUri::Ethernet(mac)) = uri.parse() else { return Err(not_canonical()) };
            let interface = local_uri.and_then(|uri| uri.strip_prefix("dev://"));
            let interface = interface
                .ok_or_else(|| unsupported("an Ethernet face needs a local URI like dev://eth1"))?;
            Remote::Ethernet { interface: interface.into(), address: mac.0, vlan: None }
        }
        _ => return Err(unsupported("the protocol is not supported")),
    };
    (remote.to_string() == uri).then_some(remote).ok_or_else(not_canonical)
}

pub(super) fn create(asked: &Parameters) -> Result<Order, Response> {
    let remote = remote(asked.uri.as_deref().unwrap_or_default(), asked.local_uri.as_deref())?;
    let (local, stream) = match remote {
        Remote::Tcp(address) => (address.ip().is_loopback(), true),
        _ => (false, false),
    };
    let mut spec = FaceSpec::new(remote, Persistency::Persistent);
    let asked = Parameters { mtu: asked.mtu.filter(|_| !stream), ..asked.clone() };
    let why = match apply(&mut spec, local, &asked) {
        Ok(()) if spec.persistency != Persistency::OnDemand => return Ok(Order::Create(spec)),
        Err(refused) if refused.mtu.is_some() => {
            format!("the MTU must be {} or more", FaceSpec::MIN_MTU)
        }
        Err(refused) if refused.flags.is_some() => {
            "a group has no link reliability, and another host no local fields".into()
        }
        _ => "an outgoing face is persistent or permanent".into(),
    };
    Err(Response::refusal(406, why))
}

pub(super) fn update(face: Option<&FaceReport>, asked: &Parameters) -> Result<Order, Response> {
    let face = face.filter(|face| face.id != FaceId::CONTROL);
    let face = face.ok_or_else(|| Response::refusal(404, "there is no such face"))?;
    let mut spec = face.spec.clone();
    match apply(&mut spec, face.local, asked) {
        Ok(()) => Ok(Order::Update(face.id, spec)),
        Err(refused) => Err(Response::refusal(409, "this face cannot have these properties")
            .with_body(Some(refused))),
    }
}

/// The answer to `create`, which has the URIs, or to `update`.
pub(super) fn respond(outcome: Outcome, faces: &Faces, with_uris: bool) -> Response {
    let describe = |id| {
        let face: &FaceReport = faces.get(&id)?;
        Some(Parameters {
            face_id: Some(id.number().get()),
            uri: with_uris.then(|| face.spec.uri()),
            local_uri: with_uris.then(|| face.local_uri.clone()),
            flags: Some(flags(&face.spec)),
            persistency: Some(persistency(&face.spec)),
            marking_interval: Some(face.spec.marking.interval.as_nanos() as u64),
            marking_threshold: Some(face.spec.marking.threshold as u64),
            mtu: Some(face.mtu as u64),
            ..Parameters::default()
        })
    };
    match outcome {
        Outcome::Face(id) => {
            describe(id).map_or_else(|| Response::refusal(404, "the face has ended"), Response::ok)
        }
        Outcome::Exists(id) => Response::refusal(409, "a face to there exists already")
            .with_body(describe(id).map(Box::new)),
        Outcome::Unsupported(why) => Response::refusal(406, why),
        Outcome::Failed(why) => Response::refusal(504, why),
        Outcome::Erased(_) | Outcome::Done => {
            Response::refusal(500, "the data plane answered another order")
        }
    }
}
