//! A pinned thread that takes bursts of packets to its engine.

mod audit;
mod backlog;
mod egress;
mod ingress;
mod shedding;
mod sockets;
mod spin;
mod streams;
mod turns;

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::time::Duration;

use cairn_disk::{Waker, now};
use cairn_engine::{Context, Engine, Time};
use cairn_face::Reassembler;
use cairn_tables::{Counter, Reader};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use self::audit::Audit;
use self::egress::{Egress, Outlet};
pub(crate) use self::ingress::Ingress;
use self::shedding::Shedding;
use self::sockets::Sockets;
pub(crate) use self::sockets::Source;
use self::spin::{Next, Spin};
pub(crate) use self::streams::Streams;
use crate::dataplane::Common;
use crate::faces::View;
use crate::handover::Leftover;
use crate::message_ring::Job;
use crate::{Receiver, WorkerSockets};

/// Frames taken from one socket before the others have their turn.
pub(crate) const BURST: u32 = 64;
/// Another engine's overdraft is made good within this time, even without traffic.
const LONGEST_SLEEP: Duration = Duration::from_millis(250);
/// How soon a worker that has frames left over looks again.
const SHORT_SLEEP: Duration = Duration::from_micros(200);
/// How often frames are counted.
const FRAME_AUDIT: Duration = Duration::from_millis(200);

pub(crate) struct Worker {
    index: usize,
    common: Arc<Common>,
    pub engine: Engine,
    disk: Option<Waker>,
    /// Of its streams, from the last data plane.
    pub leftovers: Vec<Leftover>,
    view: Reader<View>,
    /// Each with its port.
    receivers: Vec<(usize, Receiver)>,
    sockets: Sockets,
    reassembler: Reassembler,
    shedding: Shedding,
    egress: Egress,
    audit: Audit,
    next_frame_audit: Time,
}

impl Worker {
    /// `ports` has this worker's sockets on each port that uses XDP.
    pub fn new(
        index: usize,
        common: Arc<Common>,
        (engine, disk): (Engine, Option<Waker>),
        view: Reader<View>,
        ports: Vec<Option<WorkerSockets>>,
    ) -> Self {
        let mut receivers = Vec::new();
        let senders = ports.into_iter().enumerate().map(|(port, sockets)| {
            let sockets = sockets?;
            sockets.receivers.iter().filter(|_| index == 0).for_each(Receiver::map_frames);
            receivers.extend(sockets.receivers.into_iter().map(|receiver| (port, receiver)));
            Some(sockets.sender)
        });
        let egress = Egress::new(index, common.clone(), senders.collect());
        let (sockets, reassembler) = (Sockets::new(), Reassembler::new());
        Self {
            shedding: Shedding::new(common.counters.face_slots()),
            audit: Audit::new(index, receivers.len(), common.ports.len()),
            index,
            common,
            engine,
            disk,
            leftovers: Vec::new(),
            view,
            receivers,
            sockets,
            reassembler,
            egress,
            next_frame_audit: Time(0),
        }
    }

    /// Runs on a thread of its own until [`Common::is_ending`].
    pub fn start(self, cpu: usize) -> io::Result<JoinHandle<Self>> {
        let watched =
            self.receivers.iter().map(|(_, receiver)| receiver.as_fd().try_clone_to_owned());
        let watched: Vec<OwnedFd> = watched.collect::<io::Result<_>>()?;
        let (report, pinned) = std::sync::mpsc::channel();
        let thread = std::thread::Builder::new().name(format!("worker-{}", self.index)).spawn(
            move || {
                _ = report.send(core_affinity::set_for_current(core_affinity::CoreId { id: cpu }));
                drop(report);
                self.run(&watched)
            },
        )?;
        match pinned.recv() {
            Ok(true) => Ok(thread),
            _ => Err(io::Error::other(format!("cannot pin a worker to CPU {cpu}"))),
        }
    }

    /// Gives its streams the bytes that the last data plane had of them.
    fn resume_streams(&mut self) {
        let view = self.view.pin();
        self.egress.wires.streams.follow(&view.faces);
        for leftover in std::mem::take(&mut self.leftovers) {
            view.faces
                .get(leftover.face)
                .inspect(|face| self.egress.wires.streams.resume(face, &leftover));
        }
    }

    /// The same for the next.
    pub fn leave_streams(&mut self) -> Vec<Leftover> {
        self.resume_streams();
        self.egress.wires.streams.leave()
    }

    fn run(mut self, receivers: &[OwnedFd]) -> Self {
        self.resume_streams();
        let common = self.common.clone();
        let message_ring = &common.message_rings[self.index];
        let own = [message_ring.as_fd(), common.polls[self.index].as_fd()];
        let watched = own.into_iter().chain(receivers.iter().map(AsFd::as_fd));
        let mut watched: Vec<_> =
            watched.map(|socket| PollFd::from_borrowed_fd(socket, PollFlags::IN)).collect();
        let mut spin = Spin::default();
        while !common.is_ending.load(Relaxed) {
            let now = now();
            if now >= self.next_frame_audit {
                self.take_stock(now);
            }
            let (busy, unfinished) = self.burst(now);
            match spin.after_burst(busy | self.do_a_job(), now) {
                Next::Burst => continue,
                Next::Yield => {
                    std::thread::yield_now();
                    self.sockets.expect(true);
                    continue;
                }
                Next::Sleep => {}
            }
            let unfinished = unfinished | self.stop_polling();
            let due = self.engine.next_deadline().map_or(LONGEST_SLEEP, |deadline| deadline - now);
            let limit = due.min(if unfinished { SHORT_SLEEP } else { LONGEST_SLEEP });
            let limit =
                self.egress.next_deadline().map_or(limit, |due| limit.min(due - self::now()));
            message_ring.sleep(|| {
                _ = poll(&mut watched, Timespec::try_from(limit).ok().as_ref());
                self.sockets.expect(!watched[1].revents().is_empty());
                !watched[0].revents().is_empty()
            });
        }
        self
    }

    /// Returns whether a polled face may have frames that bring no interrupt.
    fn stop_polling(&mut self) -> bool {
        let view = self.view.pin();
        let faces = view.faces.polled_by(self.index, &self.common);
        faces.fold(false, |any, face| any | face.endpoint.far_end().stop_polling())
    }

    /// Counts frames where they lie, so that at rest a lost one shows. The first worker counts
    /// those of the shared rings.
    #[cold]
    fn take_stock(&mut self, now: Time) {
        self.next_frame_audit = now + FRAME_AUDIT;
        self.audit.run(now, &self.common.ports, &self.receivers, &mut self.egress.wires.senders);
        let receivers = self.receivers.iter().map(|(_, receiver)| receiver);
        self.egress.counters()[Counter::ReceiveFull] =
            receivers.clone().map(Receiver::dropped).sum();
        let own = [0, self.egress.free_frames()];
        let counted =
            receivers.filter(|_| self.index == 0).try_fold(own, |[all, free], receiver| {
                receiver.shared_frames().map(|more| [all + more[0], free + more[1]])
            });
        if let Some([all, free]) = counted {
            self.egress.counters()[Counter::Frames] = all;
            self.egress.counters()[Counter::FramesFree] = free;
        }
    }

    /// Does a part of a job, and passes it on after the last. Returns whether there was one.
    #[inline]
    fn do_a_job(&mut self) -> bool {
        let rings = &self.common.message_rings;
        match rings[self.index].jobs.pop() {
            Some(Job::Erase(serial, mut order)) => {
                let finished = self.engine.erase(&mut order);
                let counters = [self.engine.counters(), self.egress.counters()];
                self.common.counters.publish(self.index, counters);
                rings[self.index + usize::from(finished)].pass(Job::Erase(serial, order));
            }
            Some(Job::List(mut order)) => match self.engine.list(&mut order) {
                true => _ = self.common.listed.push(order),
                false => _ = rings[self.index].jobs.push(Job::List(order)),
            },
            None => return false,
        }
        true
    }

    /// Returns whether any packet came, and whether frames are left over for the next burst.
    #[inline]
    fn burst(&mut self, now: Time) -> (bool, bool) {
        let view = self.view.pin();
        let common = &*self.common;
        let mut outlet = Outlet { faces: &view.faces, egress: &mut self.egress, now };
        let cx = Context { tables: &view.tables, now, io: &mut outlet };
        let mut ingress =
            Ingress::new(common, cx, &mut self.engine, (&mut self.reassembler, &mut self.shedding));
        ingress.tick();
        // Frames are counted first and messages read first. So Data that another worker handed over
        // is in the store before any Interest that its arrival downstream gave rise to.
        let frames =
            self.receivers.iter_mut().map(|(_, rx)| rx.begin_burst(BURST)).max().unwrap_or(0);
        ingress.shedding.begin_burst(frames == BURST);
        let messages = common.message_rings[self.index]
            .read(|purpose, parts| ingress.on_message(purpose, parts));
        let mut unfinished = false;
        for (port, receiver) in &mut self.receivers {
            ingress.together(|ingress, burst| {
                receiver.frames().for_each(|frame| ingress.ethernet(burst, *port, frame, None));
            });
            receiver.end_burst();
            unfinished |= receiver.owes_frames();
        }
        let sockets = self.sockets.read(&common.polls[self.index], &mut ingress);
        let polled = self.sockets.poll_faces(self.index, &mut ingress);
        outlet.tick();
        // Before the flush, so that whoever gets a queued packet finds it counted.
        common.counters.publish(self.index, [self.engine.counters(), self.egress.counters()]);
        view.faces
            .polled_by(self.index, common)
            .for_each(|face| face.endpoint.far_end().flush(now));
        drop(view);
        self.disk.iter_mut().for_each(|disk| disk.after_burst(now));
        unfinished |= self.egress.flush();
        (frames > 0 || messages > 0 || sockets || polled, unfinished)
    }
}
