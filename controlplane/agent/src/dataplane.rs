//! What the control process knows of the data plane, and the publication on its way there.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, BorrowedFd};

use cairn_tables::link::{ControlEnd, PortReport, Reply, Request};
use cairn_tables::{FaceId, FaceReport, Image};

/// `W` is whatever waits for a publication.
pub(crate) enum Event<W> {
    /// The data plane may be a new one, which has no tables and an empty store.
    Described,
    /// Workers see all that these waited for; or they never will, for this reason.
    Published(Vec<W>, Option<String>),
}

pub(crate) struct Dataplane<W> {
    link: ControlEnd,
    pub pid: u32,
    pub ports: Vec<PortReport>,
    pub faces: BTreeMap<FaceId, FaceReport>,
    /// How many faces of the description are still to come. `None` before the first.
    undescribed: Option<usize>,
    serial: u64,
    /// One publication is under way at a time, and changes gather behind it.
    in_flight: Option<Vec<W>>,
    waiting: Vec<W>,
}

impl<W> Dataplane<W> {
    /// `serial` must differ from any that an earlier control process left unanswered.
    pub fn new(link: ControlEnd, serial: u64) -> io::Result<Self> {
        link.send(&Request::Describe, &[])?;
        let (ports, faces, waiting) = Default::default();
        Ok(Self { link, pid: 0, ports, faces, undescribed: None, serial, in_flight: None, waiting })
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

    pub fn publish(&mut self, images: &[Image]) -> io::Result<()> {
        let files = images.iter().map(Image::seal).collect::<Result<Vec<_>, _>>();
        self.serial = self.serial.wrapping_add(1);
        let request = Request::Publish { pid: self.pid, serial: self.serial, images: images.len() };
        self.link.send(&request, &files.map_err(io::Error::other)?)?;
        self.in_flight = Some(std::mem::take(&mut self.waiting));
        Ok(())
    }

    pub fn next_event(&mut self) -> io::Result<Option<Event<W>>> {
        loop {
            let reply = match self.link.receive() {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
                result => result?.0,
            };
            match reply {
                Reply::Running { pid, ports, faces } => {
                    (self.pid, self.ports, self.undescribed) = (pid, ports, Some(faces));
                    self.faces.clear();
                    self.waiting.extend(self.in_flight.take().into_iter().flatten());
                }
                Reply::Face(report) => {
                    self.faces.insert(report.id, report);
                    if let Some(left @ 1..) = &mut self.undescribed {
                        *left -= 1;
                        if *left == 0 {
                            return Ok(Some(Event::Described));
                        }
                    }
                }
                Reply::FaceGone(id) => _ = self.faces.remove(&id),
                Reply::Published { serial, error } => {
                    if let Some(waiters) = self.in_flight.take_if(|_| serial == self.serial) {
                        return Ok(Some(Event::Published(waiters, error)));
                    }
                }
            }
        }
    }
}

impl<W> AsFd for Dataplane<W> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.link.as_fd()
    }
}
