//! A router's status in Prometheus's text format.

use std::collections::BTreeMap;

use cairn_tables::Counter;

use crate::exposition::Page;
use crate::{FaceStatus, Fault, Overflows, Status};

/// No more faults than this get series of their own.
const MAX_FAULTS: usize = 64;

impl Page {
    fn thread(&mut self, worker: &str, counts: &BTreeMap<String, u64>) {
        for counter in Counter::ALL {
            let Some(&count) = counts.get(counter.name()) else { continue };
            let (name, help, worker) = (counter.name(), counter.meaning(), ("worker", worker));
            match name.strip_prefix("drop_") {
                Some(reason) => self.counter(
                    "drops",
                    "Packets lost, by reason.",
                    &[worker, ("reason", reason)],
                    count,
                ),
                None if counter.is_gauge() => self.measure(name, help, &[worker], count as f64),
                None => self.counter(name, help, &[worker], count),
            }
        }
    }

    fn face(&mut self, face: &FaceStatus) {
        // A configured face keeps its series when a restart gives it another number.
        let (number, io) = (face.id.to_string(), face.io.to_string());
        let label = ("face", if face.configured { &*face.name } else { &number });
        let configured = ("configured", if face.configured { "true" } else { "false" });
        let user = face.user.map(|it| it.to_string()).unwrap_or_default();
        let program = ("program", face.program.as_deref().unwrap_or_default());
        let about = [label, configured, ("uri", &face.uri), ("io", &io), ("user", &user), program];
        self.measure("face_info", "Always 1. The labels describe the face.", &about, 1.0);
        self.measure(
            "face_up",
            "Whether the face is connected. A peer has to be heard, too.",
            &[label, configured],
            face.up.into(),
        );
        for (way, traffic) in [("in", face.received), ("out", face.sent)] {
            let labels = [label, configured, ("direction", way)];
            self.counter("face_bytes", "Bytes, without link headers.", &labels, traffic.bytes);
            let kinds =
                [("interest", traffic.interests), ("data", traffic.data), ("nack", traffic.nacks)];
            for (kind, count) in kinds {
                let labels = [&labels[..], &[("type", kind)]].concat();
                self.counter("face_packets", "Packets that crossed the face.", &labels, count);
            }
        }
    }

    fn router(&mut self, status: &Status) {
        let Status { store, tables, supervisor, .. } = status;
        let about = [
            ("router", &*status.name),
            ("version", env!("CARGO_PKG_VERSION")),
            ("strategy", &store.strategy),
        ];
        self.measure("info", "Always 1. The labels describe the router.", &about, 1.0);
        self.measure("uptime_seconds", "Time since `cairn run` started.", &[], status.uptime_s);
        let restarts = [
            ("dataplane", supervisor.dataplane_restarts),
            ("control", supervisor.control_restarts),
        ];
        for (process, count) in restarts {
            self.counter("restarts", "Processes started again.", &[("process", process)], count);
        }
        for (result, count) in [("ok", supervisor.reloads), ("refused", supervisor.reloads_refused)]
        {
            self.counter("reloads", "Reloads of the config.", &[("result", result)], count);
        }
        for (result, count) in
            [("ok", supervisor.restarts), ("refused", supervisor.restarts_refused)]
        {
            self.counter(
                "requested_restarts",
                "Runs of `cairn restart`.",
                &[("result", result)],
                count,
            );
        }
        self.counter(
            "log_lines_dropped",
            "Lines that the log's reader was too slow for.",
            &[],
            supervisor.log_lines_dropped,
        );
        if let Some(disk) = &store.disk {
            self.gauge(
                "disk_capacity_bytes",
                "The most that the disk tier's files may take.",
                disk.max_bytes,
            );
        }
        let is_current = supervisor.config_error.is_none().into();
        self.gauge("config_ok", "0 if the last reload was refused.", is_current);
        self.gauge("store_capacity", "Packets that the store may hold.", store.capacity as u64);
        self.gauge(
            "pending_capacity",
            "Slots of the PIT, in each worker.",
            tables.max_pending as u64,
        );
        self.gauge("route_prefixes", "Prefixes that have a route.", tables.prefixes as u64);
        self.gauge(
            "guest_routes",
            "Slots that unprivileged clients' routes take.",
            tables.guest_routes as u64,
        );
        self.gauge(
            "guest_route_capacity",
            "Slots for unprivileged clients' routes.",
            tables.max_guest_routes as u64,
        );
        let Overflows { routes, chains, datasets } = status.overflows;
        for (limit, count) in [("routes", routes), ("chains", chains), ("datasets", datasets)] {
            self.counter(
                "overflows",
                "What met a limit of the control process.",
                &[("limit", limit)],
                count,
            );
        }
        self.gauge("faces", "Faces that exist.", status.faces.len() as u64);
        self.gauge("face_capacity", "Faces that can exist.", tables.max_faces as u64);
    }

    fn health(&mut self, status: &Status) {
        for kind in Fault::KINDS {
            let count = status.faults.iter().filter(|it| it.kind == *kind).count() as f64;
            self.measure("faults", "Faults that there are now.", &[("kind", kind)], count);
        }
        status.faults.iter().take(MAX_FAULTS).for_each(|it| self.fault("fault", &[], it));
        self.savings("", &[], &status.savings.recent);
        for it in &status.prefixes {
            let help = "Bytes of Data sent under the busiest prefixes. Above 1,000 packets a second, it is estimated from a sample.";
            for (source, bytes) in [("store", it.hit_bytes), ("upstream", it.bytes - it.hit_bytes)]
            {
                self.counter(
                    "prefix_bytes",
                    help,
                    &[("prefix", &it.prefix), ("source", source)],
                    bytes,
                );
            }
        }
    }

    fn planning(&mut self, status: &Status) {
        if let Some(plan) = &status.plan {
            self.measure(
                "plan_age_seconds",
                "Time since this assignment was installed.",
                &[],
                plan.age_s,
            );
            self.gauge("plan_chunks", "Chunks that the plan pins here.", plan.chunks);
            self.gauge("plan_fetched_chunks", "Planned chunks that have come.", plan.fetched);
            self.gauge(
                "plan_deferred_chunks",
                "Planned chunks that are not fetched until a client asks.",
                plan.deferred,
            );
            self.counter("plan_rejected", "Packets that failed verification.", &[], plan.rejected);
        }
        if let Some(control) = &status.control {
            self.gauge("routers", "Routers within reach, and this one.", control.routers as u64);
            let missing = control.missing.len() as u64;
            self.gauge("routers_missing", "Routers that were known and are out of reach.", missing);
            self.gauge(
                "controller_up",
                "Whether a controller is within reach, and this router does not refuse it.",
                control.controller.into(),
            );
            self.counter(
                "control_refused",
                "Control packets that no trusted key has signed.",
                &[],
                control.refused,
            );
        }
        if let Some(names) = status.greedy.as_ref().map(|it| it.names) {
            self.gauge("trails", "Mobility entries of flat names.", names.trails as u64);
            self.counter("updates_refused", "Updates that were refused.", &[], names.refused);
            self.counter("updates_full", "Updates beyond `greedy.max_names`.", &[], names.full);
        }
    }
}

impl Status {
    /// The page for Prometheus. Beside the configured faces, `max_faces` get series: those that
    /// management made, and then those with the lowest numbers.
    pub fn metrics(&self, max_faces: usize) -> anyhow::Result<String> {
        let mut page = Page::default();
        page.router(self);
        page.planning(self);
        page.health(self);
        for (index, worker) in self.workers.iter().enumerate() {
            page.thread(&index.to_string(), &worker.counters);
        }
        page.thread("keeper", &self.keeper);
        page.thread("disk", &self.disk);
        let (own, mut others): (Vec<_>, Vec<_>) = self.faces.iter().partition(|it| it.configured);
        others.sort_by_key(|it| (it.persistency == cairn_tables::Persistency::OnDemand, it.id));
        let unlisted = others.len().saturating_sub(max_faces) as u64;
        page.gauge("faces_unlisted", "Faces beyond `metrics.max_faces`.", unlisted);
        own.into_iter().chain(others.into_iter().take(max_faces)).for_each(|face| page.face(face));
        Ok(page.finish()?)
    }
}
