//! Every face, from its beginning to its end.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use cairn_tables::link::Reply;
use cairn_tables::{
    Counter, Counters, FaceId, FaceReport, FaceSpec, Image, Persistency, Publisher, Remote,
    TableError,
};
use cairn_wire::ethernet::Mac;
use socket2::Socket;

use super::connect::{Connection, UdpSockets, dial, is_connected};
use crate::FaceLimits;
use crate::dataplane::Common;
use crate::faces::{Face, FaceTable, Link, Origin, View};
use crate::worker::Source;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);
const RECONNECT_PAUSE: Duration = Duration::from_secs(1);

enum State {
    Up(Face),
    Connecting(Socket),
    Down,
}

struct Record {
    report: FaceReport,
    state: State,
    /// When the state began, or when the face was last heard from.
    since: Instant,
    /// It counts towards `max_faces`.
    stranger: bool,
}

pub(crate) struct Registry {
    common: Arc<Common>,
    publisher: Publisher<View>,
    limits: FaceLimits,
    records: BTreeMap<FaceId, Record>,
    origins: HashMap<Origin, FaceId>,
    strangers: usize,
    /// A slot rests for as long as possible between faces.
    unused: VecDeque<FaceId>,
    udp: UdpSockets,
    /// What the workers and the control process have not been shown yet.
    changes: Vec<Reply>,
    unwatched: Vec<FaceId>,
    watched_udp: usize,
    pub counters: Counters,
}

impl Registry {
    pub fn new(
        common: Arc<Common>,
        publisher: Publisher<View>,
        udp: Vec<UdpSocket>,
        limits: FaceLimits,
        configured: Vec<FaceSpec>,
    ) -> io::Result<Self> {
        let mut this = Self {
            common,
            publisher,
            records: BTreeMap::new(),
            origins: HashMap::new(),
            strangers: 0,
            unused: (0..limits.slots(configured.len()) as u32).map(FaceId).collect(),
            limits,
            udp: UdpSockets { listeners: udp.len(), all: udp.into_iter().map(Arc::new).collect() },
            changes: Vec::new(),
            unwatched: Vec::new(),
            watched_udp: 0,
            counters: Counters::default(),
        };
        for spec in
            [FaceSpec::new(Remote::Control, Persistency::Permanent)].into_iter().chain(configured)
        {
            let remote = spec.remote.to_string();
            let explain =
                |error| io::Error::other(format!("cannot make the face {remote}: {error}"));
            this.create(spec).map_err(explain)?;
        }
        Ok(this)
    }

    pub fn len(&self) -> usize {
        self.records.len()
    }

    pub fn reports(&self) -> impl Iterator<Item = &FaceReport> {
        self.records.values().map(|record| &record.report)
    }

    pub fn connecting(&self) -> impl Iterator<Item = &Socket> {
        self.records.values().filter_map(|record| match &record.state {
            State::Connecting(socket) => Some(socket),
            _ => None,
        })
    }

    /// Makes a face that this side asked for.
    fn create(&mut self, spec: FaceSpec) -> io::Result<FaceId> {
        let connection = match spec.remote {
            Remote::Control => Some(Connection::control()),
            Remote::Ethernet { ref interface, address, vlan } => {
                Some(Connection::ethernet(&self.common, interface, Mac(address), vlan)?)
            }
            Remote::Udp(remote) => {
                let socket = self.udp.choose(remote)?;
                Some(self.udp.connection(socket, remote)?)
            }
            Remote::Tcp(_) => None,
            Remote::Unix { .. } => return Err(io::ErrorKind::Unsupported.into()),
        };
        let id =
            self.add(spec, false).ok_or_else(|| io::Error::other("there are too many faces"))?;
        match connection {
            Some(connection) => self.bring_up(id, connection),
            None => self.redial(id),
        }
        Ok(id)
    }

    fn add(&mut self, spec: FaceSpec, stranger: bool) -> Option<FaceId> {
        let id = self.unused.pop_front()?;
        let inherited = self.common.counters.traffic(id);
        let report = FaceReport { id, spec, local_uri: None, mtu: 0, inherited };
        self.records
            .insert(id, Record { report, state: State::Down, since: Instant::now(), stranger });
        self.strangers += usize::from(stranger);
        Some(id)
    }

    /// Adds a face that the other side began, from `address` or from this host, if it may have one.
    fn welcome(&mut self, remote: Remote, address: Option<IpAddr>) -> Option<FaceId> {
        let allowed = address.is_none_or(|address| {
            let allow = self.limits.allow.as_ref();
            self.strangers < self.limits.max_faces
                && allow.is_none_or(|subnets| subnets.iter().any(|net| net.contains(&address)))
        });
        let spec = FaceSpec::new(remote, Persistency::OnDemand);
        let id = allowed.then(|| self.add(spec, address.is_some())).flatten();
        self.counters[Counter::FaceRefused] += u64::from(id.is_none());
        id
    }

    pub fn accept(&mut self, socket: Socket, from: Option<SocketAddr>) {
        let remote = from.map_or(Remote::Unix { descriptor: socket.as_raw_fd() }, Remote::Tcp);
        if let Some(id) = self.welcome(remote, from.map(|from| from.ip())) {
            self.settle(id, Connection::stream(&self.common, id, socket));
        }
    }

    /// The face for a sender that had none when its frame came.
    pub fn admit(&mut self, origin: Origin) -> Option<FaceId> {
        if let Some(&id) = self.origins.get(&origin) {
            return Some(id);
        }
        match origin {
            Origin::Udp { socket, remote } if socket < self.udp.listeners => {
                let id = self.welcome(Remote::Udp(remote), Some(remote.ip()))?;
                self.settle(id, self.udp.connection(socket, remote));
                Some(id)
            }
            _ => {
                self.counters[Counter::NoFace] += 1;
                None
            }
        }
    }

    fn settle(&mut self, id: FaceId, connection: io::Result<Connection>) {
        match connection {
            Ok(connection) => self.bring_up(id, connection),
            Err(_) => self.fail(id),
        }
    }

    fn bring_up(&mut self, id: FaceId, Connection { link, mut info, mtu, local_uri }: Connection) {
        let Some(Record { report, .. }) = self.records.get_mut(&id) else { return };
        info.peer = report.spec.peer;
        report.mtu = mtu.min(report.spec.mtu.unwrap_or(mtu));
        report.local_uri = Some(local_uri);
        let face = Face { id, info, mtu: report.mtu, link, signals: Arc::default() };
        self.origins.extend(face.origin().map(|origin| (origin, id)));
        self.unwatched.push(id);
        self.enter(id, State::Up(face));
    }

    /// Returns the state that the face was in.
    fn enter(&mut self, id: FaceId, state: State) -> Option<State> {
        let record = self.records.get_mut(&id)?;
        record.report.local_uri.take_if(|_| !matches!(state, State::Up(_)));
        if matches!(state, State::Up(_)) || matches!(record.state, State::Up(_)) {
            self.changes.push(Reply::Face(record.report.clone()));
        }
        record.since = Instant::now();
        Some(std::mem::replace(&mut record.state, state))
    }

    fn redial(&mut self, id: FaceId) {
        let Some(&Remote::Tcp(remote)) = self.records.get(&id).map(|at| &at.report.spec.remote)
        else {
            return;
        };
        match dial(remote) {
            Ok(socket) => drop(self.enter(id, State::Connecting(socket))),
            Err(_) => self.fail(id),
        }
    }

    fn fail(&mut self, id: FaceId) {
        match self.records.get(&id).map(|record| record.report.spec.persistency) {
            Some(Persistency::Permanent) => drop(self.enter(id, State::Down)),
            _ => self.remove(id),
        }
    }

    fn remove(&mut self, id: FaceId) {
        let Some(record) = self.records.remove(&id) else { return };
        if let State::Up(face) = record.state
            && let Some(origin) = face.origin()
        {
            self.origins.remove(&origin);
        }
        self.strangers -= usize::from(record.stranger);
        self.unused.push_back(id.successor());
        self.changes.push(Reply::FaceGone(id));
    }

    /// Moves on each face that has broken, connected, fallen silent or waited long enough.
    pub fn tend(&mut self) {
        let now = Instant::now();
        let (mut failed, mut connected, mut rested) = (Vec::new(), Vec::new(), Vec::new());
        for (&id, record) in &mut self.records {
            let age = now - record.since;
            match &record.state {
                State::Up(face) if face.signals.broken.load(Relaxed) => failed.push(id),
                State::Up(face) if record.report.spec.persistency == Persistency::OnDemand => {
                    if face.origin().is_none() || face.signals.heard.swap(false, Relaxed) {
                        record.since = now;
                    } else if age > self.limits.idle_timeout {
                        failed.push(id);
                    }
                }
                State::Connecting(socket) => match is_connected(socket) {
                    Ok(true) => connected.push(id),
                    Ok(false) if age < CONNECT_TIMEOUT => {}
                    _ => failed.push(id),
                },
                State::Down if age >= RECONNECT_PAUSE => rested.push(id),
                _ => {}
            }
        }
        failed.into_iter().for_each(|id| self.fail(id));
        rested.into_iter().for_each(|id| self.redial(id));
        for id in connected {
            if let Some(State::Connecting(socket)) = self.enter(id, State::Down) {
                self.settle(id, Connection::stream(&self.common, id, socket));
            }
        }
    }

    /// Shows the workers the faces as they are now, and returns what has changed.
    pub fn publish_faces(&mut self) -> Vec<Reply> {
        if !self.changes.is_empty() {
            let up = self.records.values().filter_map(|record| match &record.state {
                State::Up(face) => Some(face),
                _ => None,
            });
            let faces = Arc::new(FaceTable::new(up, self.udp.all.clone()));
            self.publisher.publish(View { tables: self.publisher.current().tables.clone(), faces });
        }
        std::mem::take(&mut self.changes)
    }

    pub fn publish_tables(&mut self, images: Vec<Image>) -> Result<(), TableError> {
        let View { tables, faces } = self.publisher.current();
        self.publisher.publish(View { tables: tables.with(images)?, faces: faces.clone() });
        Ok(())
    }

    /// Has the workers read the sockets that have been published since the last call.
    pub fn watch_new_sockets(&mut self) {
        let faces = &self.publisher.current().faces;
        while let Some(socket) = faces.udp_sockets.get(self.watched_udp)
            && self.common.watch(0, socket, Source::Udp(self.watched_udp)).is_ok()
        {
            self.watched_udp += 1;
        }
        for face in self.unwatched.drain(..).filter_map(|id| faces.get(id)) {
            if let Link::Stream { socket, home } = &face.link
                && self.common.watch(*home, socket, Source::Stream(face.id)).is_err()
            {
                face.signals.broken.store(true, Relaxed);
            }
        }
    }
}
