//! Watching the router itself, and telling what has been seen.

use std::time::Instant;

use cairn_admin::{Answer, ContentsQuery, Status};
use cairn_exchange::inspection::TraceQuery;
use cairn_tables::FaceId;
use cairn_wire::Interest;

use super::Control;
use crate::dataplane::Dataplane;
use crate::face::ControlFace;
use crate::greedy::Greedy;
use crate::health::{self, Health, Patient};
use crate::network::Network;
use crate::report;

impl Control {
    fn health(&mut self) -> (&mut Health, Patient<'_>, &mut ControlFace) {
        let Self { config, dataplane, counters, resolution, reloads, network, .. } = self;
        let (faces, supervisor, network) = (&dataplane.faces, &reloads.status, network.as_ref());
        let patient = Patient { config, faces, counters, resolution, supervisor, network };
        (&mut self.health, patient, &mut self.face)
    }

    /// Takes in all that the workers have counted and sampled so far.
    pub(super) fn measure(&mut self) {
        let store = (&self.config, self.state.store.capacity, &*self.counters);
        self.measurement.take_turn(store, self.network.as_ref(), &mut self.traces);
    }

    /// Does what is due, and returns when to call again.
    pub(super) fn inspect(&mut self, now: Instant) -> Instant {
        for face in self.dataplane.oversize.drain(..) {
            self.health.on_oversize(&self.config, &face);
        }
        if self.measurement.next_turn() <= now {
            self.measure();
        }
        let (health, patient, face) = self.health();
        health.drive(&patient, face, now).min(self.measurement.next_turn())
    }

    /// Returns whether the Interest is a probe, a ping or another question about the router.
    pub(super) fn on_question(&mut self, interest: &Interest<'_>, from: FaceId) -> bool {
        let query = interest.name().is_control().then(|| TraceQuery::of(interest.name())).flatten();
        query.is_some().then(|| self.measure());
        let (config, faces) = (&self.config, &self.dataplane.faces);
        let Some(from) = faces.get(&from) else { return false };
        let Some(query) = query else {
            let savings = || self.measurement.savings().recent;
            return self.health.on_interest(
                (config, &self.counters),
                (interest, from),
                savings,
                &mut self.face,
            );
        };
        self.traces.on_query((config, faces), (query, interest, from), &mut self.face);
        true
    }

    pub(super) fn contents(&self, query: ContentsQuery) -> Answer {
        match self.dataplane.list(query) {
            Ok(stream) => Answer::Follows(stream),
            Err(error) => Answer::Busy(format!("the store cannot be listed: {error}")),
        }
    }

    pub(super) fn status(&mut self) -> Status {
        self.measure();
        self.inspect(Instant::now());
        let (health, patient, _) = self.health();
        health.look(&patient, Instant::now());
        let Dataplane { pid, ports, faces, .. } = &self.dataplane;
        let mut status = report::status(
            &self.config,
            (*pid, ports, faces, self.ended_faces),
            &self.counters,
            (&self.state, self.overflows, &self.resolution),
            (&self.reloads.status, self.started_ms),
            &self.planned,
            (
                self.network.as_ref().map(Network::status),
                self.greedy.as_ref().and_then(Greedy::status),
            ),
        );
        let is_silent =
            |id| FaceId::from_number(id).is_some_and(|id| self.health.silent.contains(&id));
        for face in status.faces.iter_mut().filter(|face| is_silent(face.id)) {
            (face.up, face.down_reason) = (false, Some(health::silence()));
        }
        status.faults.clone_from(&self.health.faults);
        (status.savings, status.prefixes) =
            (self.measurement.savings(), self.measurement.busiest());
        status
    }
}
