//! What commands are told of the router.

use cairn_config::Config;
use cairn_tables::link::{IoMode, PortReport};
use cairn_tables::{Counter, FaceId, FaceReport, Remote, SharedCounters, StoreSettings};

use crate::admin::{
    ControlStatus, FaceStatus, GreedyStatus, RouteStatus, Routes, Status, StoreStatus, WorkerStatus,
};
use crate::ledger::rib::{CAPTURE, CHILD_INHERIT, ORIGIN_FIB};
use crate::ledger::{Ledger, uptime_ms};
use crate::management::Faces;
use crate::placement::Planned;

fn configured(config: &Config, face: FaceId) -> Option<&str> {
    Some(&config.faces.get((face.0 as usize).checked_sub(1)?)?.name)
}

fn face_name(config: &Config, face: &FaceReport) -> String {
    configured(config, face.id).map_or_else(|| face.spec.remote.to_string(), Into::into)
}

fn face_status(
    config: &Config,
    ports: &[PortReport],
    counters: &SharedCounters,
    face: &FaceReport,
) -> FaceStatus {
    let interface = match &face.spec.remote {
        Remote::Ethernet { interface, .. } => Some(interface),
        _ => face.interface.as_ref(),
    };
    let port = ports.iter().find(|port| Some(&port.interface) == interface);
    let otherwise = match face.spec.remote {
        Remote::Ethernet { .. } => "its interface does not exist",
        Remote::Udp(_) => "its route is not through an interface that has XDP",
        _ => "it is a stream",
    };
    let [received, sent] = face.traffic(counters);
    FaceStatus {
        id: face.id.number().get(),
        name: face_name(config, face),
        uri: face.spec.remote.to_string(),
        local_uri: face.local_uri.clone(),
        configured: configured(config, face.id).is_some(),
        persistency: face.spec.persistency,
        mtu: face.mtu,
        up: face.up,
        io: port.map_or(IoMode::Socket, |port| port.io),
        reason: port.map_or(otherwise, |port| &port.reason).into(),
        received,
        sent,
    }
}

pub(crate) fn status(
    config: &Config,
    (dataplane_pid, ports, faces): (u32, &[PortReport], &Faces),
    counters: &SharedCounters,
    store: StoreSettings,
    planned: &Planned,
    (control, greedy): (Option<ControlStatus>, Option<GreedyStatus>),
) -> Status {
    let worker =
        |(index, &cpu)| WorkerStatus { cpu, packets: counters.get(index, Counter::Packets) };
    let faces = faces.values().filter(|face| face.id != FaceId::CONTROL);
    Status {
        name: config.name.clone(),
        dataplane_pid,
        control_pid: std::process::id(),
        workers: config.cpus.value.iter().enumerate().map(worker).collect(),
        faces: faces.map(|face| face_status(config, ports, counters, face)).collect(),
        store: StoreStatus {
            strategy: config.caching.name().into(),
            eviction: cairn_config::eviction_name(config.caching.evicts()).into(),
            capacity: store.capacity as usize,
            admit: store.admit,
            serve: store.serve,
            entries: counters.total(Counter::Stored),
            bytes: counters.total(Counter::StoredBytes),
            pinned: counters.total(Counter::Pinned),
            hits: counters.total(Counter::Hits),
            misses: counters.total(Counter::Misses),
        },
        plan: planned.status(counters.total(Counter::Pinned)),
        control,
        greedy,
        coding: planned.coder.counts(),
        counters: Counter::ALL
            .iter()
            .map(|&counter| (counter.name().into(), counters.total(counter)))
            .collect(),
    }
}

/// The routes that lead to the control process are left out.
pub(crate) fn routes(config: &Config, faces: &Faces, ledger: &Ledger) -> Routes {
    let all = ledger
        .rib
        .entries()
        .flat_map(|(prefix, routes)| routes.iter().map(move |route| (prefix, route)));
    let routes =
        all.filter(|(_, route)| route.face != FaceId::CONTROL).filter_map(|(prefix, route)| {
            Some(RouteStatus {
                prefix: prefix.to_string(),
                face: face_name(config, faces.get(&route.face)?),
                face_id: route.face.number().get(),
                cost: route.cost,
                origin: Some(route.origin).filter(|&origin| origin != ORIGIN_FIB),
                child_inherit: route.flags & CHILD_INHERIT != 0,
                capture: route.flags & CAPTURE != 0,
                expires_ms: route.expires.map(|due| due.saturating_sub(uptime_ms())),
            })
        });
    let strategies = ledger
        .strategies
        .iter()
        .map(|(prefix, named)| (prefix.to_string(), named.name.to_string()));
    Routes { routes: routes.collect(), strategies: strategies.collect() }
}
