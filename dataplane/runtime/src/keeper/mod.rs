//! The data plane's main thread. It does all that may allocate or wait, so that workers need not.

mod connect;
mod outbox;
mod registry;

use std::convert::Infallible;
use std::io::{self, ErrorKind};
use std::net::TcpListener;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixListener;
use std::sync::Arc;
use std::time::{Duration, Instant};

use cairn_tables::link::{DataplaneEnd, Reply, Request};
use cairn_tables::{Counters, Image, TableError};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use socket2::Socket;

use self::outbox::Outbox;
pub(crate) use self::registry::Registry;
use crate::dataplane::Common;
use crate::mailbox::Purpose;
use crate::worker::Worker;

const TICK: Duration = Duration::from_millis(250);
/// No more connections than this are accepted from one listener before the others have a turn.
const ACCEPTS: usize = 64;

pub(crate) struct Keeper {
    common: Arc<Common>,
    registry: Registry,
    link: DataplaneEnd,
    outbox: Outbox,
    listeners: Vec<Socket>,
    /// Accepting fails while descriptors are short, and would then be tried without pause.
    deaf_until: Instant,
    /// Each with its CPU. They wait for the first tables, or they would Nack for want of routes.
    unstarted: Vec<(usize, Worker)>,
}

impl Keeper {
    pub fn new(
        common: Arc<Common>,
        registry: Registry,
        link: DataplaneEnd,
        (unix, tcp): (UnixListener, Vec<TcpListener>),
        unstarted: Vec<(usize, Worker)>,
    ) -> io::Result<Self> {
        unix.set_nonblocking(true)?;
        let listeners = tcp.into_iter().map(Socket::from).chain([unix.into()]).collect();
        let (outbox, deaf_until) = (Outbox::default(), Instant::now());
        Ok(Self { common, registry, link, outbox, listeners, deaf_until, unstarted })
    }

    pub fn run(mut self) -> io::Result<Infallible> {
        let common = self.common.clone();
        let mailbox = &common.mailboxes[common.keeper()];
        self.describe();
        loop {
            self.serve_control()?;
            self.accept();
            let mut admitted = Vec::new();
            mailbox.read(|purpose, [frame, _]| {
                if let Purpose::Stranger(origin) = purpose {
                    admitted.extend(self.registry.admit(origin).map(|face| (face, frame.to_vec())));
                }
            });
            self.registry.tend();
            self.commit()?;
            for (face, frame) in admitted {
                common.mailboxes[0].post(Purpose::Admitted(face), [&frame, &[]]);
            }
            common.mailboxes[0].wake();
            common
                .counters
                .publish(common.keeper(), [&self.registry.counters, &Counters::default()]);
            mailbox.doze(|| self.sleep());
        }
    }

    /// Returns whether the mailbox's bell has rung.
    fn sleep(&self) -> bool {
        let writable = if self.outbox.is_empty() { PollFlags::empty() } else { PollFlags::OUT };
        let mut watched = vec![
            PollFd::new(&self.common.mailboxes[self.common.keeper()], PollFlags::IN),
            PollFd::new(&self.link, PollFlags::IN | writable),
        ];
        if self.deaf_until <= Instant::now() {
            watched.extend(self.listeners.iter().map(|socket| PollFd::new(socket, PollFlags::IN)));
        }
        let connecting = self.registry.connecting().map(AsFd::as_fd);
        watched.extend(connecting.map(|socket| PollFd::from_borrowed_fd(socket, PollFlags::OUT)));
        _ = poll(&mut watched, Timespec::try_from(TICK).ok().as_ref());
        !watched[0].revents().is_empty()
    }

    /// Shows the workers and the control process what has changed, and only then has new faces read.
    fn commit(&mut self) -> io::Result<()> {
        for change in self.registry.publish_faces() {
            self.outbox.push(change);
        }
        if self.outbox.overflows(self.registry.len()) {
            self.describe();
        }
        self.outbox.flush(&self.link)?;
        self.registry.watch_new_sockets();
        Ok(())
    }

    fn accept(&mut self) {
        for listener in &self.listeners {
            for _ in 0..ACCEPTS {
                match listener.accept4(libc::SOCK_CLOEXEC | libc::SOCK_NONBLOCK) {
                    Ok((socket, remote)) => self.registry.accept(socket, remote.as_socket()),
                    Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                    Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
                    Err(_) => self.deaf_until = Instant::now() + TICK,
                }
            }
        }
    }

    fn describe(&mut self) {
        // The description stands for the changes.
        self.registry.publish_faces();
        let ports = self.common.ports.iter().map(|port| port.report.clone()).collect();
        self.outbox = Outbox::default();
        self.outbox.push(Reply::Running {
            pid: std::process::id(),
            ports,
            faces: self.registry.len(),
        });
        self.registry.reports().for_each(|report| self.outbox.push(Reply::Face(report.clone())));
    }

    fn serve_control(&mut self) -> io::Result<()> {
        loop {
            match self.link.receive() {
                Ok((Request::Describe, _)) => self.describe(),
                Ok((Request::Publish { pid, .. }, _)) if pid != std::process::id() => {}
                Ok((Request::Publish { serial, images, .. }, files)) => {
                    let error = self.publish(images, &files).err().map(|error| error.to_string());
                    if error.is_none() {
                        self.unstarted.drain(..).try_for_each(|(cpu, worker)| worker.start(cpu))?;
                    }
                    self.outbox.push(Reply::Published { serial, error });
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                Err(error) => return Err(error),
            }
        }
    }

    fn publish(&mut self, expected: usize, files: &[OwnedFd]) -> Result<(), TableError> {
        if files.len() != expected {
            return Err(io::Error::other("the data plane is out of file descriptors").into());
        }
        self.registry.publish_tables(files.iter().map(Image::map).collect::<Result<_, _>>()?)?;
        // A new plan has pins to release, also in a worker that has no traffic.
        self.common.mailboxes[..self.common.keeper()].iter().for_each(|mailbox| mailbox.ring());
        Ok(())
    }
}
