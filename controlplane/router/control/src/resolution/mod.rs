//! Keeping each face that has a host name at an address of that host.
//!
//! The data plane knows only the address that a face has now. Lookups are made here, where no
//! packet waits for them and no answer reaches a privileged process.

mod resolver;
mod tracker;

use std::collections::{HashMap, HashSet};
use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use cairn_config::{Config, FaceConfig};
use cairn_tables::{FaceId, FaceReport, NamedHost, Remote, SharedCounters};

use self::resolver::Resolver;
use self::tracker::{Choice, Observation, Tracker};
use crate::management::Faces;

/// How often the faces' counters are looked at.
const TICK: Duration = Duration::from_millis(500);
/// A first lookup that has taken this long is reported as a failure, until it ends.
const OVERDUE: Duration = Duration::from_secs(2);

struct Host {
    tracker: Tracker,
    /// Why its face can have none of its addresses.
    conflict: Option<String>,
    /// The log has told of a failure, and not yet of its end.
    is_logged: bool,
}

impl Host {
    fn new(now: Instant) -> Self {
        Self { tracker: Tracker::new(now), conflict: None, is_logged: false }
    }

    fn failure(&self) -> Option<&String> {
        self.tracker.error.as_ref().or(self.conflict.as_ref())
    }

    fn log(&mut self, face: &str, has_address: bool) {
        match (self.failure(), self.is_logged) {
            (Some(why), false) if has_address => {
                tracing::warn!(face, why, "a face keeps its last address")
            }
            (Some(why), false) => {
                tracing::warn!(face, why, "a face is down for want of an address")
            }
            (None, true) => tracing::info!(face, "the host of a face is found"),
            _ => return,
        }
        self.is_logged = !self.is_logged;
    }
}

/// A face is to have another address, or none.
pub(crate) struct Move {
    pub face: FaceId,
    pub to: Option<SocketAddr>,
    /// The face that leads there now, which is not in the config.
    pub displaced: Option<FaceId>,
}

pub(crate) struct Resolution {
    pub resolver: Resolver,
    hosts: HashMap<NamedHost, Host>,
    next_tick: Instant,
}

/// The faces of a config that have a host name.
pub(crate) fn named(config: &Config) -> impl Iterator<Item = (&FaceConfig, &NamedHost)> {
    config.faces.iter().filter_map(|face| Some((face, face.spec.host.as_deref()?)))
}

fn observation(face: &FaceReport, counters: &SharedCounters) -> Observation {
    let [received, sent] = face.traffic(counters);
    Observation {
        address: face.spec.address(),
        is_up: face.up,
        has_failed: face.failure.is_some(),
        bytes_received: received.bytes,
        interests_sent: if matches!(face.spec.remote, Remote::Udp(_)) { sent.interests } else { 0 },
    }
}

impl Resolution {
    pub fn new() -> io::Result<Self> {
        Ok(Self { resolver: Resolver::new()?, hosts: HashMap::new(), next_tick: Instant::now() })
    }

    /// Has every name in a config looked up now, also those of faces that work.
    pub fn refresh(&mut self, config: &Config, now: Instant) {
        for (_, host) in named(config) {
            let host = self.hosts.entry(host.clone()).or_insert_with(|| Host::new(now));
            host.tracker.refresh = Some(now);
        }
        self.wake();
    }

    /// Whether an answer to [`Self::refresh`] is still to come.
    pub fn is_refreshing(&self) -> bool {
        self.hosts.values().any(|host| host.tracker.awaits_refresh())
    }

    /// Lets working faces stay where they are, after a reload that was refused.
    pub fn cancel_refresh(&mut self) {
        self.hosts.values_mut().for_each(|host| host.tracker.refresh = None);
    }

    /// Forgets the names that a config does not have.
    pub fn retain(&mut self, config: &Config) {
        let kept = HashSet::<_>::from_iter(named(config).map(|(_, host)| host));
        self.hosts.retain(|host, _| kept.contains(host));
    }

    pub fn addresses(&self, host: &NamedHost) -> &[SocketAddr] {
        self.hosts.get(host).map_or(&[], |host| &host.tracker.addresses)
    }

    /// Why the last lookup has given a face no address.
    pub fn failure(&self, host: &NamedHost) -> Option<&String> {
        self.hosts.get(host)?.failure()
    }

    /// Brings the next tick forward.
    pub fn wake(&mut self) {
        self.next_tick = self.next_tick.min(Instant::now());
    }

    /// `None` if no face has a host name.
    pub fn next_tick(&self) -> Option<Instant> {
        Some(self.next_tick).filter(|_| !self.hosts.is_empty())
    }

    pub fn take_answers(&mut self) {
        for answer in self.resolver.answers() {
            if let Some(host) = self.hosts.get_mut(&answer.host) {
                host.tracker.on_answer(answer.asked, answer.addresses);
            }
            self.wake();
        }
    }

    /// If a tick is due, looks at the faces, begins lookups, and returns `true`.
    pub fn tick(&mut self, config: &Config, faces: &Faces, counters: &SharedCounters) -> bool {
        let now = Instant::now();
        if now < self.next_tick {
            return false;
        }
        self.next_tick = now + TICK;
        for (face, name) in named(config) {
            let host = self.hosts.entry(name.clone()).or_insert_with(|| Host::new(now));
            // A face that is cut is down on purpose.
            let report = faces.get(&face.id);
            let report = report.filter(|it| !it.spec.shaping.cut || it.spec.is_unresolved());
            host.tracker.observe(report.map(|it| observation(it, counters)), now);
            if host.tracker.is_first_lookup_older_than(OVERDUE, now) {
                host.tracker.error = Some(cairn_config::unanswered(name));
            }
            report.inspect(|it| host.log(&face.name, !it.spec.is_unresolved()));
        }
        let due = self.hosts.iter_mut().filter(|(_, host)| host.tracker.is_due_a_lookup(now));
        let mut due = Vec::from_iter(due);
        // When the resolver's threads are short, names take turns.
        due.sort_by_key(|(_, host)| host.tracker.asked);
        let begun = due.into_iter().take_while(|(name, _)| self.resolver.ask(name, now));
        begun.for_each(|(_, host)| host.tracker.on_lookup(now));
        true
    }

    /// What follows from the last tick.
    pub fn moves(&mut self, config: &Config, faces: &Faces) -> Vec<Move> {
        if self.hosts.is_empty() {
            return Vec::new();
        }
        let (now, mut moves) = (Instant::now(), Vec::new());
        let remote_of = |face: &FaceConfig| Some(faces.get(&face.id)?.spec.remote.clone());
        let taken = config.faces.iter().filter_map(|it| Some((remote_of(it)?, &it.name)));
        let mut taken = HashMap::<_, _>::from_iter(taken);
        let all = HashMap::<_, _>::from_iter(faces.values().map(|it| (&it.spec.remote, it.id)));
        for (face, name) in named(config) {
            let Some((host, report)) = self.hosts.get_mut(name).zip(faces.get(&face.id)) else {
                continue;
            };
            host.conflict = None;
            match host.tracker.choose(now, |address| !taken.contains_key(&name.at(Some(address)))) {
                Choice::Stay => {}
                Choice::Move(address) => {
                    let (from, to) = (&report.spec.remote, name.at(Some(address)));
                    // A face whose addresses are all dead goes round them for as long as that
                    // lasts.
                    if host.tracker.moves == 0 && !report.spec.is_unresolved() {
                        tracing::info!(face = face.name, %from, %to, "a face tries another address");
                    }
                    let displaced = all.get(&to).copied();
                    moves.push(Move { face: face.id, to: Some(address), displaced });
                    taken.insert(to, &face.name);
                }
                Choice::Taken(address) => {
                    host.conflict = taken.get(&name.at(Some(address))).map(|other| {
                        format!("`{}` is at {address}, where the face `{other}` leads", name.name)
                    });
                    // Two hosts may have swapped addresses, and then the other face needs this one.
                    if !report.spec.is_unresolved() {
                        moves.push(Move { face: face.id, to: None, displaced: None });
                    }
                }
            }
        }
        moves
    }
}
