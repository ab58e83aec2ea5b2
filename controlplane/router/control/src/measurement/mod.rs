//! What the store saves and who uses the router, from the workers' counters and samples.

mod prefixes;
mod requests;
mod shadow;

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use cairn_admin::{FaceUsage, PrefixUsage, SavingsStatus, Usage};
use cairn_config::Config;
use cairn_exchange::inspection::Measurements;
use cairn_exchange::{Tallies, Tally};
use cairn_tables::{Counter, FaceId, FaceReport, Sample, SharedCounters};
use cairn_wire::{MAX_PACKET, Name};

use self::prefixes::Prefixes;
use self::requests::Requests;
use self::shadow::Shadow;
use crate::management::Faces;
use crate::network::Network;
use crate::report;
use crate::trace::Traces;

/// How often the workers' rings are emptied.
const TURN: Duration = Duration::from_millis(200);
/// A controller is told of no more turns than this.
const MAX_TURNS: usize = 150;
/// The prefixes in a status, and so in the metrics.
const BUSIEST: usize = 64;
/// Closed faces of further programs count under no program.
const MAX_PROGRAMS: usize = 256;

const COUNTED: [Counter; 8] = [
    Counter::Hits,
    Counter::Misses,
    Counter::ServedClients,
    Counter::ServedPeers,
    Counter::FetchedOrigins,
    Counter::FetchedPeers,
    Counter::Filled,
    Counter::FilledOrigins,
];

pub(crate) struct Measurement {
    began: Instant,
    next_turn: Instant,
    /// [`COUNTED`] at the last turn, and the samples that had been lost.
    counts: [u64; COUNTED.len()],
    lost: u64,
    /// The clients' requests over all data planes.
    client_requests: u64,
    /// The packets that the store has room for.
    capacity: u64,
    tallies: Tallies,
    shadow: Shadow,
    requests: Requests,
    /// The busy turns since the last report.
    timeline: VecDeque<(Instant, [u64; 3])>,
    prefixes: Prefixes,
    /// By user and program.
    ended: BTreeMap<(Option<u32>, Option<String>), FaceUsage>,
}

/// Where bytes are the limit, packets are taken to be like those that are stored.
fn capacity(config: &Config, packets: u32, counters: &SharedCounters) -> u64 {
    let mean = |bytes, count| counters.total(bytes).checked_div(counters.total(count));
    let size = mean(Counter::StoredBytes, Counter::Stored).unwrap_or(MAX_PACKET as u64).max(1);
    let in_memory = config.store_bytes.map_or(u64::MAX, |bytes| bytes as u64 / size);
    let size_on_disk = mean(Counter::DiskBytes, Counter::DiskStored).unwrap_or(size).max(size);
    // What is read from the disk stays there too, so memory adds little to it.
    in_memory
        .min(packets.into())
        .max(config.disk.as_ref().map_or(0, |disk| disk.bytes / size_on_disk))
}

fn usage_of(face: &FaceReport, counters: &SharedCounters) -> FaceUsage {
    let mut usage = FaceUsage::default();
    [usage.received, usage.sent] = face.traffic(counters).map(|it| it.content());
    (usage.user, usage.faces) = (face.user.as_ref().map(|it| it.id), 1);
    usage.program = face.process.clone().and_then(|it| it.1);
    usage
}

impl Measurement {
    pub fn new(counters: &SharedCounters) -> Self {
        let (now, samples) = (Instant::now(), counters.samples());
        samples.touch();
        samples.set_level(0);
        let is_late = counters.total(Counter::Stored) + counters.total(Counter::DiskStored) > 0;
        Self {
            began: now,
            next_turn: now,
            lost: samples.take(|_, _| {}),
            counts: COUNTED.map(|it| counters.total(it)),
            client_requests: 0,
            capacity: 0,
            tallies: Tallies::new(now),
            shadow: Shadow::new(is_late, now),
            requests: Requests::default(),
            timeline: VecDeque::new(),
            prefixes: Prefixes::default(),
            ended: BTreeMap::new(),
        }
    }

    /// A new data plane counts from zero.
    pub fn on_new_dataplane(&mut self) {
        self.counts = Default::default();
    }

    pub fn next_turn(&self) -> Instant {
        self.next_turn
    }

    /// Takes in all that the workers have counted and sampled. The store holds up to `packets`.
    pub fn take_turn(
        &mut self,
        (config, packets, counters): (&Config, u32, &SharedCounters),
        network: Option<&Network>,
        traces: &mut Traces,
    ) {
        let (now, samples) = (Instant::now(), counters.samples());
        let counts = COUNTED.map(|it| counters.total(it));
        let lost = samples.take(|worker, sample| match sample {
            Sample::Usage { last_weight, bytes, is_hit, name } => {
                self.prefixes.add(worker, last_weight, bytes, is_hit, name);
            }
            Sample::Request(request, name) => {
                self.shadow.request(request);
                let origin = || network.and_then(|it| it.origin_of(name)).unwrap_or(&config.name);
                self.requests.add(request, origin, now);
            }
            Sample::Trace { id, event, face } => traces.record(id, event, face),
        });
        let grown: [u64; COUNTED.len()] =
            std::array::from_fn(|at| counts[at].saturating_sub(self.counts[at]));
        // The supervisor zeroes the counters before the next data plane is known here.
        self.counts = std::array::from_fn(|at| self.counts[at] + grown[at]);
        self.client_requests += grown[2];
        self.timeline
            .extend(Some((now, [2, 4, 7].map(|at| grown[at]))).filter(|it| it.1 != [0; 3]));
        self.timeline.drain(..self.timeline.len().saturating_sub(MAX_TURNS));
        let [hits, misses, clients, peers, from_origins, from_peers, fills, _] =
            grown.map(|it| it as f64);
        let (lookups, served, fetched) =
            (hits + misses, clients + peers, from_origins + from_peers);
        let (lru_lookups, lru_hits, lru_variance) = (lookups, served, 0.0);
        let mut tally =
            Tally { hits, lookups, served, fetched, fills, lru_lookups, lru_hits, lru_variance };
        self.capacity = capacity(config, packets, counters);
        self.shadow.end_turn(
            &mut tally,
            lost - std::mem::replace(&mut self.lost, lost),
            self.capacity,
            now,
        );
        samples.set_level(self.shadow.level);
        self.requests.follow(self.shadow.level, now);
        self.tallies.add(tally);
        self.tallies.tick(now);
        self.next_turn = now + TURN;
    }

    pub fn on_face_ended(&mut self, face: &FaceReport, counters: &SharedCounters) {
        let FaceUsage { user, program, received, sent, .. } = usage_of(face, counters);
        let has_room = self.ended.len() < MAX_PROGRAMS;
        let key = Some((user, program)).filter(|it| has_room || self.ended.contains_key(it));
        let key = key.unwrap_or((user, None));
        let sum = self.ended.entry(key.clone()).or_default();
        (sum.user, sum.program) = key;
        (sum.faces, sum.received, sum.sent) =
            (sum.faces + 1, sum.received + received, sum.sent + sent);
    }

    pub fn savings(&self) -> SavingsStatus {
        let (mut status, now) = (SavingsStatus::default(), Instant::now());
        (status.recent, status.total) = (self.tallies.recent(now), self.tallies.all(now));
        status
    }

    pub fn busiest(&self) -> Vec<PrefixUsage> {
        self.prefixes.under(Name::default(), 2, BUSIEST)
    }

    pub fn usage(
        &self,
        (config, faces, counters): (&Config, &Faces, &SharedCounters),
        prefix: Name<'_>,
        depth: usize,
    ) -> Usage {
        let (names, mut usage) = (report::names(config), Usage::default());
        let open = faces.values().filter(|face| face.id != FaceId::CONTROL).map(|face| {
            let mut it = usage_of(face, counters);
            (it.id, it.name) = (Some(face.id.number().get()), report::face_name(&names, face));
            it.pid = face.process.as_ref().map(|it| it.0);
            it
        });
        usage.faces = open.chain(self.ended.values().cloned()).collect();
        usage.faces.sort_by_key(|it| std::cmp::Reverse(it.received.bytes + it.sent.bytes));
        usage.prefixes = self.prefixes.under(prefix, depth, usize::MAX);
        usage.seconds = self.began.elapsed().as_secs_f64();
        usage
    }

    /// For the controller, on a map of so many routers.
    pub fn report(&mut self, routers: usize) -> Measurements {
        let [_, _, clients, peers, from_origins, from_peers, own_fills, origins_fills] =
            self.counts;
        let mut it = Measurements {
            served: [clients, peers],
            fetched: [from_origins, from_peers],
            filled: [own_fills, origins_fills],
            capacity: self.capacity,
            timeline: self
                .timeline
                .drain(..)
                .map(|(at, it)| (at.elapsed().as_millis() as u32, it))
                .collect(),
            ..Measurements::default()
        };
        self.requests.report(&mut it, self.client_requests, routers, Instant::now());
        it
    }
}
