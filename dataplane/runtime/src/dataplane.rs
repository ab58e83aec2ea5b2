//! Putting the face manager and the workers together.

use std::convert::Infallible;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Release;

use cairn_engine::{EngineConfig, Listing};
use cairn_tables::link::DataplaneEnd;
use cairn_tables::{FaceId, FaceLimits, FaceSpec, Publisher, SharedCounters, Tables};
use crossbeam_queue::ArrayQueue;
use rustix::event::epoll;

use crate::face_manager::{Bypasses, FaceManager, Groups, Links, Registry, Service};
use crate::faces::{Face, View};
use crate::handover::{Delivery, KeptFaces, ToSupervisor};
use crate::message_ring::{MessageRing, Purpose};
use crate::worker::{Source, Worker};
use crate::{Listeners, PortSockets, Storage};

/// Messages that can wait for a worker that others hand packets to, and for any other thread.
const MANY_MESSAGES: usize = 4096;
const FEW_MESSAGES: usize = 512;

/// All that a data plane is made from.
#[derive(Debug)]
pub struct Dataplane {
    /// For the engines. Its number of workers is that of `cpus`.
    pub engine: EngineConfig,
    /// One for each worker.
    pub cpus: Vec<usize>,
    /// The interfaces that faces may use.
    pub ports: Vec<PortSockets>,
    /// Those that it should have too, but that do not exist now.
    pub absent: Vec<String>,
    /// Where new faces come in.
    pub listeners: Listeners,
    /// Which of them are let in.
    pub limits: FaceLimits,
    /// The faces that are there from the start, as [`FaceId::configured`] numbers them.
    pub faces: Vec<FaceSpec>,
    /// Carries tables and reports.
    pub link: DataplaneEnd,
    /// Carries the packets of [`FaceId::CONTROL`].
    pub control_face: OwnedFd,
    /// With room for [`FaceLimits::slots`].
    pub counters: Arc<SharedCounters>,
}

/// What only a data plane under a supervisor has.
#[derive(Debug, Default)]
pub struct Inheritance {
    /// Where its packets are, and those of the last one.
    pub storage: Storage,
    /// Those of the last one, if that has ended in good order.
    pub faces: Option<KeptFaces>,
    /// Where it hands on its own.
    pub supervisor: Option<ToSupervisor>,
    /// More listeners, from [`crate::bind_tcp`].
    pub websocket: Vec<std::net::TcpListener>,
    /// A listener of type `SOCK_SEQPACKET`.
    pub memif: Option<std::os::unix::net::UnixListener>,
    /// Where it joins UDP groups.
    pub groups: Groups,
}

/// What all threads of a data plane share, and none changes.
#[derive(Debug)]
pub(crate) struct Common {
    /// Each worker's, then the face manager's.
    pub message_rings: Vec<MessageRing>,
    /// Each worker's set of ordinary sockets.
    pub polls: Vec<OwnedFd>,
    /// Without their `workers`.
    pub ports: Vec<PortSockets>,
    /// For each port, whether an unknown remote that sends to it gets a face.
    pub listening: Vec<bool>,
    pub control_face: OwnedFd,
    pub counters: Arc<SharedCounters>,
    pub has_disk: bool,
    /// Where a worker gives a listing back.
    pub listed: ArrayQueue<Box<Listing>>,
    /// Workers are to stop after their burst.
    pub is_ending: AtomicBool,
}

impl Common {
    /// The face manager's place among message rings and counters.
    pub fn face_manager(&self) -> usize {
        self.polls.len()
    }

    /// The worker that reads and writes a stream, or has the state of a reliable face.
    pub fn home(&self, face: FaceId) -> usize {
        face.slot() % self.polls.len()
    }

    /// Has a worker read a socket, which must be in the published table already.
    pub fn watch(&self, worker: usize, socket: impl AsFd, source: Source) -> io::Result<()> {
        Ok(epoll::add(&self.polls[worker], socket, source.into(), epoll::EventFlags::IN)?)
    }

    /// Has a face's home worker read it.
    pub fn watch_face(&self, face: &Face) -> io::Result<()> {
        let (home, far_end) = (self.home(face.id), face.endpoint.far_end());
        if let Some(interrupt) = far_end.interrupt() {
            // It is never read, since the far end could make that block.
            let each_write = epoll::EventFlags::IN | epoll::EventFlags::ET;
            epoll::add(&self.polls[home], interrupt, Source::Interrupt.into(), each_write)?;
        }
        far_end.descriptor().map_or(Ok(()), |it| self.watch(home, it, Source::Face(face.id)))
    }

    /// Stops reading a face, and tells the face manager.
    pub fn give_up(&self, face: &Face) {
        let far_end = face.endpoint.far_end();
        for watched in far_end.descriptor().into_iter().chain(far_end.interrupt()) {
            _ = epoll::delete(&self.polls[self.home(face.id)], watched);
        }
        face.signals.broken.store(true, Release);
        let face_manager = &self.message_rings[self.face_manager()];
        face_manager.post(Purpose::Broken(face.id), [&[]; 2]);
        face_manager.ring();
    }

    /// A face that can wait then does, and so loses nothing.
    #[inline]
    pub fn is_a_worker_behind(&self) -> bool {
        self.message_rings[..self.face_manager()].iter().any(MessageRing::is_half_full)
    }
}

impl Dataplane {
    /// Makes this thread the face manager. Workers start once the first tables have come. It ends
    /// with [`io::ErrorKind::StaleNetworkFileHandle`] when an interface needs new sockets.
    pub fn run(self) -> io::Result<Infallible> {
        self.carry_on(Inheritance::default())?;
        Err(io::ErrorKind::Interrupted.into())
    }

    /// The same, but it returns when the supervisor has asked it to end. With a disk tier,
    /// `counters` needs room for one more thread.
    #[doc(hidden)]
    pub fn carry_on(mut self, inheritance: Inheritance) -> io::Result<()> {
        let Inheritance { storage, faces: kept, supervisor, websocket, memif, groups } =
            inheritance;
        let (count, has_disk) = (self.cpus.len(), storage.disk.is_some());
        let messages = |thread| {
            if (count > 1 || has_disk) && thread < count { MANY_MESSAGES } else { FEW_MESSAGES }
        };
        let mut sockets: Vec<_> = self
            .ports
            .iter_mut()
            .map(|port| std::mem::take(&mut port.workers).into_iter())
            .collect();
        let has_links = self.ports.len() + self.absent.len() > 0;
        let bypasses = Bypasses::new(&mut self.ports);
        let links = has_links.then(|| Links::new(self.absent, bypasses.as_ref())).transpose()?;
        let Listeners { unix, dump, ethernet, tcp, udp } = self.listeners;
        let common = Arc::new(Common {
            listening: self
                .ports
                .iter()
                .map(|port| ethernet.contains(&port.interface.name))
                .collect(),
            message_rings: (0..=count)
                .map(messages)
                .map(MessageRing::new)
                .collect::<io::Result<_>>()?,
            polls: (0..count)
                .map(|_| epoll::create(epoll::CreateFlags::CLOEXEC))
                .collect::<Result<_, _>>()?,
            ports: self.ports,
            control_face: self.control_face,
            counters: self.counters,
            has_disk,
            listed: ArrayQueue::new(1),
            is_ending: false.into(),
        });
        common.watch(0, &common.control_face, Source::Control)?;
        for (at, port) in common.ports.iter().enumerate() {
            common.watch(0, &port.socket, Source::Port(at))?;
        }
        common.counters.samples().touch();
        self.engine.samples = Some(common.counters.samples().clone());
        let view = View { tables: Tables::empty(self.engine.hasher), faces: Arc::default() };
        let (publisher, mut readers) = Publisher::new(view, count + usize::from(has_disk));
        let mut registry =
            Registry::new(common.clone(), publisher, udp, (links, bypasses), self.limits);
        let (ids, mut leftovers) = registry.configure(self.faces, kept)?;
        let configured = |id: FaceId| ids.get((id.0 as usize).wrapping_sub(1)).copied();
        self.engine.peers.iter_mut().for_each(|id| *id = configured(*id).unwrap_or(*id));
        let for_disk = readers.split_off(count).pop();
        let (engines, disk) = storage.open(&self.engine, &common, for_disk)?;
        let parts = engines.into_iter().zip(readers).zip(self.cpus);
        let workers = parts.enumerate().map(|(index, ((engine, reader), cpu))| {
            let sockets = sockets.iter_mut().map(Iterator::next).collect();
            let mut worker = Worker::new(index, common.clone(), engine, reader, sockets);
            worker.leftovers =
                leftovers.extract_if(.., |it| common.home(it.face) == index).collect();
            (cpu, worker)
        });
        supervisor.iter().try_for_each(|link| link.send(&Delivery::Started, &[]))?;
        let unix = [(dump, Service::Dump), (unix, Service::Stream)]
            .into_iter()
            .chain(memif.map(|it| (it, Service::Memif)));
        let tcp = tcp
            .into_iter()
            .map(|it| (it, Service::Stream))
            .chain(websocket.into_iter().map(|it| (it, Service::WebSocket)));
        let listeners = unix
            .map(|(it, service)| (it.into(), service))
            .chain(tcp.map(|(it, service)| (it.into(), service)));
        let (workers, ways_in) = (workers.collect(), (listeners.collect(), groups));
        FaceManager::new(common, registry, (self.link, supervisor), ways_in, workers, disk)?.run()
    }
}
