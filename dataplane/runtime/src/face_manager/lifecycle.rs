//! How faces begin, change and end.

use std::collections::{BTreeSet, HashMap};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd};
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::time::{Duration, Instant};

use cairn_tables::link::{Outcome, Reply};
use cairn_tables::{Counter, Descriptors, FaceEvent, FaceId, FaceSpec, Persistency, Remote, User};
use cairn_wire::ethernet::Mac;
use ipnet::IpNet;
use rustix::process::geteuid;
use socket2::Socket;

use super::liveness;
use super::registry::{Record, Registry, State};
use crate::handover::{KeptFaces, Leftover};
use crate::transport::{
    Connection, Control, Ethernet, Origin, Stream, WebSockets, dial, is_connected, memif,
};
use crate::{FaceLimits, kernel};

const FACES_PER_USER: usize = FaceLimits::LOCAL_FACES / 4;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);
const RECONNECT_PAUSE: Duration = Duration::from_secs(1);

impl Registry {
    /// Makes the control process's face, then those that the last data plane has handed on, and
    /// then those of the config. Returns the identifiers of the last.
    pub fn configure(
        &mut self,
        faces: Vec<FaceSpec>,
        kept: Option<KeptFaces>,
    ) -> io::Result<(Vec<FaceId>, Vec<Leftover>)> {
        let mut control = FaceSpec::new(Remote::Control, Persistency::Permanent);
        (control.local_fields, control.congestion_marking) = (true, false);
        self.configure_as(None, control)?;
        let leftovers = kept.map(|kept| self.take_over(kept, &faces)).unwrap_or_default();
        let named = self.reports().filter_map(|it| Some((it.spec.host.clone()?, it.id)));
        let named = HashMap::<_, _>::from_iter(named);
        let ids = faces.into_iter().map(|spec| {
            let by_name = spec.host.as_ref().and_then(|host| named.get(host)).copied();
            self.configure_as(by_name.or_else(|| self.leading_to(&spec)), spec)
        });
        Ok((ids.collect::<io::Result<_>>()?, leftovers))
    }

    /// The face that has the address in `spec`.
    fn leading_to(&self, spec: &FaceSpec) -> Option<FaceId> {
        if spec.interface.is_some() {
            return self.reports().find(|it| it.spec.far_end() == spec.far_end()).map(|it| it.id);
        }
        self.remotes.get(&spec.remote).copied().filter(|_| !spec.is_unresolved())
    }

    /// A face that the far end or management has made keeps its identifier, and what is under way.
    pub(super) fn configure_one(&mut self, spec: FaceSpec) -> io::Result<FaceId> {
        let has_host = |host| self.reports().find(|it| it.spec.host.as_ref() == Some(host));
        let named = spec.host.as_ref().and_then(has_host).map(|report| report.id);
        self.configure_as(named.or_else(|| self.leading_to(&spec)), spec)
    }

    fn configure_as(&mut self, existing: Option<FaceId>, spec: FaceSpec) -> io::Result<FaceId> {
        let id = match existing {
            Some(id) => {
                self.records.entry(id).and_modify(|it| it.report.spec.host = spec.host.clone());
                self.update(id, spec);
                id
            }
            None => {
                let uri = spec.uri();
                self.create(spec, None).map_err(|error| {
                    io::Error::other(format!("cannot make the face {uri}: {error}"))
                })?
            }
        };
        if let Some(record) = self.records.get_mut(&id) {
            record.report.configured = record.report.spec.remote != Remote::Control;
            record.order.take().inspect(|&serial| self.answer(serial, Outcome::Exists(id)));
        }
        self.announce(id, None);
        Ok(id)
    }

    pub(super) fn set_limits(&mut self, allow: Option<Vec<IpNet>>, idle_timeout: Duration) {
        (self.limits.allow, self.limits.idle_timeout) = (allow, idle_timeout);
        let barred = self.records.values().filter(|record| match record.report.spec.remote {
            Remote::Udp(from) | Remote::Tcp(from) => {
                record.unknown_remote && !self.allows(from.ip())
            }
            _ => false,
        });
        Vec::from_iter(barred.map(|it| it.report.id)).into_iter().for_each(|id| self.remove(id));
    }

    fn allows(&self, address: IpAddr) -> bool {
        self.limits.allow.as_ref().is_none_or(|all| all.iter().any(|net| net.contains(&address)))
    }

    pub(super) fn answer(&mut self, serial: u64, outcome: Outcome) {
        self.news.push(Reply::Done { serial, outcome });
    }

    /// Answers once the face is up, or cannot be.
    pub(super) fn order(&mut self, serial: u64, spec: FaceSpec) {
        let refusal = match self.remotes.get(&spec.remote).and_then(|id| self.records.get(id)) {
            Some(record) if record.announced => Outcome::Exists(record.report.id),
            Some(_) => Outcome::Failed("a connection to it is being made already".into()),
            None => match self.create(spec, Some(serial)) {
                Ok(_) => return,
                Err(error) if error.kind() == ErrorKind::Unsupported => {
                    Outcome::Unsupported(error.to_string())
                }
                Err(error) => Outcome::Failed(error.to_string()),
            },
        };
        self.answer(serial, refusal);
    }

    pub(super) fn create(&mut self, spec: FaceSpec, order: Option<u64>) -> io::Result<FaceId> {
        let connection = match spec.remote {
            Remote::Control => Some(Control::connect()),
            Remote::Ethernet { ref interface, .. }
                if order.is_none() && !self.is_running(interface) =>
            {
                None
            }
            Remote::Ethernet { ref interface, address, vlan } => {
                Some(Ethernet::connect(&self.common, interface, Mac(address), vlan)?)
            }
            // An address of a host name that cannot be used only leaves the face down.
            Remote::Udp(_) if spec.host.is_some() || spec.interface.is_some() => None,
            Remote::Udp(remote) => Some(self.udp.connect(remote)?),
            Remote::Tcp(_) => None,
            Remote::Unix { .. } | Remote::Dump => return Err(ErrorKind::Unsupported.into()),
        };
        let id =
            self.add(spec, false).ok_or_else(|| io::Error::other("there are too many faces"))?;
        self.records.entry(id).and_modify(|record| record.order = order);
        match connection {
            Some(connection) => {
                self.settle(id, Ok(connection));
                // An ordered Ethernet face may be on a link that is down.
                self.links.iter_mut().for_each(|links| links.outdated |= order.is_some());
            }
            None => {
                // A configured face is there whether or not it is connected.
                order.is_none().then(|| self.announce(id, None));
                self.redial(id);
            }
        }
        Ok(id)
    }

    pub(super) fn update(&mut self, id: FaceId, mut spec: FaceSpec) {
        let Some(record) = self.records.get_mut(&id) else { return };
        let adopted = record.unknown_remote && spec.persistency != Persistency::OnDemand;
        record.unknown_remote &= !adopted;
        self.unknown_remotes -= usize::from(adopted);
        spec.remote = record.report.spec.remote.clone();
        (spec.host, spec.websocket) =
            (record.report.spec.host.take(), record.report.spec.websocket);
        // A face that was cut from the start has yet to be steered past the kernel.
        self.unsteered.extend(record.report.spec.shaping.cut.then_some(id));
        record.report.spec = spec;
        self.refit(id);
    }

    /// Gives a face that has a host name another address, or none.
    pub(super) fn move_face(&mut self, id: FaceId, to: Option<SocketAddr>) -> Outcome {
        let host = self.records.get(&id).and_then(|record| record.report.spec.host.as_ref());
        let Some(remote) = host.map(|host| host.at(to)) else {
            return Outcome::Failed("the face has ended, or has no host name".into());
        };
        match to.and_then(|_| self.records.get(self.remotes.get(&remote)?)) {
            Some(holder) if holder.report.id == id => return Outcome::Face(id),
            Some(holder) if holder.report.configured => return Outcome::Exists(holder.report.id),
            Some(holder) => {
                let (other, order) = (holder.report.id, holder.order);
                self.remove(other);
                order.inspect(|&serial| self.answer(serial, Outcome::Exists(id)));
            }
            None => {}
        }
        let was_up = self.records.get(&id).is_some_and(|record| record.report.up);
        self.take_down(id, State::Down);
        if let Some(Record { report, .. }) = self.records.get_mut(&id) {
            let old = std::mem::replace(&mut report.spec.remote, remote.clone());
            if self.remotes.get(&old) == Some(&id) {
                self.remotes.remove(&old);
            }
            // A UDP face carries on at once, and so is never seen to be down.
            report.up = was_up && to.is_some() && matches!(remote, Remote::Udp(_));
            (report.failure, report.interface) = (None, None);
            self.remotes.insert(remote, id);
        }
        self.redial(id);
        let is_up = self.records.get(&id).is_some_and(|record| record.report.up);
        self.announce(id, (was_up && !is_up).then_some(FaceEvent::Down));
        Outcome::Face(id)
    }

    /// Adds a face that the other side began, if it may have one.
    fn welcome(&mut self, remote: Remote, address: Option<IpAddr>) -> Option<FaceId> {
        let unknown_remote = !matches!(remote, Remote::Unix { .. } | Remote::Dump);
        let allowed = (!unknown_remote || self.unknown_remotes < self.limits.max_faces)
            && address.is_none_or(|address| self.allows(address));
        let id = allowed
            .then(|| self.add(FaceSpec::new(remote, Persistency::OnDemand), unknown_remote))
            .flatten();
        self.counters[Counter::FaceRefused] += u64::from(id.is_none());
        id
    }

    /// No user can take all local faces, and together they leave some for the router's owner.
    fn has_room_for(&self, user: Option<User>) -> bool {
        let owners = [0, geteuid().as_raw()];
        let Some(user) = user.filter(|user| !owners.contains(&user.id)) else { return true };
        let unprivileged = self.by_user.iter().filter(|(id, _)| !owners.contains(id));
        unprivileged.map(|(_, faces)| faces).sum::<usize>() < 3 * FACES_PER_USER
            && self.by_user.get(&user.id).is_none_or(|&faces| faces < FACES_PER_USER)
    }

    /// The face for a connection that has been accepted, if it may have one.
    fn welcome_connection(
        &mut self,
        socket: &Socket,
        from: Option<SocketAddr>,
        dump: bool,
    ) -> Option<FaceId> {
        let has_descriptors = Descriptors::can_spare(socket, self.common.has_disk);
        if !has_descriptors {
            tracing::warn!(
                "a connection is refused for want of file descriptors; raise `ulimit -n`"
            );
        }
        if !has_descriptors
            || (from.is_none() && !self.has_room_for(kernel::peer_user(socket.as_fd())))
        {
            self.counters[Counter::FaceRefused] += 1;
            return None;
        }
        let local =
            if dump { Remote::Dump } else { Remote::Unix { descriptor: socket.as_raw_fd() } };
        self.welcome(from.map_or(local, Remote::Tcp), from.map(|from| from.ip()))
    }

    pub(super) fn accept_memif(&mut self, client: memif::Client) {
        if self.reports().filter(|it| it.spec.memif.is_some()).count() >= memif::MAX_FACES {
            return self.counters[Counter::FaceRefused] += 1;
        }
        let Some(id) = self.welcome_connection(&client.socket, None, false) else { return };
        self.records.entry(id).and_modify(|record| record.report.spec.memif = Some(client.id));
        self.settle(id, client.connect());
    }

    pub(super) fn accept(
        &mut self,
        socket: Socket,
        from: Option<SocketAddr>,
        dump: bool,
        websockets: Option<&WebSockets>,
    ) {
        let Some(id) = self.welcome_connection(&socket, from, dump) else { return };
        let Some(websockets) = websockets else { return self.settle(id, Stream::connect(socket)) };
        self.records.entry(id).and_modify(|record| record.report.spec.websocket = true);
        let connection = websockets.connect(socket, self.common.has_disk);
        self.counters[Counter::FaceRefused] += u64::from(connection.is_err());
        self.settle(id, connection);
    }

    /// Ends the connections that have the reserve's descriptors, as they do once the limit has been
    /// lowered. The control process tries its publication again.
    pub(super) fn free_reserve(&mut self) {
        let limit = Descriptors::now().limit;
        let reserve = limit.saturating_sub(Descriptors::RESERVE)..limit;
        let is_in_it = |record: &Record| {
            let State::Up(face) = &record.state else { return false };
            face.socket().is_some_and(|socket| reserve.contains(&(socket.as_raw_fd() as usize)))
        };
        for id in
            Vec::from_iter(self.records.values().filter(|it| is_in_it(it)).map(|it| it.report.id))
        {
            tracing::warn!("a connection is ended for want of file descriptors; raise `ulimit -n`");
            self.counters[Counter::FaceRefused] += 1;
            self.fail(id, &io::Error::from_raw_os_error(libc::EMFILE));
        }
    }

    /// The face for a sender that had none when its frame came.
    pub(super) fn admit(&mut self, origin: Origin) -> Option<FaceId> {
        if let Some(&id) = self.origins.get(&origin) {
            return Some(id);
        }
        let (id, connection) = match origin {
            Origin::Udp { socket, remote } if socket < self.udp.listeners => (
                self.welcome(Remote::Udp(remote), Some(remote.ip()))?,
                self.udp.connection(socket, remote),
            ),
            Origin::Ethernet { port, vlan, address } if !address.is_group() => {
                let interface = self.common.ports[port].interface.name.clone();
                let connection = Ethernet::connect(&self.common, &interface, address, vlan);
                (
                    self.welcome(Remote::Ethernet { interface, address: address.0, vlan }, None)?,
                    connection,
                )
            }
            _ => {
                self.counters[Counter::NoFace] += 1;
                return None;
            }
        };
        self.settle(id, connection);
        Some(id)
    }

    pub(super) fn settle(&mut self, id: FaceId, connection: io::Result<Connection>) {
        match connection {
            Ok(connection) => {
                self.records.entry(id).and_modify(|record| record.report.failure = None);
                self.bring_up(id, connection);
            }
            Err(error) => return self.fail(id, &error),
        }
        if let Some(serial) = self.records.get_mut(&id).and_then(|record| record.order.take()) {
            self.answer(serial, Outcome::Face(id));
        }
    }

    fn redial(&mut self, id: FaceId) {
        let Some(spec) = self.records.get(&id).map(|record| &record.report.spec) else { return };
        match spec.remote {
            _ if spec.is_unresolved() || spec.interface.is_some() => {}
            Remote::Tcp(remote) => match dial(remote) {
                Ok(socket) if !Descriptors::can_spare(&socket, self.common.has_disk) => {
                    self.fail(id, &io::Error::from_raw_os_error(libc::EMFILE))
                }
                Ok(socket) => drop(self.take_down(id, State::Connecting(socket))),
                Err(error) => self.fail(id, &error),
            },
            Remote::Udp(remote) => {
                let connection = self.udp.connect(remote);
                self.settle(id, connection);
            }
            _ => {}
        }
    }

    pub(super) fn fail(&mut self, id: FaceId, why: &io::Error) {
        let Some(record) = self.records.get(&id) else { return };
        if let Some(serial) = record.order {
            self.remove(id);
            self.answer(serial, Outcome::Failed(format!("cannot connect: {why}")));
        } else if record.report.spec.persistency != Persistency::Permanent {
            self.remove(id);
        } else {
            let was_up = matches!(self.take_down(id, State::Down), Some(State::Up(_)));
            let failure =
                Some(if was_up { why.to_string() } else { format!("cannot connect: {why}") });
            if let Some(record) =
                self.records.get_mut(&id).filter(|it| it.report.failure != failure)
            {
                record.report.failure = failure;
                self.announce(id, was_up.then_some(FaceEvent::Down));
            }
        }
    }

    pub(super) fn connecting(&self) -> impl Iterator<Item = &Socket> {
        self.connecting.iter().filter_map(|id| match &self.records.get(id)?.state {
            State::Connecting(socket) => Some(socket),
            _ => None,
        })
    }

    pub(super) fn fail_dead_connections(&mut self) {
        let mut dead = Vec::new();
        for (&id, record) in &self.records {
            if let (Remote::Tcp(_), State::Up(face)) = (&record.report.spec.remote, &record.state)
                && let Some(socket) = face.socket()
                && liveness::is_dead(socket)
            {
                // Or the kernel would go on sending what is queued, for minutes after the close.
                _ = socket.set_linger(Some(Duration::ZERO));
                dead.push(id);
            }
        }
        let seconds = liveness::DEAD_AFTER.as_secs();
        for id in dead {
            self.fail(id, &io::Error::other(format!("the peer has not answered for {seconds} s")));
        }
    }

    fn report_oversize(&mut self, id: FaceId) {
        if let Some(Record { report, state: State::Up(face), .. }) = self.records.get_mut(&id)
            && face.signals.oversize.load(Relaxed) > 0
        {
            let len = face.signals.oversize.swap(0, Relaxed);
            report.oversize = Some((report.oversize.map_or(1, |it| it.0 + 1), len));
            self.announce(id, None);
        }
    }

    /// Moves on each of these faces, and of those that are connecting, if it has broken, connected,
    /// fallen silent or waited long enough.
    pub(super) fn tend(&mut self, mut faces: BTreeSet<FaceId>) {
        faces.extend(&self.connecting);
        let now = Instant::now();
        let (mut failed, mut connected, mut rested) = (Vec::new(), Vec::new(), Vec::new());
        for id in faces {
            self.report_oversize(id);
            let Some(record) = self.records.get_mut(&id) else { continue };
            let (age, mut fail) =
                (now - record.since, |why: ErrorKind| failed.push((id, why.into())));
            match &record.state {
                State::Up(face) if face.signals.broken.load(Acquire) => {
                    failed.push((id, io::Error::other("the connection has ended")));
                }
                State::Up(face) if record.report.spec.persistency == Persistency::OnDemand => {
                    if face.origin().is_none() || face.signals.heard.swap(false, Relaxed) {
                        record.since = now;
                    } else if age > self.limits.idle_timeout {
                        fail(ErrorKind::TimedOut);
                    }
                }
                State::Connecting(socket) => match is_connected(socket) {
                    Ok(true) => connected.push(id),
                    Ok(false) if age < CONNECT_TIMEOUT => {}
                    Ok(false) => fail(ErrorKind::TimedOut),
                    Err(error) => failed.push((id, error)),
                },
                State::Down if age >= RECONNECT_PAUSE => rested.push(id),
                _ => {}
            }
        }
        for (id, why) in failed {
            // What has broken it may have come just now.
            self.report_oversize(id);
            self.fail(id, &why);
        }
        rested.into_iter().for_each(|id| self.redial(id));
        for id in connected {
            if let Some(State::Connecting(socket)) = self.take_down(id, State::Down) {
                self.settle(id, Stream::connect(socket));
            }
        }
    }
}
