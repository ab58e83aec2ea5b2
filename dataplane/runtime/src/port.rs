//! One interface, in the fastest mode that works on it.

use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use cairn_steer::Steering;
use cairn_tables::link::{IoMode, PortReport};
use cairn_wire::ethernet::{MAX_HEADER, Mac};

use crate::kernel::program::{Flows, Hook, Program};
use crate::kernel::xsk::{Binding, HEADROOM, SEND_FRAMES};
use crate::{Interface, PacketSocket, Receiver, Sender};

const FRAME_LENS: [usize; 2] = [2048, 4096];

fn frame_len(mtu: usize) -> Option<usize> {
    FRAME_LENS.into_iter().find(|&len| HEADROOM + MAX_HEADER + mtu <= len)
}

/// How to use interfaces.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct PortOptions {
    /// The first mode to try.
    pub fastest: IoMode,
    /// Frames for each receive queue: a power of two.
    pub frames: u32,
    /// Workers run the driver themselves, and do not wait for its interrupts.
    pub busy_poll: bool,
}

impl Default for PortOptions {
    fn default() -> Self {
        Self { fastest: IoMode::XdpZerocopy, frames: 4096, busy_poll: false }
    }
}

impl PortOptions {
    /// The memory that AF_XDP locks for an interface, or `None` if its MTU rules XDP out.
    pub fn locked_bytes(&self, interface: &Interface, workers: u32) -> Option<u64> {
        let receive = u64::from(interface.queues) * u64::from(self.frames);
        Some((receive + u64::from(workers * SEND_FRAMES)) * frame_len(interface.mtu)? as u64)
    }
}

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
    interface: Interface,
    mac: Mac,
    steering: Steering,
    options: PortOptions,
    mode: IoMode,
    /// Why each faster mode is not in use.
    reasons: Vec<String>,
    program: Option<Program>,
    link: Option<OwnedFd>,
    /// A router in [`IoMode::Socket`] would otherwise lose its frames to a second one's XDP.
    claim: Option<PacketSocket>,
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
    /// It holds group memberships, and in [`IoMode::Socket`] it carries the frames.
    pub socket: PacketSocket,
    pub(crate) flows: Option<Flows>,
}

impl Port {
    /// Above this, a frame does not fit one of AF_XDP's.
    pub const MAX_XDP_MTU: usize = FRAME_LENS[1] - HEADROOM - MAX_HEADER;

    /// Puts the XDP program to the kernel's verifier, and attaches it nowhere.
    pub fn try_program(steering: Steering) -> io::Result<()> {
        Program::load(steering, 1).map(drop)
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

    /// Attaches the program if need be, and opens new sockets. Earlier ones must be closed. An
    /// interface that has changed, or been made again, is taken as it is now.
    pub fn connect(&mut self) -> Result<PortSockets, PortError> {
        if !Interface::find(&self.interface.name)
            .is_ok_and(|now| now.fits_sockets_of(&self.interface))
        {
            self.link = None;
            *self = Self::new(&self.interface.name, self.steering, self.options)?;
        }
        self.claim()?;
        let workers = self.open_fastest().map_err(|error| self.error(error))?;
        let open = if workers.is_empty() { PacketSocket::open } else { PacketSocket::deaf };
        let socket = open(&self.interface).map_err(|error| self.error(error))?;
        let interface = Interface::find(&self.interface.name).map_err(|error| self.error(error))?;
        let reason = self.reasons.join("; ");
        let report = PortReport { interface: interface.name.clone(), io: self.mode, reason };
        let flows = self.program.as_ref().and_then(|program| program.flows().ok());
        Ok(PortSockets { interface, mac: self.mac, report, workers, socket, flows })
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

    fn open_fastest(&mut self) -> io::Result<Vec<WorkerSockets>> {
        let frame_len = frame_len(self.interface.mtu);
        while self.mode != IoMode::Socket {
            let Some(frame_len) = frame_len else {
                let (mtu, most) = (self.interface.mtu, Self::MAX_XDP_MTU);
                self.fall_back(IoMode::Socket, format!("XDP takes an MTU up to {most}, not {mtu}"));
                break;
            };
            match self.attach().and_then(|()| self.open_sockets(frame_len)) {
                Ok(workers) => return Ok(workers),
                Err(error) => self.give_up_mode(error)?,
            }
        }
        Ok(Vec::new())
    }

    fn give_up_mode(&mut self, error: io::Error) -> io::Result<()> {
        let (next, reason) = match (self.mode, error.kind()) {
            (_, ErrorKind::ResourceBusy | ErrorKind::AlreadyExists) => return Err(error),
            _ if error.raw_os_error() == Some(libc::EACCES) => {
                let refused =
                    "the kernel's verifier refuses the XDP program, as it does without CAP_PERFMON";
                (IoMode::Socket, refused.into())
            }
            (_, ErrorKind::PermissionDenied) => {
                let needs = "XDP needs CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN";
                (IoMode::Socket, needs.into())
            }
            _ if error.raw_os_error() == Some(libc::ENOBUFS) => {
                (IoMode::Socket, "AF_XDP needs CAP_IPC_LOCK or a higher `ulimit -l`".into())
            }
            _ if self.program.is_none() => {
                (IoMode::Socket, format!("the XDP program does not load: {error}"))
            }
            (IoMode::XdpZerocopy, _) if self.link.is_some() => {
                (IoMode::XdpNative, format!("the driver refuses zero-copy: {error}"))
            }
            (IoMode::XdpGeneric, _) => (IoMode::Socket, format!("generic XDP fails: {error}")),
            _ => (IoMode::XdpGeneric, format!("the driver refuses XDP: {error}")),
        };
        self.fall_back(next, reason);
        Ok(())
    }

    fn fall_back(&mut self, mode: IoMode, reason: String) {
        self.link.take_if(|_| mode != IoMode::XdpNative);
        self.program.take_if(|_| mode == IoMode::Socket);
        self.mode = mode;
        self.reasons.push(reason);
    }

    fn attach(&mut self) -> io::Result<()> {
        let program = match &mut self.program {
            Some(program) => program,
            none => none.insert(Program::load(self.steering, self.interface.queues)?),
        };
        let hook = if self.mode == IoMode::XdpGeneric { Hook::Generic } else { Hook::Driver };
        // A router that has just been killed may not have let go yet.
        let mut tries = 0..50;
        while self.link.is_none() {
            match program.attach(self.interface.index, hook) {
                Err(error) if error.kind() == ErrorKind::ResourceBusy && tries.next().is_some() => {
                    std::thread::sleep(Duration::from_millis(20));
                }
                link => self.link = Some(link?),
            }
        }
        Ok(())
    }

    fn open_sockets(&mut self, frame_len: usize) -> io::Result<Vec<WorkerSockets>> {
        let program = self.program.as_mut().ok_or(ErrorKind::NotFound)?;
        let (workers, queues) = (self.steering.workers, self.interface.queues);
        let mut all: Vec<_> = (0..workers).map(|_| (Vec::new(), None)).collect();
        for queue in 0..queues {
            let binding = Binding {
                interface: self.interface.index,
                queue,
                zero_copy: self.mode == IoMode::XdpZerocopy,
                frame_len,
                receive_frames: self.options.frames,
                busy_poll: self.options.busy_poll,
            };
            let sends: Vec<_> = (0..workers).map(|worker| worker % queues == queue).collect();
            for (worker, (receiver, sender)) in (0..).zip(binding.open(&sends)?) {
                program.set_socket(queue * workers + worker, &receiver)?;
                let (receivers, own_sender) = &mut all[worker as usize];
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
