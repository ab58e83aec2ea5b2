//! What commands are told of the router.

use std::collections::HashMap;

use cairn_config::{Config, DiskTier};
use cairn_tables::link::{IoMode, PortReport};
use cairn_tables::{Counter, Counts, FaceId, FaceReport, Remote, SharedCounters};
use rustix::io::Errno;

use crate::management::{Faces, wall_clock_ms};
use crate::placement::Planned;
use crate::resolution::Resolution;
use crate::state::rib::{CAPTURE, CHILD_INHERIT, ORIGIN_FIB};
use crate::state::{ManagementState, uptime_ms};
use cairn_admin::{
    ControlStatus, DiskStatus, FaceStatus, GreedyStatus, Overflows, RouteStatus, Routes, Status,
    StoreStatus, SupervisorStatus, TableStatus, WorkerStatus,
};

/// The names of the configured faces.
pub(crate) type Names<'a> = HashMap<FaceId, &'a str>;

pub(crate) fn names(config: &Config) -> Names<'_> {
    config.faces_by_id().map(|(id, face)| (id, &*face.name)).collect()
}

pub(crate) fn face_name(names: &Names<'_>, face: &FaceReport) -> String {
    names.get(&face.id).map_or_else(|| face.spec.uri(), |&name| name.into())
}

pub(crate) fn down_reason(face: &FaceReport, resolution: &Resolution) -> String {
    match (&face.spec.host, &face.failure, &face.spec.remote) {
        _ if face.spec.shaping.cut => "it is cut".into(),
        (Some(host), ..) if face.spec.is_unresolved() => {
            resolution.failure(host).cloned().unwrap_or_else(|| cairn_config::unanswered(host))
        }
        (_, Some(failure), _) => failure.clone(),
        (.., Remote::Ethernet { interface, .. }) => format!("{interface} is down or gone"),
        _ => "it is connecting".into(),
    }
}

fn face_status(
    names: &Names<'_>,
    ports: &[PortReport],
    counters: &SharedCounters,
    resolution: &Resolution,
    face: &FaceReport,
) -> FaceStatus {
    let interface = match &face.spec.remote {
        Remote::Ethernet { interface, .. } => Some(interface),
        _ => face.interface.as_ref(),
    };
    let port = ports.iter().find(|port| Some(&port.interface) == interface);
    let port = port.filter(|_| face.off_xdp.is_none());
    let otherwise = match (&face.off_xdp, &face.spec.remote) {
        (Some(why), _) => why,
        (_, Remote::Ethernet { .. }) => "its interface does not exist",
        _ if face.spec.interface.is_some() => "it is a UDP group",
        _ if face.spec.memif.is_some() => "it uses shared memory",
        (_, Remote::Udp(_)) => "its route is not through an interface that has XDP",
        _ => "it is a stream",
    };
    let [received, sent] = face.traffic(counters);
    let lookup_error = face.spec.host.as_deref().and_then(|host| resolution.failure(host));
    FaceStatus {
        id: face.id.number().get(),
        name: face_name(names, face),
        uri: face.spec.uri(),
        local_uri: face.local_uri.clone(),
        configured: names.contains_key(&face.id),
        persistency: face.spec.persistency,
        mtu: face.mtu,
        reliability: face.spec.reliability,
        up: face.up,
        down_reason: (!face.up).then(|| down_reason(face, resolution)),
        named_uri: face.spec.host.as_ref().map(ToString::to_string),
        lookup_error: lookup_error.cloned(),
        io: port.map_or(IoMode::Socket, |port| port.io),
        reason: port.map_or(otherwise, |port| &port.reason).into(),
        user: face.user.as_ref().map(|user| user.id),
        pid: face.process.as_ref().map(|it| it.0),
        program: face.process.clone().and_then(|it| it.1),
        received,
        sent,
        non_exhaustive: (),
    }
}

fn disk_status(disk: &DiskTier, counters: &SharedCounters, thread: usize) -> DiskStatus {
    let mut status = DiskStatus::default();
    (status.path, status.max_bytes) = (disk.path.value.display().to_string(), disk.bytes);
    [status.bytes, status.entries, status.hits] =
        [Counter::DiskBytes, Counter::DiskStored, Counter::DiskHits].map(|it| counters.total(it));
    status.pinned = counters.get(thread, Counter::Pinned);
    status.loading = counters.total(Counter::DiskLoading) > 0;
    status.fault = disk_fault(counters);
    status
}

pub(crate) fn disk_fault(counters: &SharedCounters) -> Option<String> {
    match counters.total(Counter::DiskFault) as i32 {
        0 => None,
        code if code == Errno::TIMEDOUT.raw_os_error() => Some("it is too slow".into()),
        code => Some(std::io::Error::from_raw_os_error(code).to_string()),
    }
}

pub(crate) fn status(
    config: &Config,
    (dataplane_pid, ports, faces, ended_faces): (u32, &[PortReport], &Faces, [Counts; 2]),
    counters: &SharedCounters,
    (state, overflows, resolution): (&ManagementState, Overflows, &Resolution),
    (supervisor, started_ms): (&SupervisorStatus, u64),
    planned: &Planned,
    (control, greedy): (Option<ControlStatus>, Option<GreedyStatus>),
) -> Status {
    let of_thread = |index| {
        Counter::ALL.iter().map(move |&it| (String::from(it.name()), counters.get(index, it)))
    };
    // The disk tier's thread comes after the workers and the face manager.
    let disk_thread = config.cpus.value.len() + 1;
    let is_disks = |name: &str| name.starts_with("disk_") && name != Counter::DiskHits.name();
    let mut supervisor = supervisor.clone();
    supervisor.log_lines_dropped += crate::log::dropped();
    let worker = |(index, &cpu)| WorkerStatus {
        cpu,
        packets: counters.get(index, Counter::Packets),
        counters: of_thread(index).filter(|it| !is_disks(&it.0)).collect(),
        non_exhaustive: (),
    };
    let (names, store) = (names(config), state.store);
    let mut faces = Vec::from_iter(faces.values().filter(|face| face.id != FaceId::CONTROL));
    let places = HashMap::<_, _>::from_iter(config.faces.iter().map(|face| face.id).zip(0..));
    faces.sort_by_key(|face| places.get(&face.id).copied().unwrap_or(usize::MAX));
    Status {
        name: config.name.clone(),
        dataplane_pid,
        control_pid: std::process::id(),
        workers: config.cpus.value.iter().enumerate().map(worker).collect(),
        faces: faces
            .iter()
            .map(|face| face_status(&names, ports, counters, resolution, face))
            .collect(),
        ended_faces,
        udp: config.udp.iter().map(|it| it.value).collect(),
        tcp: config.tcp_listeners().map(|it| it.value).collect(),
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
            disk: config.disk.as_ref().map(|disk| disk_status(disk, counters, disk_thread)),
            non_exhaustive: (),
        },
        uptime_s: wall_clock_ms().saturating_sub(started_ms) as f64 / 1e3,
        supervisor,
        tables: TableStatus {
            prefixes: state.rib.prefixes(),
            guest_routes: state.rib.quotas.taken(),
            max_guest_routes: config.access.max_guest_routes,
            max_pending: config.pending_capacity,
            max_faces: counters.face_slots(),
            non_exhaustive: (),
        },
        overflows,
        disk: (config.disk.iter().flat_map(|_| of_thread(disk_thread)))
            .filter(|(name, count)| is_disks(name) || *count > 0)
            .collect(),
        keeper: (of_thread(config.cpus.value.len()).filter(|it| it.0.starts_with("drop_")))
            .collect(),
        plan: planned.status(counters.total(Counter::Pinned)),
        control,
        greedy,
        faults: Vec::new(),
        savings: Default::default(),
        prefixes: Vec::new(),
        coding: planned.coder.counts(),
        counters: Counter::ALL
            .iter()
            .map(|&counter| (counter.name().into(), counters.total(counter)))
            .collect(),
        non_exhaustive: (),
    }
}

/// The routes that lead to the control process are left out.
pub(crate) fn routes(config: &Config, faces: &Faces, state: &ManagementState) -> Routes {
    let names = names(config);
    let all = state
        .rib
        .entries()
        .flat_map(|(prefix, routes)| routes.iter().map(move |route| (prefix, route)));
    let routes =
        all.filter(|(_, route)| route.face != FaceId::CONTROL).filter_map(|(prefix, route)| {
            Some(RouteStatus {
                prefix: prefix.to_string(),
                face: face_name(&names, faces.get(&route.face)?),
                face_id: route.face.number().get(),
                cost: route.cost,
                origin: Some(route.origin).filter(|&origin| origin != ORIGIN_FIB),
                child_inherit: route.flags & CHILD_INHERIT != 0,
                capture: route.flags & CAPTURE != 0,
                expires_ms: route.expires.map(|due| due.saturating_sub(uptime_ms())),
                non_exhaustive: (),
            })
        });
    let strategies =
        state.strategies.iter().map(|(prefix, named)| (prefix.to_string(), named.name.to_string()));
    Routes { routes: routes.collect(), strategies: strategies.collect(), non_exhaustive: () }
}
