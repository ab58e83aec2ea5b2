//! One interface, in the fastest mode that works on it.

mod health;
mod state;

use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::{Duration, Instant};

use cairn_nic::layout::MAX_COPY_MTU;
use cairn_nic::{
    Attachment, Interface, NO_ZERO_COPY, Obstacle, PortOptions, Prospect, TagsKept,
    has_multi_buffer, kernel_version, layers_below,
};
use cairn_steer::Steering;
use cairn_steer::maps::Filter;
use cairn_tables::link::{IoMode, PortReport};
use cairn_wire::ethernet::Mac;

use self::health::Health;
pub(crate) use self::state::{PortState, needs_new_sockets};
use crate::ipsec::Policies;
use crate::kernel::packet_too_big_socket;
use crate::kernel::program::{Flows, Hook, Program};
use crate::kernel::shared::Shared;
use crate::kernel::xsk::{Binding, Role};
use crate::{PacketSocket, Receiver, Sender};

/// Why an interface cannot be used at all.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say it")]
pub enum PortError {
    #[error("there is no interface `{name}`; create it, or use one of {}", known.join(", "))]
    Missing { name: String, known: Vec<String> },
    #[error("{0} is not an Ethernet interface; use a udp:// face to cross it")]
    NotEthernet(String),
    #[error(
        "using {0} needs the capability CAP_NET_RAW, and for XDP also CAP_BPF, CAP_PERFMON, \
         CAP_NET_ADMIN and CAP_IPC_LOCK; run as root or grant them"
    )]
    Forbidden(String),
    #[error(
        "another program has XDP on {0}; stop it, or set `mode = \"socket\"` under [xdp] to run \
         beside it"
    )]
    Taken(String),
    #[error("another router is using {0}; stop it, or give this one another interface")]
    Claimed(String),
    #[error("cannot open {0}: {1}")]
    Io(String, io::Error),
}

/// An interface in use. Dropping it, or the end of its process, detaches the XDP program.
#[derive(Debug)]
pub struct Port {
    /// As it was when the last sockets were opened.
    interface: Interface,
    mac: Mac,
    /// Counted with no program attached, since virtio-net then adds some that only XDP may use.
    send_queues: u32,
    multi_buffer: bool,
    steering: Steering,
    options: PortOptions,
    mode: IoMode,
    /// Why each faster mode is not in use.
    reasons: Vec<String>,
    program: Option<Program>,
    link: Option<Attachment>,
    /// A router in [`IoMode::Socket`] would otherwise lose its frames to a second one's XDP.
    claim: Option<PacketSocket>,
    health: Health,
    has_tagged_faces: bool,
    tags_kept: Option<TagsKept>,
}

/// One worker's sockets on a port.
#[derive(Debug)]
#[non_exhaustive]
pub struct WorkerSockets {
    /// One for each queue.
    pub receivers: Vec<Receiver>,
    /// Workers take the queues in turn.
    pub sender: Sender,
}

/// What a data plane needs of a port. It works without privileges.
#[derive(Debug)]
#[non_exhaustive]
pub struct PortSockets {
    /// The interface.
    pub interface: Interface,
    /// Its address.
    pub mac: Mac,
    /// The mode, and why.
    pub report: PortReport,
    /// For each worker, or empty in [`IoMode::Socket`].
    pub workers: Vec<WorkerSockets>,
    /// It holds group memberships, and gets the frames that no XDP program takes.
    pub socket: PacketSocket,
    pub(crate) flows: Option<Flows>,
    /// What UDP on XDP has to know of the kernel, and only a privileged process can ask for.
    pub(crate) path_news: Option<(Policies, Option<OwnedFd>)>,
    pub(crate) filter: Option<Arc<Shared<Filter<AtomicU64>>>>,
    pub(crate) health: Health,
}

impl Port {
    /// Above this, a frame does not fit one of AF_XDP's, and XDP needs Linux 6.6.
    pub const MAX_XDP_MTU: usize = MAX_COPY_MTU;

    /// Puts the XDP program to the kernel's verifier, and attaches it nowhere.
    pub fn try_program(steering: Steering) -> io::Result<()> {
        Program::load(steering, 1, has_multi_buffer()).map(drop)
    }

    /// Checks that the interface can be used. Nothing is attached yet.
    pub fn new(name: &str, steering: Steering, options: PortOptions) -> Result<Self, PortError> {
        let missing = |_| PortError::Missing { name: name.into(), known: Interface::names() };
        let interface = Interface::find(name).map_err(missing)?;
        let mac = interface.mac.ok_or_else(|| PortError::NotEthernet(name.into()))?;
        let mode = options.fastest;
        let chosen = (mode != IoMode::XdpZerocopy).then(|| format!("the config asks for {mode}"));
        let reasons = chosen.into_iter().collect();
        let port = Self {
            send_queues: interface.device.send_queues,
            multi_buffer: has_multi_buffer(),
            health: Health::new().map_err(|error| PortError::Io(name.into(), error))?,
            has_tagged_faces: false,
            tags_kept: None,
            interface,
            mac,
            steering,
            options,
            mode,
            reasons,
            program: None,
            link: None,
            claim: None,
        };
        PacketSocket::deaf(&port.interface).map_err(|error| port.error(error))?;
        Ok(port)
    }

    fn error(&self, error: io::Error) -> PortError {
        let name = self.interface.name.clone();
        match error.kind() {
            ErrorKind::PermissionDenied => PortError::Forbidden(name),
            ErrorKind::ResourceBusy | ErrorKind::AlreadyExists => PortError::Taken(name),
            _ => PortError::Io(name, error),
        }
    }

    /// Says whether faces on it have a VLAN, whose tag XDP then has to see.
    #[doc(hidden)]
    pub fn set_tagged(&mut self, has_tagged_faces: bool) {
        self.has_tagged_faces = has_tagged_faces;
    }

    /// The kernel attaches no program below a device that has one. So a port that lies on other
    /// devices detaches its own here. Ports are then to be connected in the order of the result,
    /// which is the number of layers below each.
    #[doc(hidden)]
    pub fn make_way(&mut self) -> u32 {
        if !self.interface.device.is_stacked {
            return 0;
        }
        self.link = None;
        layers_below(self.interface.index).max(1)
    }

    /// Attaches the program if need be, and opens new sockets. Earlier ones must be closed. An
    /// interface that has changed, or been made again, is taken as it is now. A mode in which the
    /// earlier sockets lost their frames is given up.
    pub fn connect(&mut self) -> Result<PortSockets, PortError> {
        let fault = self.health.fault(self.mode);
        self.health.reset();
        match Interface::find(&self.interface.name) {
            Ok(now) if now.fits_sockets_of(&self.interface) => {
                self.interface = now;
                fault.into_iter().for_each(|why| self.fall_back(slower(self.mode), why));
            }
            _ => {
                (self.link, self.tags_kept) = (None, None);
                let new = Self::new(&self.interface.name, self.steering, self.options)?;
                let (health, has_tagged_faces) = (self.health.clone(), self.has_tagged_faces);
                *self = Self { health, has_tagged_faces, ..new };
            }
        }
        self.claim()?;
        self.open().map_err(|error| self.error(error))
    }

    fn open(&mut self) -> io::Result<PortSockets> {
        let workers = self.open_fastest()?;
        let program = self.program.as_ref();
        let path_news = program.and_then(|_| Policies::list().ok());
        Ok(PortSockets {
            interface: self.interface.clone(),
            mac: self.mac,
            report: PortReport {
                interface: self.interface.name.clone(),
                io: self.mode,
                reason: self.reasons.join("; "),
            },
            workers,
            socket: PacketSocket::open_own(&self.interface)?,
            flows: program.and_then(|program| program.flows().ok()),
            path_news: path_news.map(|policies| (policies, packet_too_big_socket().ok())),
            filter: program.map(|program| program.filter.clone()),
            health: self.health.clone(),
        })
    }

    fn claim(&mut self) -> Result<(), PortError> {
        // A router that has just been killed may not have let go yet.
        let began = Instant::now();
        while self.claim.is_none() {
            self.claim = PacketSocket::claim(&self.interface).map_err(|error| self.error(error))?;
            if self.claim.is_none() {
                if began.elapsed() > Duration::from_secs(1) {
                    return Err(PortError::Claimed(self.interface.name.clone()));
                }
                std::thread::sleep(Duration::from_millis(20));
            }
        }
        Ok(())
    }

    fn prospect(&self) -> Prospect<'_> {
        let (interface, options) = (&self.interface, self.options);
        Prospect {
            interface,
            options,
            workers: self.steering.workers,
            multi_buffer: self.multi_buffer,
        }
    }

    fn open_fastest(&mut self) -> io::Result<Vec<WorkerSockets>> {
        while self.mode != IoMode::Socket {
            if let Some(Obstacle { leaves, why, .. }) = self.prospect().known(self.mode) {
                self.fall_back(leaves, why);
                continue;
            }
            self.keep_tags();
            match self.attach().and_then(|()| self.open_sockets()) {
                Ok(workers) => return Ok(workers),
                Err(error) => self.give_up_mode(error)?,
            }
        }
        self.look_again()?;
        Ok(Vec::new())
    }

    /// If the NIC goes on stripping them, the data plane leaves a tagged face to the packet socket.
    fn keep_tags(&mut self) {
        let device = &self.interface.device;
        let has_vlans = self.has_tagged_faces || !device.vlans.is_empty();
        if has_vlans && !device.is_stacked && self.interface.hides_tags().is_some() {
            // An earlier one would undo this as it is dropped.
            drop(self.tags_kept.take());
            self.tags_kept = TagsKept::new(&self.interface).ok();
        }
    }

    /// A driver may change its queues, and reset its link, as a program comes or goes. Any other
    /// change is left for the data plane to find.
    fn look_again(&mut self) -> io::Result<()> {
        let Interface { queues, running, strips_tags, .. } = Interface::find(&self.interface.name)?;
        let interface = &mut self.interface;
        (interface.queues, interface.running, interface.strips_tags) =
            (queues, running, strips_tags);
        Ok(())
    }

    fn give_up_mode(&mut self, error: io::Error) -> io::Result<()> {
        let (next, reason) = match (self.mode, error.kind()) {
            (_, ErrorKind::AlreadyExists)
                if !Interface::find(&self.interface.name)?.device.has_program =>
            {
                (IoMode::Socket, "a device on top of it has an XDP program".into())
            }
            (_, ErrorKind::ResourceBusy | ErrorKind::AlreadyExists) => return Err(error),
            _ if error.raw_os_error() == Some(libc::EACCES) => {
                let refused =
                    "the kernel's verifier refuses the XDP program, as it does without CAP_PERFMON";
                (IoMode::Socket, refused.into())
            }
            (_, ErrorKind::PermissionDenied) => {
                let mut needs = String::from("XDP needs CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN");
                if kernel_version() < [5, 11] {
                    needs += ", and before Linux 5.11 a `ulimit -l` that holds its maps";
                }
                (IoMode::Socket, needs)
            }
            (mode, _) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                let needs = "needs CAP_IPC_LOCK or a higher `ulimit -l`";
                match mode {
                    // Its frames are twice as large.
                    IoMode::XdpZerocopy => (IoMode::XdpNative, format!("zero-copy {needs}")),
                    _ => (IoMode::Socket, format!("AF_XDP {needs}")),
                }
            }
            _ if self.program.is_none() => {
                (IoMode::Socket, format!("the XDP program does not load: {error}"))
            }
            (IoMode::XdpZerocopy, _) if self.link.is_some() => match error.kind() {
                ErrorKind::Unsupported => (IoMode::XdpNative, NO_ZERO_COPY.into()),
                _ => (IoMode::XdpNative, format!("the driver refuses zero-copy: {error}")),
            },
            (IoMode::XdpGeneric, _) => (IoMode::Socket, format!("generic XDP fails: {error}")),
            _ => (IoMode::XdpGeneric, format!("the driver refuses XDP: {error}")),
        };
        self.fall_back(next, reason);
        Ok(())
    }

    fn fall_back(&mut self, mode: IoMode, reason: String) {
        self.link.take_if(|_| mode != IoMode::XdpNative);
        if mode == IoMode::Socket {
            (self.program, self.tags_kept) = (None, None);
        }
        self.mode = mode;
        self.reasons.push(reason);
    }

    fn attach(&mut self) -> io::Result<()> {
        let mut steering = self.steering;
        let sockets = self.interface.device.allocated_queues * steering.workers;
        // In generic mode, two CPUs can deliver to one queue at once, as from two NICs of a bond.
        // Before Linux 6.15 they could then give one frame to two sockets (CVE-2025-37920). So
        // there the first worker receives for all, and hands packets on.
        if self.mode == IoMode::XdpGeneric && kernel_version() < [6, 15] {
            steering.workers = 1;
        }
        self.program.take_if(|program| program.workers != steering.workers);
        let program = match &mut self.program {
            Some(program) => program,
            none => none.insert(Program::load(steering, sockets, self.multi_buffer)?),
        };
        let hook = if self.mode == IoMode::XdpGeneric { Hook::Generic } else { Hook::Driver };
        // A router that has just been killed may not have let go yet.
        let mut tries = 0..50;
        while self.link.is_none() {
            match program.attach(self.interface.index, hook) {
                Err(error) if error.kind() == ErrorKind::ResourceBusy && tries.next().is_some() => {
                    std::thread::sleep(Duration::from_millis(20));
                }
                link => self.link = Some(Attachment::new(link?, &self.interface)),
            }
        }
        Ok(())
    }

    fn open_sockets(&mut self) -> io::Result<Vec<WorkerSockets>> {
        self.look_again()?;
        let layout = self.prospect().layout(self.mode);
        let program = self.program.as_mut().ok_or(ErrorKind::NotFound)?;
        let (workers, queues) = (self.steering.workers, self.interface.queues);
        if (queues * workers) as usize > program.tallies.len() {
            return Err(io::Error::other("it has more queues than the kernel said it could"));
        }
        let mut all: Vec<_> = (0..workers).map(|_| (Vec::new(), None)).collect();
        for queue in 0..queues {
            let (interface, busy_poll) = (self.interface.index, self.options.busy_poll);
            let binding = Binding { interface, queue, layout, busy_poll };
            let roles = Vec::from_iter((0..workers).map(|worker| Role {
                slot: match program.workers {
                    // The program looks no further than the first worker's sockets.
                    1 => worker * queues + queue,
                    _ => queue * workers + worker,
                },
                sends: worker % queues.min(self.send_queues) == queue,
            }));
            let sockets = binding.open(&roles, &program.tallies)?;
            for ((role, (receiver, sender)), (receivers, own_sender)) in
                roles.iter().zip(sockets).zip(&mut all)
            {
                program.set_socket(role.slot, &receiver)?;
                receivers.push(receiver);
                *own_sender = own_sender.take().or(sender);
            }
        }
        let complete = |(receivers, sender): (_, Option<_>)| {
            Ok(WorkerSockets { receivers, sender: sender.ok_or(ErrorKind::NotFound)? })
        };
        all.into_iter().map(complete).collect()
    }
}

fn slower(mode: IoMode) -> IoMode {
    match mode {
        IoMode::XdpZerocopy => IoMode::XdpNative,
        IoMode::XdpNative => IoMode::XdpGeneric,
        _ => IoMode::Socket,
    }
}
