//! Every face, and what the workers and the control process are shown of it.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::net::UdpSocket;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use cairn_face::Link;
use cairn_tables::link::Reply;
use cairn_tables::{
    Counters, FaceEvent, FaceId, FaceReport, FaceSpec, Publisher, Remote, Snapshot, TableError,
};
use socket2::Socket;

use super::bypass::{Bypasses, Detour};
use super::links::Links;
use crate::FaceLimits;
use crate::dataplane::Common;
use crate::faces::{Face, View};
use crate::port::PortState;
use crate::transport::{Connection, Endpoint, Origin, Udp, UdpSockets};
use crate::worker::Source;

const UNDER_IPSEC: &str = "an IPsec policy may apply to it, which only the kernel can carry out";

pub(super) enum State {
    Up(Box<Face>),
    Connecting(Socket),
    Down,
}

pub(super) struct Record {
    pub report: FaceReport,
    pub state: State,
    /// When the state began, or when the face was last heard from.
    pub since: Instant,
    /// It counts towards `max_faces`.
    pub unknown_remote: bool,
    /// The control process has been told that it exists.
    pub announced: bool,
    /// The order that waits for its first connection.
    pub order: Option<u64>,
    /// An IPsec policy keeps this UDP face from XDP.
    pub under_ipsec: bool,
}

pub(crate) struct Registry {
    pub(super) common: Arc<Common>,
    publisher: Publisher<View>,
    pub(super) limits: FaceLimits,
    pub(super) records: BTreeMap<FaceId, Record>,
    pub(super) remotes: HashMap<Remote, FaceId>,
    pub(super) origins: HashMap<Origin, FaceId>,
    pub(super) unknown_remotes: usize,
    /// The faces in [`State::Connecting`], and how many faces each user has.
    pub(super) connecting: BTreeSet<FaceId>,
    pub(super) by_user: HashMap<u32, usize>,
    /// A slot rests for as long as possible between faces.
    pub(super) unused: VecDeque<FaceId>,
    pub(super) udp: UdpSockets,
    pub(super) bypasses: Option<Bypasses>,
    /// `None` if the router uses no interface.
    pub(super) links: Option<Links>,
    pub(super) ports: Vec<PortState>,
    /// What the control process has not been told yet, and what is old in the workers' table.
    pub(super) news: Vec<Reply>,
    changed: BTreeSet<FaceId>,
    unwatched: Vec<FaceId>,
    pub(super) unsteered: Vec<FaceId>,
    watched_udp: usize,
    pub counters: Counters,
}

impl Registry {
    pub fn new(
        common: Arc<Common>,
        publisher: Publisher<View>,
        udp: Vec<UdpSocket>,
        (links, bypasses): (Option<Links>, Option<Bypasses>),
        limits: FaceLimits,
    ) -> Self {
        Self {
            unused: (0..common.counters.face_slots() as u32).map(FaceId).collect(),
            ports: common.ports.iter().map(|it| PortState::new(it.interface.running)).collect(),
            links,
            common,
            publisher,
            limits,
            records: BTreeMap::new(),
            remotes: HashMap::new(),
            origins: HashMap::new(),
            unknown_remotes: 0,
            connecting: BTreeSet::new(),
            by_user: HashMap::new(),
            udp: UdpSockets { listeners: udp.len(), all: udp.into_iter().map(Arc::new).collect() },
            bypasses,
            news: Vec::new(),
            changed: BTreeSet::new(),
            unwatched: Vec::new(),
            unsteered: Vec::new(),
            watched_udp: 0,
            counters: Counters::default(),
        }
    }

    pub fn reports(&self) -> impl Iterator<Item = &FaceReport> {
        self.records.values().filter(|record| record.announced).map(|record| &record.report)
    }

    /// A face that is down, if a slot is free.
    pub(super) fn add(&mut self, spec: FaceSpec, unknown_remote: bool) -> Option<FaceId> {
        let id = self.unused.pop_front()?;
        // A group has the same address on every interface.
        self.remotes.extend(spec.interface.is_none().then(|| (spec.remote.clone(), id)));
        self.follow_vlan(&spec.remote);
        let report = FaceReport::new(id, spec, self.common.counters.traffic(id));
        let (state, since) = (State::Down, Instant::now());
        let (announced, order, under_ipsec) = (false, None, false);
        self.records.insert(
            id,
            Record { report, state, since, unknown_remote, announced, order, under_ipsec },
        );
        self.unknown_remotes += usize::from(unknown_remote);
        Some(id)
    }

    /// A tagged face that comes or goes may change what its port has to let in.
    fn follow_vlan(&mut self, remote: &Remote) {
        if let (Some(links), Remote::Ethernet { vlan: Some(_), .. }) = (&mut self.links, remote) {
            links.outdated = true;
        }
    }

    /// Tells the control process of a face as it is now. The first time, that is its creation.
    pub(super) fn announce(&mut self, id: FaceId, event: Option<FaceEvent>) {
        let Some(record) =
            self.records.get_mut(&id).filter(|at| at.report.spec.remote != Remote::Dump)
        else {
            return;
        };
        let event = if std::mem::replace(&mut record.announced, true) {
            event
        } else {
            Some(FaceEvent::Created)
        };
        self.news.push(Reply::Face(Box::new(record.report.clone()), event));
    }

    pub(super) fn bring_up(&mut self, id: FaceId, connection: Connection) {
        let Some(record) = self.records.get_mut(&id) else { return };
        let Connection { endpoint, info, mtu, local_uri, user } = connection;
        let report = &mut record.report;
        // Only an application has a user, and its face is brought up once.
        user.iter().for_each(|user| *self.by_user.entry(user.id).or_default() += 1);
        self.connecting.remove(&id);
        (report.local_uri, report.user) = (local_uri, user);
        let socket = endpoint.far_end().descriptor().filter(|_| report.user.is_some());
        report.process = socket.and_then(crate::kernel::peer_process);
        (report.local, report.multi_access) = (info.local, info.multi_access);
        let mut link = Link::new(id, mtu, endpoint.is_stream());
        link.is_udp_group = matches!(endpoint, crate::transport::Endpoint::Multicast(_));
        let face = Face { id, info, link_mtu: mtu, link, endpoint, signals: Arc::default() };
        self.origins.extend(face.origin().map(|origin| (origin, id)));
        (record.state, record.since) = (State::Up(Box::new(face)), Instant::now());
        self.unwatched.push(id);
        self.find_bypass(id);
        self.refit(id);
    }

    /// Makes a face follow its description, and the path to its far end.
    pub(super) fn refit(&mut self, id: FaceId) {
        let mut event = None;
        if let Some(Record { report, state: State::Up(face), under_ipsec, .. }) =
            self.records.get_mut(&id)
        {
            let spec = &report.spec;
            (face.info.peer, face.info.local_fields) =
                (spec.peer, spec.local_fields && face.info.local);
            face.info.ad_hoc = spec.ad_hoc;
            face.link.follow(spec);
            if std::mem::replace(&mut report.up, !spec.shaping.cut) != report.up {
                event = Some(if report.up { FaceEvent::Up } else { FaceEvent::Down });
            }
            // A peer reassembles, so its long packets need not leave the fast path as IP fragments.
            // So does a reliable face's far end, which could not have a lost IP fragment sent again.
            let fast = face
                .bypass()
                .filter(|_| spec.peer || spec.reliability)
                .map(|bypass| bypass.max_payload);
            face.link.mtu = spec.mtu.into_iter().chain(fast).fold(face.link_mtu, usize::min);
            let port = face.endpoint.far_end().port();
            report.interface = port.map(|port| self.common.ports[port].interface.name.clone());
            report.off_xdp = match port {
                Some(port) => self.ports[port].off_xdp.clone(),
                None => under_ipsec.then(|| UNDER_IPSEC.into()),
            };
            report.mtu = face.link.mtu;
            self.changed.insert(id);
        }
        self.announce(id, event);
    }

    /// Returns whether the way to a UDP face's far end has changed.
    pub(super) fn find_bypass(&mut self, id: FaceId) -> bool {
        let (Some(bypasses), Some(Record { state: State::Up(face), under_ipsec, .. })) =
            (&mut self.bypasses, self.records.get_mut(&id))
        else {
            return false;
        };
        let Endpoint::Udp(Udp { socket, remote, bypass }) = &mut face.endpoint else {
            return false;
        };
        let Some(remote) = remote.as_socket() else { return false };
        let resolved = bypasses.resolve(&self.common.ports, &self.udp.all[*socket], remote);
        let was_under_ipsec = std::mem::replace(under_ipsec, resolved == Err(Detour::Ipsec));
        let (found, doubted) = resolved.ok().unzip();
        face.signals.doubted.store(doubted == Some(true), Relaxed);
        let old = std::mem::replace(bypass, found);
        if old.map(|old| (old.port, old.flow)) != found.map(|new| (new.port, new.flow)) {
            old.inspect(|old| bypasses.steer(old, false));
            self.unsteered.push(id);
        }
        self.changed.extend((old != found).then_some(id));
        old != found || was_under_ipsec != *under_ipsec
    }

    /// Puts a face into a state in which it carries nothing, and returns the one that it was in.
    pub(super) fn take_down(&mut self, id: FaceId, state: State) -> Option<State> {
        let record = self.records.get_mut(&id)?;
        (record.report.up, record.since) = (false, Instant::now());
        match state {
            State::Connecting(_) => self.connecting.insert(id),
            _ => self.connecting.remove(&id),
        };
        let old = std::mem::replace(&mut record.state, state);
        if let State::Up(face) = &old {
            face.origin().inspect(|origin| _ = self.origins.remove(origin));
            if let (Some(bypasses), Some(bypass)) = (&mut self.bypasses, face.bypass()) {
                bypasses.steer(bypass, false);
            }
            self.changed.insert(id);
        }
        Some(old)
    }

    pub(super) fn remove(&mut self, id: FaceId) {
        self.take_down(id, State::Down);
        let Some(Record { report, unknown_remote, announced, .. }) = self.records.remove(&id)
        else {
            return;
        };
        if self.remotes.get(&report.spec.remote) == Some(&id) {
            self.remotes.remove(&report.spec.remote);
        }
        self.follow_vlan(&report.spec.remote);
        self.unknown_remotes -= usize::from(unknown_remote);
        if let Some(Entry::Occupied(mut faces)) =
            report.user.as_ref().map(|it| self.by_user.entry(it.id))
        {
            *faces.get_mut() -= 1;
            (*faces.get() == 0).then(|| faces.remove());
        }
        self.unused.push_back(id.successor());
        self.news
            .extend(announced.then(|| Reply::Face(Box::new(report), Some(FaceEvent::Destroyed))));
    }

    /// Shows the workers the faces as they are now, and returns the news for the control process.
    pub fn publish_faces(&mut self) -> Vec<Reply> {
        if !self.changed.is_empty() {
            let View { tables, faces } = self.publisher.current();
            let (tables, mut faces) = (tables.clone(), faces.next(self.udp.all.clone()));
            self.changed.iter().for_each(|&id| faces.remove(id));
            for id in std::mem::take(&mut self.changed) {
                if let Some(Record { state: State::Up(face), report, .. }) = self.records.get(&id)
                    && report.up
                {
                    faces.insert(face, report.spec.remote == Remote::Dump);
                }
            }
            self.publisher.publish(View { tables, faces: faces.into() });
        }
        std::mem::take(&mut self.news)
    }

    pub(super) fn publish_no_faces(&mut self) {
        let tables = self.publisher.current().tables.clone();
        self.publisher.publish(View { tables, faces: Arc::default() });
    }

    pub fn publish_tables(&mut self, snapshots: Vec<Snapshot>) -> Result<(), TableError> {
        let View { tables, faces } = self.publisher.current();
        self.publisher.publish(View { tables: tables.with(snapshots)?, faces: faces.clone() });
        Ok(())
    }

    /// Lets packets come to the workers from whatever has been published since the last call.
    pub fn open_new_faces(&mut self) {
        let faces = &self.publisher.current().faces;
        while let Some(socket) = faces.udp_sockets.get(self.watched_udp)
            && self.common.watch(0, socket, Source::Udp(self.watched_udp)).is_ok()
        {
            self.watched_udp += 1;
        }
        for face in self.unwatched.drain(..).filter_map(|id| faces.get(id)) {
            if self.common.watch_face(face).is_err() {
                face.signals.broken.store(true, Relaxed);
            }
        }
        for bypass in self.unsteered.drain(..).filter_map(|id| faces.get(id)?.bypass()) {
            self.bypasses.iter_mut().for_each(|bypasses| bypasses.steer(bypass, true));
        }
    }
}
