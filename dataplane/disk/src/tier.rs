//! The thread `disk`, which carries out the workers' requests.

use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::fence;
use std::sync::mpsc::{Receiver, Sender, TryRecvError};
use std::time::{Duration, SystemTime};

use cairn_engine::{Erasure, Time};
use cairn_tables::Counter;
use cairn_wire::Name;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::folder::Folder;
use crate::format::{Kind, Record, name_of};
use crate::handle::{Inlet, REFUSALS, Request};
use crate::index::{Pin, Place};
use crate::log::{Log, Rank};
use crate::lookups::{Lookup, Lookups, Surroundings};
use crate::reader::Reader;
use crate::upkeep::{Segments, Upkeep, segments};
use crate::{Host, Settings, Shared};

pub(crate) const TICK: Duration = Duration::from_millis(50);
/// Requests of one worker before the others, and the reads that have ended, have their turn.
const TURN: usize = 64;

/// From the main thread.
#[derive(Debug)]
pub(crate) enum Order {
    Begin(u64, Erasure),
    Finish(u64, Erasure),
    Flush(Sender<bool>),
    Segments(Sender<(Arc<Folder>, Segments)>),
}

/// The present, by the router's clock and by the calendar. Only the second outlasts a reboot.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Moment {
    pub now: Time,
    calendar_ms: u64,
}

impl Moment {
    fn now() -> Self {
        let calendar = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self { now: crate::now(), calendar_ms: calendar.as_millis() as u64 }
    }

    fn in_calendar(self, fresh_until: Time) -> u64 {
        match (fresh_until - self.now).as_millis() as u64 {
            0 => 0,
            left => self.calendar_ms + left - 1,
        }
    }

    /// A packet with more time left than its whole FreshnessPeriod is from before the calendar was
    /// set back. Its age is unknown, so it is stale.
    pub fn fresh_until(self, calendar_ms: u64, period_ms: u64) -> Time {
        let left = calendar_ms.checked_sub(self.calendar_ms).filter(|&left| left <= period_ms);
        left.map_or(Time(0), |left| self.now + Duration::from_millis(left))
    }
}

pub(crate) struct Tier<H> {
    log: Log,
    lookups: Lookups,
    upkeep: Upkeep,
    host: H,
    inlets: Vec<Inlet>,
    orders: Receiver<Order>,
    /// Each with its flush, and the errors before it.
    flushes: Vec<(u64, u64, Sender<bool>)>,
    bytes: Vec<u8>,
}

impl<H: Host> Tier<H> {
    pub fn start(
        settings: Settings,
        shared: Arc<Shared>,
        (inlets, orders): (Vec<Inlet>, Receiver<Order>),
        host: H,
    ) -> io::Result<()> {
        let lookups = Lookups::new(Reader::new(settings.io_uring, &shared)?)?;
        let run = move || {
            let log = Log::open(settings, shared, crate::now())?;
            let (upkeep, flushes, bytes) = (Upkeep::start(&log)?, Vec::new(), Vec::new());
            Self { log, lookups, upkeep, host, inlets, orders, flushes, bytes }.run();
            io::Result::Ok(())
        };
        // Only a want of threads or memory gets here, which the next data plane may not have.
        let thread = std::thread::Builder::new().name("disk".into());
        thread.spawn(|| run().expect("the disk tier starts")).map(drop)
    }

    fn run(mut self) {
        loop {
            let moment = Moment::now();
            let mut is_busy =
                (0..self.inlets.len()).map(|at| self.serve(at, TURN, moment)).sum::<usize>() > 0;
            self.lookups.reader.submit();
            let (log, bars, host) = (&mut self.log, &self.upkeep.bars, &mut self.host);
            is_busy |= self.lookups.reap(&mut Surroundings { log, bars, host, moment });
            self.lookups.reader.submit();
            match self.orders.try_recv() {
                Ok(order) => {
                    self.obey(order, moment);
                    is_busy = true;
                }
                Err(TryRecvError::Empty) => {}
                Err(TryRecvError::Disconnected) => return,
            }
            is_busy |= self.log.tend(moment.now);
            is_busy |= self.upkeep.tend(&mut self.log, &mut self.host, moment.now);
            self.report(moment.now);
            if !is_busy {
                self.sleep();
            }
        }
    }

    fn sleep(&mut self) {
        let shared = &self.log.shared;
        shared.is_asleep.store(true, Relaxed);
        fence(SeqCst);
        if self.inlets.iter().all(|inlet| inlet.waiting() == 0) {
            let watched = [
                shared.eventfd.as_fd(),
                self.lookups.reader.descriptor().unwrap_or(shared.eventfd.as_fd()),
            ];
            let mut watched = watched.map(|it| PollFd::from_borrowed_fd(it, PollFlags::IN));
            _ = poll(&mut watched, Timespec::try_from(TICK).ok().as_ref());
            if !watched[0].revents().is_empty() {
                _ = rustix::io::read(&shared.eventfd, &mut [0; 8]);
            }
        }
        shared.is_asleep.store(false, Relaxed);
    }

    fn report(&mut self, now: Time) {
        let (mut all, log) = (self.log.health.counters.clone(), &mut self.log);
        for inlet in &self.inlets {
            let counts = inlet.ring.refusals.iter().map(|count| count.load(Relaxed));
            REFUSALS.into_iter().zip(counts).for_each(|(counter, count)| all[counter] += count);
        }
        all[Counter::DiskLoading] = self.upkeep.is_loading().into();
        log.report(&mut all);
        log.health.report(&mut all, now);
        let is_over_limit = log.is_over_limit(now);
        let Shared { may_read, may_write, is_loading, is_over_limit: limit, .. } = &*log.shared;
        let flags = [
            (may_read, log.health.may_read(now)),
            (may_write, log.may_write(now)),
            (limit, is_over_limit),
            (&log.shared.is_behind, log.is_behind() || self.upkeep.is_moving_pins()),
            (is_loading, self.upkeep.is_loading()),
        ];
        self.host.flush(&all);
        // Workers read these for each packet, so their cache line is written only for a change.
        for (flag, value) in flags.into_iter().filter(|(flag, value)| flag.load(Relaxed) != *value)
        {
            flag.store(value, Relaxed);
        }
        for (_, errors, done) in self.flushes.extract_if(.., |it| log.has_flushed(it.0)) {
            _ = done.send(errors == all[Counter::DiskErrors]);
        }
    }

    /// Whatever the workers have asked before an order is done before it.
    fn obey(&mut self, order: Order, moment: Moment) {
        for at in 0..self.inlets.len() {
            self.serve(at, self.inlets[at].waiting(), moment);
        }
        match order {
            Order::Begin(serial, erasure) => self.upkeep.begin_erasure(serial, erasure),
            Order::Finish(serial, erasure) => self.upkeep.finish_erasure(serial, erasure),
            Order::Segments(answer) => {
                _ = answer.send((self.log.folder.clone(), segments(self.log.parts.iter())));
            }
            Order::Flush(done) => {
                let errors = self.log.health.counters[Counter::DiskErrors];
                self.flushes.push((self.log.flush(moment.now), errors, done));
            }
        }
    }

    /// Returns how many requests there were.
    fn serve(&mut self, worker: usize, most: usize, moment: Moment) -> usize {
        let (mut bytes, mut served) = (std::mem::take(&mut self.bytes), 0);
        while served < most
            && let Some(request) = self.inlets[worker].begin(&mut bytes)
        {
            self.carry_out(worker, request, &bytes, moment);
            self.inlets[worker].end(&bytes);
            served += 1;
        }
        self.bytes = bytes;
        served
    }

    fn carry_out(&mut self, worker: usize, request: Request, bytes: &[u8], moment: Moment) {
        match request {
            Request::LookUp { face, fields, key, alias } => {
                let (interest, since) = (self.lookups.copy(bytes), moment.now);
                let (log, bars, host) = (&mut self.log, &self.upkeep.bars, &mut self.host);
                let lookup = Lookup { worker, face, fields, interest, key, alias, since };
                self.lookups.begin(&mut Surroundings { log, bars, host, moment }, lookup);
            }
            Request::Write { fresh_until, distance, pin, is_copy } => {
                let fresh_until_ms = moment.in_calendar(fresh_until);
                let record =
                    Record { kind: Kind::Packet, fresh_until_ms, distance, payload: bytes };
                name_of(bytes)
                    .inspect(|&name| self.write(record, name, (pin, is_copy), moment.now));
            }
            Request::Pin(pin) => {
                let key = self.log.shared.key(Name::known(bytes));
                if let Some(place) = self.log.shared.find(key) {
                    let pin = self.allow(pin, place);
                    self.log.set(key, Place { pin, ..place });
                }
            }
            Request::Forget => self.forget(Name::known(bytes), moment.now),
        }
    }

    /// The pin that a record gets, which has `place` now.
    fn allow(&mut self, pin: Pin, place: Place) -> Pin {
        match pin {
            Pin::NONE => place.pin,
            _ if place.is_pinned() || self.log.has_room_for_pin(place) => pin,
            _ => {
                self.log.health.counters[Counter::StoreFull] += 1;
                Pin::NONE
            }
        }
    }

    fn write(
        &mut self,
        record: Record<'_>,
        name: Name<'_>,
        (pin, is_copy): (Pin, bool),
        now: Time,
    ) {
        let key = self.log.shared.key(name);
        if is_copy && self.log.shared.keeps(key) {
            return;
        }
        let old = self.log.shared.find(key);
        let pin = self.allow(pin, old.unwrap_or(Place::new(0, record.payload.len(), Pin::NONE)));
        let rank = if pin == Pin::NONE { Rank::Ordinary } else { Rank::Pinned };
        self.upkeep.on_offer(record.payload.len());
        if self.upkeep.bars.cover(name) {
        } else if self.log.is_over_limit(now) {
            self.log.health.counters[Counter::DiskLimited] += 1;
        } else if self.log.may_write(now)
            && self.log.append_packet((record, name), (pin, rank), now)
        {
            return;
        } else {
            self.log.health.counters[Counter::DiskUnwritten] += 1;
        }
        // The older packet must not answer in the place of this one.
        (!is_copy).then(|| self.forget(name, now));
    }

    fn forget(&mut self, name: Name<'_>, now: Time) {
        let key = self.log.shared.key(name);
        if self.log.shared.find(key).is_some_and(|place| self.log.remove(key, place.position))
            && !self.upkeep.bars.will_record(name)
        {
            self.log.append_erasure(Kind::Erased, name, now);
        }
    }
}
