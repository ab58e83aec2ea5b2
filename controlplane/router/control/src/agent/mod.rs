//! The control process's loop.

mod commands;
mod inspection;
mod moves;
mod packets;
mod reload;

use std::convert::Infallible;
use std::fs::File;
use std::io;
use std::net::TcpListener;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixListener;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use cairn_config::Config;
use cairn_exchange::inspection::TraceQuery;
use cairn_tables::link::{Channel, ControlEnd};
use cairn_tables::{
    Counts, FaceEvent, FaceId, FaceReport, NameHasher, SharedCounters, Sketch, Snapshot,
    TableError, members_snapshot,
};
use cairn_wire::{MAX_FRAME, NameBuf};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use self::commands::{Continuation, Waiter};
use self::moves::Moves;
use self::reload::Reloads;
use crate::dataplane::{Dataplane, Event};
use crate::demand::Demand;
use crate::face::ControlFace;
use crate::greedy::Greedy;
use crate::health::Health;
use crate::management::{self, Management, Router};
use crate::measurement::Measurement;
use crate::network::{Host, Network};
use crate::placement::Planned;
use crate::readvertise::Readvertising;
use crate::resolution::Resolution;
use crate::server::Server;
use crate::state::ManagementState;
use crate::supervision::{ControlRequest, Notice};
use crate::trace::Traces;
use cairn_admin::{Overflows, SupervisorStatus};

/// No more packets than this are read before the other sockets have a turn.
const PACKETS: usize = 256;
const RETRY: Duration = Duration::from_millis(500);

/// All that a control process is made from. Its working folder must be the state folder, to
/// which it may have no other way once it has given up its privileges.
#[derive(Debug)]
pub struct Agent {
    /// The router's settings.
    pub config: Config,
    /// The data plane's hash.
    pub hasher: NameHasher,
    /// Carries tables and reports.
    pub link: ControlEnd,
    /// Carries the packets of [`FaceId::CONTROL`].
    pub face: OwnedFd,
    /// Where commands come in.
    pub admin: UnixListener,
    /// Where Prometheus does, if the config has `[metrics]`.
    pub metrics: Option<TcpListener>,
    /// The way to the supervisor, and what that has seen so far.
    pub supervisor: (Channel<ControlRequest, Notice>, SupervisorStatus),
    /// The workers' counters.
    pub counters: Arc<SharedCounters>,
    /// Their counts of requests, if the config asks for any.
    pub sketch: Option<Arc<Sketch>>,
    /// Two files, empty at first, that each control process leaves to the next.
    pub journal: [File; 2],
    /// The user and the group that started the router.
    pub owner: (u32, u32),
    /// When they did.
    pub started: SystemTime,
}

struct Control {
    config: Config,
    hasher: NameHasher,
    counters: Arc<SharedCounters>,
    owner: (u32, u32),
    started_ms: u64,
    dataplane: Dataplane<Waiter, Continuation>,
    face: ControlFace,
    admin: Server,
    reloads: Reloads,
    resolution: Resolution,
    moves: Moves,
    state: ManagementState,
    management: Management,
    readvertising: Option<Readvertising>,
    overflows: Overflows,
    planned: Planned,
    demand: Option<Demand>,
    network: Option<Network>,
    greedy: Option<Greedy>,
    health: Health,
    measurement: Measurement,
    traces: Traces,
    /// The coded chunks that have gone, for the answer to the command that erases.
    erased_coded: u64,
    ended_faces: [Counts; 2],
    /// The data plane may have no tables at all.
    bare: bool,
    /// The one that was last described.
    known_pid: u32,
    /// When to try again, after tables could not be published.
    retry: Option<Instant>,
}

impl Agent {
    /// Runs for as long as the process does.
    pub fn run(self) -> io::Result<Infallible> {
        let Self {
            mut config, hasher, link, face, counters, sketch, journal, owner, started, ..
        } = self;
        crate::state_dir::follow(&config.state_dir.value);
        let since_1970 =
            |time: SystemTime| time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let seed = since_1970(SystemTime::now()).as_nanos() as u64;
        let (mut dataplane, admin) = (Dataplane::new(link, seed)?, Server::start(self.admin)?);
        if let Some((listener, metrics)) = self.metrics.zip(config.metrics.as_ref()) {
            admin.serve_metrics(listener, metrics.max_faces)?;
        }
        // After a reload, only the data plane knows which identifier each configured face has.
        dataplane.await_description()?;
        reload::bind(&mut config, &dataplane.faces);
        let planned = Planned::load(&config, seed);
        let mut control = Control {
            state: ManagementState::open(&config, hasher, own_routes(&config, &planned), journal)?,
            known_pid: dataplane.pid,
            retry: None,
            dataplane,
            face: ControlFace::new(face, seed),
            admin,
            reloads: Reloads::new(self.supervisor.0, self.supervisor.1),
            resolution: Resolution::new()?,
            moves: Moves::default(),
            management: Management::default(),
            readvertising: Readvertising::new(&config),
            overflows: Overflows::default(),
            started_ms: since_1970(started).as_millis() as u64,
            demand: Demand::new(&config, sketch, hasher),
            network: Network::new(&config, seed),
            greedy: Greedy::new(&config, hasher, seed),
            health: Health::new(seed),
            measurement: Measurement::new(&counters),
            traces: Traces::default(),
            erased_coded: 0,
            ended_faces: Default::default(),
            bare: true,
            config,
            hasher,
            counters,
            owner,
            planned,
        };
        let restarts = control.reloads.status.restarts;
        let has_new_config = std::mem::replace(&mut control.state.restarts, restarts) != restarts;
        if has_new_config {
            let Control { config, state, planned, .. } = &mut control;
            state.set_routes(config, own_routes(config, planned));
            state.carry_on(config)?;
        }
        let lacks_address = control.dataplane.faces.values().any(|it| it.spec.is_unresolved());
        if !control.state.has_served() || (has_new_config && lacks_address) {
            control.begin_first_lookups();
        }
        control.on_event(Event::Described)?;
        loop {
            control.turn()?;
        }
    }
}

/// The prefixes that the control process uses.
fn own_routes(config: &Config, planned: &Planned) -> impl Iterator<Item = (NameBuf, FaceId)> {
    let own = management::prefixes(config)
        .chain(Network::prefixes(config))
        .chain(Readvertising::prefixes(config))
        .chain(Health::prefixes(config))
        .chain([TraceQuery::prefix()]);
    let own = own.chain(Greedy::prefixes(config)).map(|prefix| (prefix, FaceId::CONTROL));
    own.chain(planned.neighbours.routes())
}

impl Control {
    fn split(&mut self) -> (&mut Management, Router<'_>) {
        let Self { config, state, dataplane, counters, face, owner, started_ms, .. } = self;
        let (faces, owner, started_ms) = (&dataplane.faces, *owner, *started_ms);
        let (overflows, planned_chunks) = (&mut self.overflows, self.planned.chunks());
        (
            &mut self.management,
            Router {
                config,
                state,
                faces,
                counters,
                face,
                overflows,
                planned_chunks,
                owner,
                started_ms,
            },
        )
    }

    fn network(&mut self) -> Option<(&mut Network, Host<'_>)> {
        let Self { config, state, dataplane, counters, face, planned, demand, greedy, .. } = self;
        let faces = &dataplane.faces;
        let (measurement, faults, life) =
            (&mut self.measurement, &self.health.faults, dataplane.pid);
        let host = Host {
            config,
            state,
            faces,
            counters,
            face,
            planned,
            demand,
            greedy,
            measurement,
            faults,
            life,
        };
        Some((self.network.as_mut()?, host))
    }

    fn turn(&mut self) -> io::Result<()> {
        while let Some(event) = self.dataplane.next_event()? {
            self.on_event(event)?;
        }
        let mut watched = 1;
        let mut limit = None;
        if self.dataplane.is_described() {
            (watched, limit) = (5, self.work()?);
        }
        let mut sockets = [
            PollFd::new(&self.dataplane, PollFlags::IN),
            PollFd::new(&self.face, PollFlags::IN),
            PollFd::new(&self.admin, PollFlags::IN),
            PollFd::new(&self.reloads.link, PollFlags::IN),
            PollFd::new(&self.resolution.resolver, PollFlags::IN),
        ];
        _ = poll(
            &mut sockets[..watched],
            limit.and_then(|limit| Timespec::try_from(limit).ok()).as_ref(),
        );
        Ok(())
    }

    /// Returns how long there is nothing to do, unless something comes.
    fn work(&mut self) -> io::Result<Option<Duration>> {
        self.hear_supervisor()?;
        for (command, caller) in self.admin.commands() {
            self.on_command(command, caller)?;
        }
        let mut buffer = [0; MAX_FRAME];
        for _ in 0..PACKETS {
            let Some(frame) = self.face.receive(&mut buffer) else { break };
            self.on_frame(frame)?;
        }
        let (expiry, now) = (self.state.expire()?.map(Duration::from_millis), Instant::now());
        self.resolution.take_answers();
        let due = [
            self.drive_trial(now)?,
            self.drive_moves(now)?,
            self.demand.as_mut().map(|demand| demand.drive(now)),
            self.network().and_then(|(network, mut host)| network.drive(&mut host, now)),
            self.drive_mobility(now),
            Some(self.inspect(now)),
            self.end_retired_faces(now),
            self.planned.drive(&mut self.face, now),
            self.management.expire(&self.face, now),
            self.readvertising.as_mut().and_then(|it| {
                it.drive(
                    &self.config,
                    (&self.state.rib, &self.dataplane.faces),
                    &mut self.face,
                    now,
                )
            }),
        ];
        for (stem, is_whole) in self.planned.take_outdated() {
            self.erase(&stem, Continuation::Outdated(is_whole));
        }
        for stem in self.planned.take_retired() {
            self.dataplane.unpin(stem.to_string(), Continuation::Retired);
        }
        let changed = self.bare
            || self.state.rib.is_stale()
            || self.state.settings_are_stale
            || self.planned.stale
            || self.greedy.as_ref().is_some_and(Greedy::is_stale);
        self.retry.take_if(|due| *due <= now);
        if self.dataplane.is_due_a_publication(changed)
            && !self.awaits_addresses()
            && self.retry.is_none()
        {
            let snapshots = self.snapshots().map_err(io::Error::other)?;
            if let Err(error) = self.dataplane.publish(&snapshots) {
                self.on_unpublished(&error.to_string());
            }
        }
        self.dataplane.send_orders()?;
        let now = Instant::now();
        Ok(due.into_iter().flatten().chain(self.retry).map(|due| due - now).chain(expiry).min())
    }

    /// Workers carry on with the tables that they have, until all have been published again.
    fn on_unpublished(&mut self, error: &str) {
        tracing::error!(error, "new tables cannot be published");
        (self.bare, self.state.settings_are_stale, self.planned.stale) = (true, true, true);
        self.greedy.iter_mut().for_each(Greedy::on_unpublished);
        self.retry = Some(Instant::now() + RETRY);
    }

    fn drive_mobility(&mut self, now: Instant) -> Option<Instant> {
        let (mobility_table, faces) =
            (&mut self.greedy.as_mut()?.mobility_table, &self.dataplane.faces);
        let due = mobility_table.drive(
            now,
            |face| faces.get(&face).is_some_and(|it| it.up),
            &mut self.face,
        );
        mobility_table
            .answers
            .drain(..)
            .for_each(|it| self.dataplane.after_publishing(Waiter::Answer(it)));
        due
    }

    fn on_event(&mut self, event: Event<Waiter, Continuation>) -> io::Result<()> {
        match event {
            Event::Described => {
                let (pid, first_pid) = (self.dataplane.pid, self.dataplane.first_pid());
                if std::mem::replace(&mut self.known_pid, pid) != pid
                    || self.state.has_outlived(first_pid)
                {
                    self.on_new_dataplane();
                }
                self.restore_addresses();
                self.retire_faces();
                let faces = &self.dataplane.faces;
                self.state.follow(&self.config, first_pid, |face| faces.contains_key(&face))?;
                self.bare = true;
                self.readvertising.iter_mut().for_each(Readvertising::on_faces);
                self.planned.start_over();
                self.greedy.iter_mut().for_each(|greedy| greedy.on_described(&self.state));
                if let Some((network, mut host)) = self.network() {
                    network.on_described(&mut host);
                }
            }
            Event::Published(waiters, Some(error)) => {
                waiters.into_iter().for_each(|waiter| self.dataplane.after_publishing(waiter));
                self.on_unpublished(&error);
            }
            Event::Published(waiters, None) => {
                self.planned.on_published();
                waiters.into_iter().try_for_each(|waiter| self.resume(waiter))?;
            }
            Event::Done(continuation, outcome) => self.on_done(continuation, outcome)?,
            Event::Face(face, event) => {
                self.log_face(&face, event);
                self.readvertising.iter_mut().for_each(Readvertising::on_faces);
                if event == FaceEvent::Destroyed {
                    let traffic = face.traffic(&self.counters);
                    self.ended_faces = [0, 1].map(|way| self.ended_faces[way] + *traffic[way]);
                    self.measurement.on_face_ended(&face, &self.counters);
                    self.state.forget(face.id)?;
                }
                if let Some((network, host)) = self.network() {
                    network.on_faces(&host);
                }
                let (management, mut router) = self.split();
                management.on_face_event(&mut router, &face, event)?;
            }
        }
        Ok(())
    }

    fn log_face(&self, report: &FaceReport, event: FaceEvent) {
        let (id, uri) = (report.id.number().get(), report.spec.uri());
        let named =
            report.configured.then(|| self.config.faces.iter().find(|it| it.id == report.id));
        match (named.flatten().map(|it| &it.name), event) {
            (Some(face), FaceEvent::Down) => {
                tracing::warn!(face, id, %uri, why = report.failure, "a face is down")
            }
            (Some(face), FaceEvent::Up) => tracing::info!(face, id, %uri, "a face is up"),
            _ => tracing::debug!(id, %uri, ?event, "a face has changed"),
        }
    }

    fn snapshots(&mut self) -> Result<Vec<Snapshot>, TableError> {
        let (bare, mut snapshots) = (std::mem::take(&mut self.bare), Vec::new());
        if bare || self.state.rib.is_stale() {
            snapshots = self.state.rib.snapshots(bare)?;
        }
        if std::mem::take(&mut self.state.settings_are_stale) {
            snapshots.push(self.state.settings_snapshot()?);
        }
        snapshots.extend(self.planned.take_snapshot(self.hasher)?);
        snapshots.extend(self.greedy.as_mut().map_or(Ok(Vec::new()), Greedy::take_snapshots)?);
        if bare {
            snapshots.push(members_snapshot(self.hasher, self.config.members())?);
        }
        Ok(snapshots)
    }
}
