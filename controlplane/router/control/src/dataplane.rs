//! What the control process knows of the data plane, and the requests on their way there.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;

use cairn_tables::link::{ControlEnd, ControlMessage, Order, Outcome, PortReport, Reply, Request};
use cairn_tables::{ContentsQuery, FaceEvent, FaceId, FaceReport, Snapshot};
use rustix::event::{PollFd, PollFlags, poll};

use crate::management::Faces;

/// No more orders than this are with the data plane at once. The others wait here.
const MAX_ORDERS: usize = 64;

/// `W` is whatever waits for a publication, and `O` for an order.
pub(crate) enum Event<W, O> {
    /// The data plane may be a new one, which has no tables.
    Described,
    /// Workers see all that these waited for; or they never will, for this reason.
    Published(Vec<W>, Option<String>),
    Done(O, Outcome),
    Face(Box<FaceReport>, FaceEvent),
}

/// What waits for its turn, and ends in [`Event::Done`].
enum Job {
    Order(Order),
    Move(FaceId, Option<SocketAddr>),
    Unpin(String),
}

pub(crate) struct Dataplane<W, O> {
    link: ControlEnd,
    pub pid: u32,
    pub ports: Vec<PortReport>,
    pub faces: Faces,
    /// Those that have just sent a packet that is too long, until they are taken.
    pub oversize: Vec<FaceReport>,
    /// How many faces of the description are still to come. `None` before the first.
    undescribed: Option<usize>,
    serial: u64,
    /// One publication is under way at a time, and changes gather behind it.
    in_flight: Option<(u64, Vec<W>)>,
    waiting: Vec<W>,
    unsent: VecDeque<(Job, O)>,
    sent: BTreeMap<u64, O>,
    /// Orders whose answer may never come.
    lost: VecDeque<O>,
}

impl<W, O> Dataplane<W, O> {
    /// `serial` must be far from any that an earlier control process left unanswered.
    pub fn new(link: ControlEnd, serial: u64) -> io::Result<Self> {
        link.send(&Request::Describe, &[])?;
        let (ports, faces, waiting, unsent, sent, lost) = Default::default();
        Ok(Self {
            link,
            pid: 0,
            ports,
            faces,
            oversize: Vec::new(),
            undescribed: None,
            serial,
            in_flight: None,
            waiting,
            unsent,
            sent,
            lost,
        })
    }

    /// Nothing may have been asked of it yet.
    pub fn await_description(&mut self) -> io::Result<()> {
        loop {
            match self.next_event()? {
                Some(Event::Described) => return Ok(()),
                Some(_) => {}
                None => _ = poll(&mut [PollFd::new(self, PollFlags::IN)], None),
            }
        }
    }

    /// The data plane that has made the oldest of the faces' identifiers.
    pub fn first_pid(&self) -> u32 {
        self.faces.get(&FaceId::CONTROL).and_then(|face| face.first_dataplane).unwrap_or(self.pid)
    }

    pub fn is_described(&self) -> bool {
        self.undescribed == Some(0)
    }

    /// `waiter` comes back once the workers see every change made so far.
    pub fn after_publishing(&mut self, waiter: W) {
        self.waiting.push(waiter);
    }

    pub fn is_due_a_publication(&self, changed: bool) -> bool {
        self.is_described() && self.in_flight.is_none() && (changed || !self.waiting.is_empty())
    }

    pub fn publish(&mut self, snapshots: &[Snapshot]) -> io::Result<()> {
        let files = snapshots.iter().map(Snapshot::seal).collect::<Result<Vec<_>, _>>();
        self.serial = self.serial.wrapping_add(1);
        let request =
            Request::Publish { pid: self.pid, serial: self.serial, images: snapshots.len() };
        self.link.send(&request, &files.map_err(io::Error::other)?)?;
        self.in_flight = Some((self.serial, std::mem::take(&mut self.waiting)));
        Ok(())
    }

    pub fn order(&mut self, order: Order, waiter: O) {
        self.unsent.push_back((Job::Order(order), waiter));
    }

    /// See [`ControlMessage::Move`].
    pub fn move_face(&mut self, face: FaceId, to: Option<SocketAddr>, waiter: O) {
        self.unsent.push_back((Job::Move(face, to), waiter));
    }

    /// See [`ControlMessage::Unpin`].
    pub fn unpin(&mut self, prefix: String, waiter: O) {
        self.unsent.push_back((Job::Unpin(prefix), waiter));
    }

    /// See [`ControlMessage::List`].
    pub fn list(&self, query: ContentsQuery) -> io::Result<UnixStream> {
        let (ours, theirs) = UnixStream::pair()?;
        self.link.send_any(&ControlMessage::List(query), &[theirs.into()])?;
        Ok(ours)
    }

    pub fn send_orders(&mut self) -> io::Result<()> {
        while self.sent.len() < MAX_ORDERS
            && let Some((job, waiter)) = self.unsent.pop_front()
        {
            self.serial = self.serial.wrapping_add(1);
            let (pid, serial) = (self.pid, self.serial);
            let message = match job {
                Job::Order(order) => ControlMessage::Request(Request::Order { pid, serial, order }),
                Job::Move(face, to) => ControlMessage::Move { pid, serial, face, to },
                Job::Unpin(prefix) => ControlMessage::Unpin { pid, serial, prefix },
            };
            match self.link.send_message(&message) {
                Ok(()) => _ = self.sent.insert(self.serial, waiter),
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.lost.push_back(waiter),
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    pub fn next_event(&mut self) -> io::Result<Option<Event<W, O>>> {
        loop {
            if let Some(waiter) = self.lost.pop_front() {
                return Ok(Some(Event::Done(
                    waiter,
                    Outcome::Failed("the data plane did not answer".into()),
                )));
            }
            let event = match self.link.receive() {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
                result => self.on_reply(result?.0),
            };
            if event.is_some() {
                return Ok(event);
            }
        }
    }

    fn on_reply(&mut self, reply: Reply) -> Option<Event<W, O>> {
        match reply {
            Reply::Running { pid, ports, faces } => {
                (self.pid, self.ports, self.undescribed) = (pid, ports, Some(faces));
                self.faces.clear();
                self.waiting
                    .extend(self.in_flight.take().into_iter().flat_map(|(_, waiters)| waiters));
                self.lost.extend(std::mem::take(&mut self.sent).into_values());
                self.lost.extend(self.unsent.drain(..).map(|(_, waiter)| waiter));
                None
            }
            Reply::Face(report, event) => {
                let before = match event {
                    Some(FaceEvent::Destroyed) => self.faces.remove(&report.id),
                    _ => self.faces.insert(report.id, (*report).clone()),
                };
                if before.as_ref().is_some_and(|before| before.oversize != report.oversize) {
                    self.oversize.push((*report).clone());
                }
                let is_group = report.spec.address().is_some_and(|it| it.ip().is_multicast());
                if let Some(why) =
                    report.failure.as_ref().filter(|_| is_group && !report.configured)
                    && before.as_ref().is_none_or(|before| before.failure != report.failure)
                {
                    let (uri, interface) = (report.spec.uri(), &report.spec.interface);
                    tracing::warn!(%uri, interface, why, "a multicast face is down");
                }
                if let Some(why) = report.off_xdp.as_ref().filter(|_| report.configured)
                    && before.is_none_or(|before| before.off_xdp != report.off_xdp)
                {
                    tracing::warn!(uri = %report.spec.uri(), why, "a face does without XDP");
                }
                let Some(left @ 1..) = &mut self.undescribed else {
                    return Some(Event::Face(report, event?));
                };
                *left -= 1;
                (*left == 0).then_some(Event::Described)
            }
            Reply::Published { serial, error } => Some(Event::Published(
                self.in_flight.take_if(|(awaited, _)| *awaited == serial)?.1,
                error,
            )),
            Reply::Done { serial, outcome } => {
                Some(Event::Done(self.sent.remove(&serial)?, outcome))
            }
        }
    }
}

impl<W, O> AsFd for Dataplane<W, O> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.link.as_fd()
    }
}
