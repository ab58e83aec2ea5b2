//! The part of each control process that codes, which is the very code of a live router.

use std::time::{Duration, Instant};

use cairn_coding::Coder;
use cairn_exchange::Port;
use cairn_model::RouterId;
use cairn_tables::FaceId;
use cairn_wire::{InterestBuilder, Kind, LpFields, Nonce, Packet};

use super::wires::{Note, Trip};
use crate::job::Job;

#[derive(Default)]
struct Outbox {
    packets: Vec<(LpFields, Vec<u8>)>,
    nonce: u32,
}

impl Port for Outbox {
    fn express(&mut self, interest: InterestBuilder<'_>, _: Option<FaceId>) {
        self.nonce = self.nonce.wrapping_add(1);
        // Consumers count up from zero, and fills down from it.
        self.put(&interest.nonce(Nonce(self.nonce ^ 1 << 31)).build());
    }

    fn put(&mut self, packet: &[u8]) {
        self.packets.push((LpFields::default(), packet.into()));
    }

    fn refuse(&mut self, interest: &[u8]) {
        let mut fields = LpFields::default();
        fields.nack = Some(cairn_wire::NackReason::NoRoute);
        self.packets.push((fields, interest.into()));
    }
}

struct Process {
    coder: Coder,
    due: Option<u64>,
    /// The request in hand, and the longest that any input has taken for it.
    lag: (u32, u64),
}

pub(crate) struct Coders {
    epoch: Instant,
    patience: Duration,
    processes: Vec<Process>,
    outbox: Outbox,
    /// What the coders have sent, the next last. So one input has come before the next is asked
    /// for, as [`crate::losses`] needs.
    pub sent: Vec<Note>,
    /// Counts the consumers' Interests.
    pub request: u32,
}

impl Coders {
    pub fn new(job: &Job<'_>) -> Option<Self> {
        let (epoch, patience) = (Instant::now(), job.fabric.detour_timeout);
        let process = |router| Process::new(job, router);
        let processes = job.scenario.topology().routers().map(process).collect::<Option<_>>()?;
        Some(Self {
            epoch,
            patience,
            processes,
            outbox: Outbox::default(),
            sent: Vec::new(),
            request: 0,
        })
    }

    pub fn restart(&mut self, job: &Job<'_>, router: RouterId) {
        Process::new(job, router).into_iter().for_each(|new| self.processes[router.index()] = new);
    }

    /// When the router's coder next has something to do.
    pub fn due(&self, router: RouterId) -> Option<u64> {
        self.processes[router.index()].due
    }

    pub fn receive(&mut self, Note { router, mut trip, fields, packet }: Note, now: u64) {
        let (it, port) = (&mut self.processes[router.index()], &mut self.outbox);
        let moment = self.epoch + Duration::from_nanos(now);
        if std::mem::take(&mut trip.silent) {
            trip.lag_ns += self.patience.as_nanos() as u64;
        }
        if Kind::of(&fields, &packet) != Kind::Interest {
            trip.lag_ns = trip.lag_ns.max(if it.lag.0 == self.request { it.lag.1 } else { 0 });
            it.lag = (self.request, trip.lag_ns);
        }
        match Packet::parse(&fields, &packet) {
            Ok(Packet::Interest(interest)) if it.coder.on_interest(&interest, moment, port) => {}
            Ok(Packet::Interest(interest)) => port.refuse(interest.wire()),
            Ok(Packet::Data(data)) => {
                it.coder.on_data(&data, moment, port);
                it.coder.on_checked(&data, moment);
            }
            Ok(Packet::Nack(interest, _)) => it.coder.on_nack(interest.name(), moment, port),
            Err(_) => {}
        }
        self.drive(router, trip, now);
    }

    pub fn drive(&mut self, router: RouterId, trip: Trip, now: u64) {
        let it = &mut self.processes[router.index()];
        let due = it.coder.drive(self.epoch + Duration::from_nanos(now), &mut self.outbox);
        it.due = due.map(|due| (due - self.epoch).as_nanos() as u64);
        let packets = self.outbox.packets.drain(..).rev();
        self.sent.extend(packets.map(|(fields, packet)| Note { router, trip, fields, packet }));
    }
}

impl Process {
    fn new(job: &Job<'_>, router: RouterId) -> Option<Self> {
        let mut coder =
            Coder::new(job.fabric.detour_timeout, job.seed ^ (router.index() as u64) << 32);
        coder.set_assignment(&job.coding?.assignments[router.index()].0);
        Some(Self { coder, due: None, lag: (0, 0) })
    }
}
