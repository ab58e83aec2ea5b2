//! Putting the face manager and the workers together.

use std::convert::Infallible;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::Instant;

use cairn_engine::{Engine, EngineConfig};
use cairn_tables::link::DataplaneEnd;
use cairn_tables::{FaceLimits, FaceSpec, Publisher, SharedCounters, Tables};
use rustix::event::epoll;

use crate::face_manager::{Bypasses, FaceManager, Links, Registry};
use crate::faces::View;
use crate::message_ring::MessageRing;
use crate::worker::{Source, Worker};
use crate::{Listeners, PortSockets};

/// Messages that can wait for one of several workers, and for a lone worker or the face manager.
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
    /// What the workers' clocks count from.
    pub epoch: Instant,
}

impl Common {
    /// The face manager's place among message rings and counters.
    pub fn face_manager(&self) -> usize {
        self.polls.len()
    }

    /// Has a worker read a socket, which must be in the published table already.
    pub fn watch(&self, worker: usize, socket: impl AsFd, source: Source) -> io::Result<()> {
        Ok(epoll::add(&self.polls[worker], socket, source.into(), epoll::EventFlags::IN)?)
    }
}

impl Dataplane {
    /// Makes this thread the face manager. Workers start once the first tables have come. It ends
    /// with [`io::ErrorKind::StaleNetworkFileHandle`] when an interface needs new sockets.
    pub fn run(mut self) -> io::Result<Infallible> {
        let count = self.cpus.len();
        let messages =
            |thread| if count > 1 && thread < count { MANY_MESSAGES } else { FEW_MESSAGES };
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
            epoch: Instant::now(),
        });
        common.watch(0, &common.control_face, Source::Control)?;
        for (at, port) in common.ports.iter().enumerate() {
            common.watch(0, &port.socket, Source::Port(at))?;
        }
        let view = View { tables: Tables::empty(self.engine.hasher), faces: Arc::default() };
        let (publisher, readers) = Publisher::new(view, count);
        let parts = Engine::for_router(&self.engine)?.into_iter().zip(readers).zip(self.cpus);
        let workers = parts.enumerate().map(|(index, ((engine, reader), cpu))| {
            let sockets = sockets.iter_mut().map(Iterator::next).collect();
            (cpu, Worker::new(index, common.clone(), engine, reader, sockets))
        });
        let workers = workers.collect();
        let mut registry =
            Registry::new(common.clone(), publisher, udp, (links, bypasses), self.limits);
        registry.configure(self.faces)?;
        FaceManager::new(common, registry, self.link, ([dump, unix], tcp), workers)?.run()
    }
}
