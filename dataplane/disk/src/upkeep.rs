//! The work that needs the names on the disk, one job at a time: rebuilding the index, erasing,
//! releasing pins, and moving pins out of a segment that is to be deleted.
//!
//! The thread `disk-scan` walks the files, and hands what it finds to the tier in batches.

use std::collections::HashSet;
use std::io;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver, Sender, SyncSender, TryRecvError};

use cairn_engine::{Erasure, Time};
use cairn_tables::{Counter, Holder, Prefixes, Section, Tables};
use cairn_wire::{MAX_PACKET, Name, NameBuf};

use crate::folder::{Folder, Segment};
use crate::format::{Kind, Listing, Record};
use crate::index::{Pin, Place};
use crate::log::{Log, Part, Rank, aliases};
use crate::scan::{Mishaps, Scanner};
use crate::{Host, Shared};

/// For each byte that is offered to the disk, so many bytes of pins may be written again.
const MAX_AMPLIFICATION: u64 = 8;
/// Pins are moved once fewer segments than this could be freed without that.
const HEADROOM: u64 = 4;
/// Packets in a batch of pins.
const MOVED_AT_ONCE: usize = 128;

/// The erasures under way. Workers go on evicting and reading meanwhile, and must not carry a
/// packet past one.
#[derive(Debug, Default)]
pub(crate) struct Bars {
    /// Each with its serial number, and whether it takes all under its prefix.
    prefixes: Vec<(u64, NameBuf, bool)>,
    pub begun: u32,
}

fn is_under(name: Name<'_>, prefix: Name<'_>) -> bool {
    name.as_bytes().starts_with(prefix.as_bytes())
}

impl Bars {
    pub fn cover(&self, name: Name<'_>) -> bool {
        self.prefixes.iter().any(|(_, prefix, _)| is_under(name, prefix.as_name()))
    }

    /// Whether one record for a whole prefix will say that this name is erased.
    pub fn will_record(&self, name: Name<'_>) -> bool {
        self.prefixes.iter().any(|(_, prefix, all)| *all && is_under(name, prefix.as_name()))
    }
}

/// Segments, newest first, each with the bytes that have been written.
pub(crate) type Segments = Vec<(Arc<Segment>, u64)>;

enum Job {
    Load(Segments),
    /// Finds the packets under these prefixes, and the pins that this plan does not keep.
    Survey(Segments, Vec<NameBuf>, Option<Tables>),
    Move(Arc<Segment>, u64),
}

enum Batch {
    Loaded(Vec<(u64, Place)>),
    /// Each with whether the plan releases it.
    Surveyed(Vec<(NameBuf, Place, bool)>),
    /// Each with its position, when it turns stale, and its distance.
    Moved(Vec<(Vec<u8>, u64, u64, u8)>),
    End(Mishaps),
}

enum Stage {
    Idle,
    Loading,
    /// The survey begins once all is written, so that it misses nothing.
    BeforeSurvey(u64),
    Surveying,
    /// Its erasures are answered once their records are safe.
    AfterSurvey(u64),
    /// With the base of the segment.
    Moving(u64),
}

pub(crate) struct Upkeep {
    pub bars: Bars,
    stage: Stage,
    jobs: Sender<(Job, SyncSender<Batch>)>,
    /// Dropping it ends the job.
    batches: Option<Receiver<Batch>>,
    /// Erasures that wait for the index, for a survey, and in one.
    unbegun: Vec<(u64, Erasure)>,
    returned: Vec<(u64, Erasure)>,
    surveyed: Vec<(u64, Erasure)>,
    /// The generation of the plan that pins were last checked against, and one that they are now.
    generation: u64,
    plan: Option<Tables>,
    next_plan: Time,
    /// The bytes of pins that may be written again.
    credit: u64,
}

pub(crate) fn segments<'a>(parts: impl DoubleEndedIterator<Item = &'a Part>) -> Segments {
    parts.rev().map(|part| (part.segment.clone(), part.written)).collect()
}

impl Upkeep {
    pub fn start(log: &Log) -> io::Result<Self> {
        let (jobs, inbox) = mpsc::channel();
        let (shared, folder, mut scanner) =
            (log.shared.clone(), log.folder.clone(), Scanner::new()?);
        std::thread::Builder::new().name("disk-scan".into()).spawn(move || {
            for (job, batches) in inbox {
                let walk = Walk { shared: &shared, folder: &folder, batches };
                _ = match job {
                    Job::Load(segments) => walk.load(&mut scanner, &segments),
                    Job::Survey(all, prefixes, plan) => {
                        walk.survey(&mut scanner, &all, &prefixes, plan)
                    }
                    Job::Move(segment, len) => walk.find_pins(&mut scanner, &segment, len),
                };
                _ = walk.send(Batch::End(std::mem::take(&mut scanner.mishaps)));
            }
        })?;
        let (bars, unbegun, returned, surveyed, next_plan) = Default::default();
        let mut this = Self {
            bars,
            stage: Stage::Idle,
            jobs,
            batches: None,
            unbegun,
            returned,
            surveyed,
            generation: 0,
            plan: None,
            next_plan,
            credit: 0,
        };
        this.begin(Stage::Loading, Job::Load(segments(log.parts.iter())));
        Ok(this)
    }

    fn begin(&mut self, stage: Stage, job: Job) {
        let (sender, batches) = mpsc::sync_channel(4);
        _ = self.jobs.send((job, sender));
        (self.stage, self.batches) = (stage, Some(batches));
    }

    pub fn is_loading(&self) -> bool {
        matches!(self.stage, Stage::Loading)
    }

    pub fn is_moving_pins(&self) -> bool {
        matches!(self.stage, Stage::Moving(_))
    }

    pub fn begin_erasure(&mut self, serial: u64, erasure: Erasure) {
        self.unbegun.push((serial, erasure));
    }

    pub fn finish_erasure(&mut self, serial: u64, erasure: Erasure) {
        self.returned.push((serial, erasure));
    }

    pub fn on_offer(&mut self, bytes: usize) {
        self.credit += MAX_AMPLIFICATION * bytes as u64;
    }

    /// Does a bounded part of the work. Returns whether there is more to do at once.
    pub fn tend(&mut self, log: &mut Log, host: &mut impl Host, now: Time) -> bool {
        if !self.is_loading() {
            for (serial, erasure) in self.unbegun.drain(..) {
                if let Some(most) = erasure.remaining() {
                    self.bars.prefixes.push((serial, erasure.prefix().to_buf(), most == u64::MAX));
                    self.bars.begun = self.bars.begun.wrapping_add(1);
                    log.shared.erasures.store(self.bars.begun, Relaxed);
                }
                host.erase_in_memory(serial, erasure);
            }
        }
        match self.stage {
            Stage::Idle => return self.begin_move(log, now) || self.prepare_survey(log, host, now),
            Stage::BeforeSurvey(flush) if log.has_flushed(flush) => self.begin_survey(log),
            Stage::AfterSurvey(flush) if log.has_flushed(flush) => self.end_survey(log, host),
            Stage::BeforeSurvey(_) | Stage::AfterSurvey(_) => return false,
            Stage::Moving(_) if !log.may_write(now) || log.is_over_limit(now) => {
                (self.stage, self.batches) = (Stage::Idle, None);
            }
            Stage::Moving(_) if log.is_behind() => return false,
            _ => match self.batches.as_ref().map(Receiver::try_recv) {
                Some(Err(TryRecvError::Empty)) => return false,
                Some(Ok(batch)) => self.take(batch, log, now),
                _ => self.take(Batch::End(Mishaps::default()), log, now),
            },
        }
        true
    }

    fn take(&mut self, batch: Batch, log: &mut Log, now: Time) {
        match batch {
            Batch::Loaded(entries) => {
                for (key, place) in entries {
                    log.shared.find(key).is_none().then(|| log.set(key, place));
                }
            }
            Batch::Surveyed(found) => {
                found.into_iter().for_each(|it| self.on_surveyed(log, it, now));
                let is_spent = |(_, erasure): &(u64, Erasure)| erasure.remaining() == Some(0);
                self.batches.take_if(|_| self.plan.is_none() && self.surveyed.iter().all(is_spent));
            }
            Batch::Moved(packets) => {
                for (payload, position, fresh_until_ms, distance) in &packets {
                    let (kind, fresh_until_ms, distance) =
                        (Kind::Pinned, *fresh_until_ms, *distance);
                    let record = Record { kind, fresh_until_ms, distance, payload };
                    if let Some(name) = record.name().filter(|&name| !self.bars.cover(name))
                        && let Some(place) = log.shared.find(log.shared.key(name))
                        && (place.position, place.is_pinned()) == (*position, true)
                    {
                        log.append_packet((record, name), (place.pin, Rank::Upkeep), now);
                    }
                }
            }
            Batch::End(Mishaps { damaged, errors }) => {
                log.health.counters[Counter::DiskErrors] += errors;
                self.batches = None;
                match std::mem::replace(&mut self.stage, Stage::Idle) {
                    Stage::Surveying => self.stage = Stage::AfterSurvey(log.flush(now)),
                    Stage::Moving(base) => {
                        // The writer makes the copies safe before it deletes.
                        log.flush(now);
                        log.delete_through(base);
                    }
                    // Later walks come across the same damage.
                    _ => log.health.counters[Counter::DiskDamaged] += damaged,
                }
            }
        }
    }

    fn begin_move(&mut self, log: &mut Log, now: Time) -> bool {
        self.credit = self.credit.min(log.budget.bytes);
        if log.held.pinned == 0 || !log.may_write(now) || log.is_over_limit(now) {
            return false;
        }
        let Some(at) = log.parts.iter().position(|part| part.held.pinned > 0) else { return false };
        let (part, unpinned) = (&log.parts[at], log.parts.range(..at).map(|part| part.bytes));
        let room = log.budget.bytes.saturating_sub(log.bytes) + unpinned.sum::<u64>();
        let is_due = room < HEADROOM * log.budget.segment_bytes
            && self.credit >= part.held.pinned_bytes
            && log.is_complete(part);
        if is_due {
            self.credit -= part.held.pinned_bytes;
            self.begin(
                Stage::Moving(part.segment.base),
                Job::Move(part.segment.clone(), part.written),
            );
        }
        is_due
    }

    fn prepare_survey(&mut self, log: &mut Log, host: &mut impl Host, now: Time) -> bool {
        if log.held.pinned > 0 && self.next_plan <= now {
            self.next_plan = now + crate::tier::TICK;
            let tables = host.tables();
            let generation = tables.generation(Section::Plan);
            self.plan = (std::mem::replace(&mut self.generation, generation) != generation)
                .then_some(tables);
        }
        if self.plan.is_none() && self.returned.is_empty() {
            return false;
        }
        self.surveyed = std::mem::take(&mut self.returned);
        for (serial, _) in &self.surveyed {
            let all = self.bars.prefixes.iter().find(|(own, _, all)| own == serial && *all);
            all.inspect(|(_, prefix, _)| {
                log.append_erasure(Kind::ErasedPrefix, prefix.as_name(), now)
            });
        }
        self.stage = Stage::BeforeSurvey(log.flush(now));
        true
    }

    fn begin_survey(&mut self, log: &Log) {
        let open = self.surveyed.iter().map(|it| &it.1).filter(|it| it.remaining() != Some(0));
        let erases = open.clone().any(|erasure| erasure.remaining().is_some());
        let prefixes = Vec::from_iter(open.map(|erasure| erasure.prefix().to_buf()));
        let unpins = self.plan.is_some() || !prefixes.is_empty();
        let parts = log.parts.iter().filter(|part| erases || (unpins && part.held.pinned > 0));
        self.begin(Stage::Surveying, Job::Survey(segments(parts), prefixes, self.plan.clone()));
    }

    fn on_surveyed(
        &mut self,
        log: &mut Log,
        (name, seen, mut unpins): (NameBuf, Place, bool),
        now: Time,
    ) {
        let (name, key) = (name.as_name(), log.shared.key(name.as_name()));
        for (_, erasure) in self.surveyed.iter_mut().filter(|it| is_under(name, it.1.prefix())) {
            match erasure.remaining() {
                None => unpins = true,
                Some(1..) if log.remove(key, seen.position) => {
                    erasure.count_one();
                    (!self.bars.will_record(name))
                        .then(|| log.append_erasure(Kind::Erased, name, now));
                }
                Some(_) => {}
            }
        }
        // A pin that has been renewed since stays.
        if unpins && log.shared.find(key) == Some(seen) {
            log.set(key, Place { pin: Pin::NONE, ..seen });
        }
    }

    fn end_survey(&mut self, log: &Log, host: &mut impl Host) {
        for (serial, erasure) in self.surveyed.drain(..) {
            self.bars.prefixes.retain(|bar| bar.0 != serial);
            let is_safe = !log.owes_erasures() || erasure.remaining().is_none();
            let why = "the packets are erased, but the disk cannot record that yet, so they may be \
                       back after a restart";
            host.on_erased(serial, is_safe.then(|| erasure.erased()).ok_or(io::Error::other(why)));
        }
        (self.stage, self.plan) = (Stage::Idle, None);
    }
}

/// One job, on the thread `disk-scan`.
struct Walk<'a> {
    shared: &'a Shared,
    folder: &'a Folder,
    batches: SyncSender<Batch>,
}

impl Walk<'_> {
    fn send(&self, batch: Batch) -> ControlFlow<()> {
        let sent = self.batches.send(batch);
        self.shared.ring();
        sent.map_or(ControlFlow::Break(()), ControlFlow::Continue)
    }

    /// The newest come first, so no packet is ever found that a later record replaces or erases.
    fn load(&self, scanner: &mut Scanner, segments: &Segments) -> ControlFlow<()> {
        let (mut names, mut prefixes) = (HashSet::new(), HashSet::<Vec<u8>>::new());
        for (segment, len) in segments {
            scanner.listings(self.folder, (segment, *len), |listings| {
                let mut entries = Vec::with_capacity(listings.len());
                for &Listing { offset, len, kind, name } in listings {
                    let key = self.shared.key(name);
                    let mut ends = name.components().scan(0, |end, it| {
                        *end += it.wire().len();
                        Some(*end)
                    });
                    let is_erased = |end: usize| prefixes.contains(&name.as_bytes()[..end]);
                    match kind {
                        Kind::Erased => _ = names.insert(key),
                        Kind::ErasedPrefix => _ = prefixes.insert(name.as_bytes().into()),
                        _ if !kind.is_packet() || names.contains(&key) => {}
                        _ if !prefixes.is_empty() && (is_erased(0) || ends.any(is_erased)) => {}
                        _ => {
                            let place = Place::new(segment.base + offset, len, Pin::NONE);
                            let pin = if kind == Kind::Pinned { Pin::OLD } else { Pin::NONE };
                            entries.push((key, Place { pin, ..place }));
                            let alias =
                                |it| (self.shared.alias_key(it), Place { is_alias: true, ..place });
                            entries.extend(aliases(name).map(alias));
                        }
                    }
                }
                self.send(Batch::Loaded(entries))
            })?;
        }
        ControlFlow::Continue(())
    }

    fn survey(
        &self,
        scanner: &mut Scanner,
        segments: &Segments,
        prefixes: &[NameBuf],
        plan: Option<Tables>,
    ) -> ControlFlow<()> {
        let has_plan = plan.is_some();
        let mut plan = plan.map(|tables| (Prefixes::new(tables.hasher()), tables));
        let mut is_released = |name: Name<'_>, pin| {
            let Some((hashes, tables)) = plan.as_mut().filter(|_| pin != Pin::NONE) else {
                return false;
            };
            hashes.fill(name);
            tables.holder(name, hashes) != Some(Holder::Here)
                || (tables.fill().complete && pin != Pin::of(tables.fill().round))
        };
        let mut visit = |base: u64, listings: &[Listing<'_>]| {
            let mut found = Vec::new();
            for &Listing { offset, name, .. } in listings.iter().filter(|it| it.kind.is_packet()) {
                let is_meant = prefixes.iter().any(|prefix| is_under(name, prefix.as_name()));
                let place = (is_meant || has_plan).then(|| self.shared.find(self.shared.key(name)));
                if let Some(place) = place.flatten().filter(|it| it.position == base + offset) {
                    let is_released = is_released(name, place.pin);
                    found.extend(
                        (is_meant || is_released).then(|| (name.to_buf(), place, is_released)),
                    );
                }
            }
            self.send(Batch::Surveyed(found))
        };
        segments.iter().try_for_each(|(segment, len)| {
            scanner.listings(self.folder, (segment, *len), |listings| visit(segment.base, listings))
        })
    }

    fn find_pins(&self, scanner: &mut Scanner, segment: &Segment, len: u64) -> ControlFlow<()> {
        let Some(data) = segment.data.get() else { return ControlFlow::Continue(()) };
        let mut packets = Vec::new();
        scanner.records(
            (&data.file, segment.name.salt),
            (0..len, MAX_PACKET),
            |offset, record| {
                let place = record.name().and_then(|name| self.shared.find(self.shared.key(name)));
                let position = segment.base + offset;
                if place.is_some_and(|place| place.is_pinned() && place.position == position) {
                    packets.push((
                        record.payload.into(),
                        position,
                        record.fresh_until_ms,
                        record.distance,
                    ));
                }
                match packets.len() {
                    MOVED_AT_ONCE => self.send(Batch::Moved(std::mem::take(&mut packets))),
                    _ => ControlFlow::Continue(()),
                }
            },
        )?;
        self.send(Batch::Moved(packets))
    }
}
