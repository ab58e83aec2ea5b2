//! Reading the workers' counters into a [`Status`].

use cairn_config::Config;
use cairn_tables::link::IoMode;
use cairn_tables::{Counter, FaceId, FaceReport, Remote, SharedCounters};

use crate::admin::{FaceStatus, PlanStatus, Status, StoreStatus, WorkerStatus};
use crate::dataplane::Dataplane;

pub(crate) fn status<W>(
    config: &Config,
    dataplane: &Dataplane<W>,
    counters: &SharedCounters,
    plan: Option<PlanStatus>,
) -> Status {
    let face = |report: &FaceReport| {
        let configured = config.faces.get(report.id.0 as usize - 1);
        let port = dataplane.ports.iter().find(|port| {
            matches!(&report.spec.remote, Remote::Ethernet { interface, .. } if *interface == port.interface)
        });
        let ([received, sent], uri) = (counters.traffic(report.id), report.spec.remote.to_string());
        FaceStatus {
            name: configured.map_or(&uri, |face| &face.name).clone(),
            uri,
            local_uri: report.local_uri.clone(),
            configured: configured.is_some(),
            up: report.local_uri.is_some(),
            io: port.map_or(IoMode::Socket, |port| port.io),
            reason: port.map_or("only Ethernet faces use XDP", |port| &port.reason).into(),
            received: received.since(report.inherited[0]),
            sent: sent.since(report.inherited[1]),
        }
    };
    let worker =
        |(index, &cpu)| WorkerStatus { cpu, packets: counters.get(index, Counter::Packets) };
    Status {
        name: config.name.clone(),
        dataplane_pid: dataplane.pid,
        control_pid: std::process::id(),
        workers: config.cpus.value.iter().enumerate().map(worker).collect(),
        faces: dataplane
            .faces
            .values()
            .filter(|face| face.id != FaceId::CONTROL)
            .map(face)
            .collect(),
        store: StoreStatus {
            strategy: config.caching.name().into(),
            capacity: config.store_capacity,
            entries: counters.total(Counter::Stored),
            bytes: counters.total(Counter::StoredBytes),
            pinned: counters.total(Counter::Pinned),
            hits: counters.total(Counter::Hits),
            misses: counters.total(Counter::Misses),
        },
        plan,
        counters: Counter::ALL
            .iter()
            .map(|&counter| (counter.name().into(), counters.total(counter)))
            .collect(),
    }
}
