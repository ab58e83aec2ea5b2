//! The data plane's main thread. It does all that may allocate or wait, so that workers need not.

mod bypass;
mod ending;
mod groups;
mod kept;
mod lifecycle;
mod links;
pub(crate) mod liveness;
mod outbox;
mod overflows;
mod registry;

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use cairn_engine::Erasure;
use cairn_tables::link::{ControlMessage, DataplaneEnd, Order, Outcome, Reply, Request};
use cairn_tables::{Counter, Counters, Snapshot, TableError};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use socket2::Socket;

pub(crate) use self::bypass::Bypasses;
pub use self::groups::Groups;
pub(crate) use self::links::Links;
use self::outbox::Outbox;
use self::overflows::Overflows;
pub(crate) use self::registry::Registry;
use crate::dataplane::Common;
use crate::handover::{Ending, ToSupervisor};
use crate::listing::Listings;
use crate::message_ring::{Job, MAX_ERASURES, Purpose};
use crate::storage::Disk;
use crate::transport::WebSockets;
use crate::transport::memif::Handshakes;
use crate::worker::Worker;

const TICK: Duration = Duration::from_millis(250);
/// How often each TCP connection is checked for a peer that has gone, and the interfaces for groups.
const LIVENESS_TICK: Duration = Duration::from_secs(1);
/// No more connections than this are accepted from one listener before the others have a turn.
const ACCEPTS: usize = 64;

/// What a listener's clients come for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Service {
    Dump,
    Stream,
    WebSocket,
    Memif,
}

pub(crate) struct FaceManager {
    common: Arc<Common>,
    registry: Registry,
    link: DataplaneEnd,
    supervisor: Option<ToSupervisor>,
    disk: Option<Disk>,
    outbox: Outbox,
    listeners: Vec<(Socket, Service)>,
    /// If there is a listener for them.
    websockets: Option<WebSockets>,
    handshakes: Handshakes,
    groups: Groups,
    erasures: usize,
    listings: Listings,
    /// Accepting fails while descriptors are short, and would then be tried without pause.
    deaf_until: Instant,
    /// Each with its CPU. They wait for the first tables, or they would Nack for want of routes.
    unstarted: Vec<(usize, Worker)>,
    running: Vec<JoinHandle<Worker>>,
}

impl FaceManager {
    pub fn new(
        common: Arc<Common>,
        registry: Registry,
        (link, supervisor): (DataplaneEnd, Option<ToSupervisor>),
        (listeners, groups): (Vec<(Socket, Service)>, Groups),
        unstarted: Vec<(usize, Worker)>,
        disk: Option<Disk>,
    ) -> io::Result<Self> {
        listeners.iter().try_for_each(|it| it.0.set_nonblocking(true))?;
        let has_websockets = listeners.iter().any(|it| it.1 == Service::WebSocket);
        let websockets = has_websockets.then(WebSockets::start).transpose()?;
        let (outbox, deaf_until) = (Outbox::default(), Instant::now());
        Ok(Self {
            common,
            registry,
            link,
            supervisor,
            disk,
            outbox,
            listeners,
            websockets,
            handshakes: Handshakes::default(),
            groups,
            erasures: 0,
            listings: Listings::default(),
            deaf_until,
            unstarted,
            running: Vec::new(),
        })
    }

    pub fn run(mut self) -> io::Result<()> {
        let ending = self.manage();
        match &ending {
            Ok(ending) => self.end(*ending),
            Err(error) if error.kind() == ErrorKind::StaleNetworkFileHandle => {
                self.end(Ending::HandOver)
            }
            Err(_) => {}
        }
        ending.map(drop)
    }

    fn manage(&mut self) -> io::Result<Ending> {
        let common = self.common.clone();
        let message_ring = &common.message_rings[common.face_manager()];
        let (mut overflows, mut next_count) = (Overflows::default(), Instant::now());
        let mut next_liveness = Instant::now();
        self.registry.follow_groups(&self.groups);
        self.describe();
        loop {
            self.serve_control()?;
            if let Some(Ok((ending, _))) = self.supervisor.as_ref().map(ToSupervisor::receive) {
                return Ok(ending);
            }
            self.accept();
            let (mut admitted, mut to_tend) = (Vec::new(), BTreeSet::new());
            message_ring.read(|purpose, [frame, _]| match purpose {
                Purpose::UnknownRemote(origin) => {
                    admitted.extend(self.registry.admit(origin).map(|face| (face, frame.to_vec())));
                }
                Purpose::Broken(face) => _ = to_tend.insert(face),
                _ => {}
            });
            self.follow_erasures();
            if next_liveness <= Instant::now() {
                next_liveness = Instant::now() + LIVENESS_TICK;
                self.registry.fail_dead_connections();
                self.registry.follow_groups(&self.groups);
            }
            // All faces are looked at only so often, however many of them come and go.
            let is_due = next_count <= Instant::now();
            if is_due {
                to_tend.extend(self.registry.records.keys());
            }
            self.registry.tend(to_tend);
            self.registry.follow_kernel()?;
            if is_due {
                next_count = Instant::now() + TICK / 2;
                let udp = self.registry.udp.all.iter().map(AsFd::as_fd);
                let sockets = udp.chain(common.ports.iter().map(|port| port.socket.as_fd()));
                self.registry.counters[Counter::Socket] += overflows.count(sockets);
                self.registry.counters[Counter::Malformed] +=
                    self.websockets.as_ref().map_or(0, WebSockets::take_bad_frames);
            }
            self.commit()?;
            for (face, frame) in admitted {
                common.message_rings[0].post(Purpose::Received(face), [&frame, &[]]);
            }
            common.message_rings[0].wake();
            common
                .counters
                .publish(common.face_manager(), [&self.registry.counters, &Counters::default()]);
            message_ring.sleep(|| self.sleep());
        }
    }

    /// Returns whether the message ring has been signalled.
    fn sleep(&self) -> bool {
        let writable = if self.outbox.is_empty() { PollFlags::empty() } else { PollFlags::OUT };
        let mut watched = vec![
            PollFd::new(&self.common.message_rings[self.common.face_manager()], PollFlags::IN),
            PollFd::new(&self.link, PollFlags::IN | writable),
        ];
        watched.extend(self.supervisor.iter().map(|link| PollFd::new(link, PollFlags::IN)));
        if self.deaf_until <= Instant::now() {
            watched.extend(self.listeners.iter().map(|it| PollFd::new(&it.0, PollFlags::IN)));
        }
        watched.extend(self.handshakes.sockets().map(|socket| PollFd::new(socket, PollFlags::IN)));
        let connecting = self.registry.connecting().map(AsFd::as_fd);
        watched.extend(connecting.map(|socket| PollFd::from_borrowed_fd(socket, PollFlags::OUT)));
        watched.extend(
            self.registry.links.iter().map(|links| PollFd::new(&links.news, PollFlags::IN)),
        );
        let limit = if self.registry.is_behind_kernel() { TICK / 50 } else { TICK };
        _ = poll(&mut watched, Timespec::try_from(limit).ok().as_ref());
        !watched[0].revents().is_empty()
    }

    /// Shows the workers and the control process what has changed, and only then has new faces
    /// read.
    fn commit(&mut self) -> io::Result<()> {
        self.registry.publish_faces().into_iter().for_each(|news| self.outbox.push(news));
        if self.outbox.overflows(self.registry.records.len()) {
            self.outbox = Outbox::default();
            self.describe();
        }
        self.outbox.flush(&self.link)?;
        self.registry.open_new_faces();
        Ok(())
    }

    fn accept(&mut self) {
        for (listener, service) in &self.listeners {
            let websockets = self.websockets.as_ref().filter(|_| *service == Service::WebSocket);
            for _ in 0..ACCEPTS {
                match listener.accept4(libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK) {
                    Ok((socket, _)) if *service == Service::Memif => self.handshakes.begin(socket),
                    Ok((socket, remote)) => {
                        let is_dump = *service == Service::Dump;
                        self.registry.accept(socket, remote.as_socket(), is_dump, websockets)
                    }
                    Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                    Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
                    Err(_) => self.deaf_until = Instant::now() + TICK,
                }
            }
        }
        for client in self.handshakes.advance(self.common.has_disk, &mut self.registry.counters) {
            self.registry.accept_memif(client);
        }
    }

    fn describe(&mut self) {
        self.registry.publish_faces().into_iter().for_each(|news| self.outbox.push(news));
        let ports = self.common.ports.iter().map(|port| port.report.clone()).collect();
        let (pid, faces) = (std::process::id(), self.registry.reports().count());
        self.outbox.push(Reply::Running { pid, ports, faces });
        self.registry
            .reports()
            .for_each(|report| self.outbox.push(Reply::Face(Box::new(report.clone()), None)));
    }

    fn obey(&mut self, serial: u64, order: Order) {
        match order {
            Order::Create(spec) => self.registry.order(serial, spec),
            Order::Configure(spec) => {
                let is_for_group = spec.interface.is_some();
                let made = self.registry.configure_one(spec);
                is_for_group.then(|| self.registry.follow_groups(&self.groups));
                let outcome =
                    made.map_or_else(|why| Outcome::Failed(why.to_string()), Outcome::Face);
                self.registry.answer(serial, outcome);
            }
            Order::Admit { allow, idle_timeout } => {
                let allow = allow.map(|all| all.iter().filter_map(|it| it.parse().ok()).collect());
                self.registry.set_limits(allow, idle_timeout);
                self.registry.answer(serial, Outcome::Done);
            }
            Order::Update(id, spec) => {
                self.registry.update(id, spec);
                self.registry.answer(serial, Outcome::Face(id));
            }
            Order::Destroy(id) => {
                self.registry.remove(id);
                self.registry.answer(serial, Outcome::Face(id));
            }
            Order::Erase { prefix, limit } => {
                self.begin_erasure(serial, prefix.parse().ok().map(|it| Erasure::new(it, limit)));
            }
        }
    }

    fn begin_erasure(&mut self, serial: u64, erasure: Option<Erasure>) {
        match erasure.filter(|_| self.erasures < MAX_ERASURES) {
            Some(erasure) => {
                self.erasures += 1;
                match &self.disk {
                    Some(disk) => disk.tier.begin_erasure(serial, erasure),
                    None => self.common.message_rings[0].pass(Job::Erase(serial, erasure)),
                }
            }
            None => self
                .registry
                .answer(serial, Outcome::Failed("too much is being erased already".into())),
        }
    }

    /// An erasure goes from the disk through each worker, and back to the disk.
    fn follow_erasures(&mut self) {
        let mut ended = Vec::from_iter(self.disk.iter().flat_map(|disk| disk.erased.try_iter()));
        let own = &self.common.message_rings[self.common.face_manager()];
        while let Some(Job::Erase(serial, erasure)) = own.jobs.pop() {
            match &self.disk {
                Some(disk) => disk.tier.finish_erasure(serial, erasure),
                None => ended.push((serial, Ok(erasure.erased()))),
            }
        }
        for (serial, erased) in ended {
            let outcome =
                erased.map_or_else(|why| Outcome::Failed(why.to_string()), Outcome::Erased);
            self.registry.answer(serial, outcome);
            self.erasures -= 1;
        }
    }

    fn serve_control(&mut self) -> io::Result<()> {
        loop {
            match self.link.receive_message() {
                Ok((ControlMessage::Request(request), files)) => self.serve(request, &files)?,
                Ok((ControlMessage::Move { pid, .. } | ControlMessage::Unpin { pid, .. }, _))
                    if pid != std::process::id() => {}
                Ok((ControlMessage::Unpin { serial, prefix, .. }, _)) => {
                    self.begin_erasure(serial, prefix.parse().ok().map(Erasure::of_pins));
                }
                Ok((ControlMessage::List(query), mut files)) => {
                    let store = (&self.common, self.disk.as_ref().map(|it| it.tier.lister()));
                    if let Some(answer) = files.pop() {
                        self.listings.begin(store, query, answer);
                    }
                }
                Ok((ControlMessage::Move { serial, face, to, .. }, _)) => {
                    let outcome = self.registry.move_face(face, to);
                    self.registry.answer(serial, outcome);
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                Err(error) => return Err(error),
            }
        }
    }

    fn serve(&mut self, request: Request, files: &[OwnedFd]) -> io::Result<()> {
        match request {
            Request::Describe => self.describe(),
            Request::Publish { pid, .. } | Request::Order { pid, .. }
                if pid != std::process::id() => {}
            Request::Order { serial, order, .. } => self.obey(serial, order),
            Request::Publish { serial, images: snapshots, .. } => {
                let error = self.publish(snapshots, files).err().map(|error| error.to_string());
                if error.is_none() {
                    for (cpu, worker) in self.unstarted.drain(..) {
                        self.running.push(worker.start(cpu)?);
                    }
                }
                self.outbox.push(Reply::Published { serial, error });
            }
        }
        Ok(())
    }

    fn publish(&mut self, expected: usize, files: &[OwnedFd]) -> Result<(), TableError> {
        if files.len() != expected {
            self.registry.free_reserve();
            return Err(io::Error::other("the data plane is out of file descriptors").into());
        }
        self.registry.publish_tables(files.iter().map(Snapshot::map).collect::<Result<_, _>>()?)?;
        // A new plan has pins to release, also in a worker that has no traffic.
        self.common.message_rings[..self.common.face_manager()]
            .iter()
            .for_each(|message_ring| message_ring.ring());
        Ok(())
    }
}
