//! Fetching chunks of objects at a limited rate, and again when they go stale.
//!
//! An object's chunks are `<object>/seg=i` or `<object>/v=N/seg=i`, and only asking tells which.
//! What fails is tried again for as long as it is wanted.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;
use std::time::{Duration, Instant};

use cairn_wire::tlv::{Element, types};
use cairn_wire::{Data, InterestBuilder, Name, NameBuf};

use crate::pace::Pace;

const WINDOW: usize = 32;
const LIFETIME: Duration = Duration::from_secs(2);
/// How long one way of asking has before the next is tried beside it.
const HEAD_START: Duration = Duration::from_millis(250);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(4);
/// A later version is looked for after so many times the shortest refresh.
const LOOKS: u32 = 6;
/// No FreshnessPeriod counts as longer.
const YEAR_MS: u64 = 365 * 86_400_000;

/// A way to find out how an object's chunks are named.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Probe {
    Unversioned,
    FreshVersion,
    /// For a producer whose packets are never fresh.
    AnyVersion,
    /// No cache answers this with an old version that is still fresh.
    Metadata,
}

#[derive(Debug, Default)]
struct Object {
    name: NameBuf,
    wanted: Vec<Range<u32>>,
    /// What comes before the segment, once this pass has found it, and what the last pass found.
    stem: Option<NameBuf>,
    earlier: Option<NameBuf>,
    unasked: VecDeque<Range<u32>>,
    /// In this pass.
    missing: u64,
    /// An earlier pass has fetched it all, and this one asks for fresh packets.
    is_refresh: bool,
    /// When the first packet of this pass should be fetched again.
    refresh_at: Option<Instant>,
    /// Nothing is stale yet, and this pass ends unless it finds a later version.
    is_look: bool,
}

impl Object {
    fn begin_pass(&mut self) {
        self.earlier = self.stem.take().or(self.earlier.take());
        // Coded chunks have no versions, and neither will what has had none.
        let is_plain = self.name.as_name().is_coded()
            || (self.is_refresh && self.earlier.as_ref() == Some(&self.name));
        self.stem = is_plain.then(|| self.name.clone());
        self.unasked = self.wanted.iter().cloned().collect();
        self.missing = self.size();
        self.refresh_at.take_if(|_| !self.is_look);
    }

    /// When the pass that has just ended is to be followed by another.
    fn next_pass(&self, next_look: Instant) -> Option<Instant> {
        let look = (self.stem.as_ref() != Some(&self.name)).then_some(next_look);
        self.refresh_at.into_iter().chain(look).min()
    }

    fn size(&self) -> u64 {
        self.wanted.iter().map(|range| range.len() as u64).sum()
    }
}

/// One chunk. While its object's stem is unknown, it is the only one asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Task {
    object: u64,
    chunk: u32,
    failures: u32,
}

#[derive(Debug)]
struct Flight {
    task: Task,
    /// In the latest Interest.
    asked: NameBuf,
    untried: Vec<Probe>,
    deadline: Instant,
}

/// Fetches chunks of objects at a limited rate, and again when they go stale.
#[derive(Debug)]
pub struct Filler {
    objects: BTreeMap<u64, Object>,
    next_object: u64,
    /// The objects whose next chunk may be asked for.
    ready: VecDeque<u64>,
    flights: Vec<Flight>,
    retries: BTreeSet<(Instant, Task)>,
    refreshes: BTreeSet<(Instant, u64)>,
    /// The last object had versions, and so the next probably has.
    versioned: bool,
    pace: Pace,
    refresh: Duration,
    missing: u64,
    outdated: Vec<NameBuf>,
}

impl Filler {
    /// It sends `rate` Interests a second at most, and refreshes nothing sooner than `refresh`.
    pub fn new(rate: f64, refresh: Duration) -> Self {
        let (objects, ready, flights, retries, refreshes, outdated) = Default::default();
        Self {
            objects,
            next_object: 0,
            ready,
            flights,
            retries,
            refreshes,
            versioned: false,
            pace: Pace::new(rate),
            refresh,
            missing: 0,
            outdated,
        }
    }

    /// Replaces what is wanted. An object whose chunks are the same is not fetched again.
    pub fn want(&mut self, objects: impl IntoIterator<Item = (NameBuf, Vec<Range<u32>>)>) {
        let before = std::mem::take(&mut self.objects).into_iter();
        let mut before = BTreeMap::from_iter(before.map(|(id, it)| (it.name.clone(), (id, it))));
        for (name, wanted) in objects {
            let (id, object) = match before.remove(&name) {
                Some(known) if known.1.wanted == wanted => known,
                known => {
                    let earlier = known.and_then(|(_, it)| it.stem.or(it.earlier));
                    let mut object = Object { name, wanted, earlier, ..Object::default() };
                    object.begin_pass();
                    self.next_object += 1;
                    self.ready.push_back(self.next_object);
                    (self.next_object, object)
                }
            };
            self.objects.insert(id, object);
        }
        let Self { objects, ready, flights, retries, refreshes, .. } = self;
        ready.retain(|object| objects.contains_key(object));
        flights.retain(|flight| objects.contains_key(&flight.task.object));
        retries.retain(|(_, task)| objects.contains_key(&task.object));
        refreshes.retain(|(_, object)| objects.contains_key(object));
        self.missing = objects.values().filter(|it| !it.is_refresh).map(|it| it.missing).sum();
    }

    /// The chunks that are wanted and have not come.
    pub fn missing(&self) -> u64 {
        self.missing
    }

    /// The stems that another version has replaced since the last call.
    pub fn take_outdated(&mut self) -> Vec<NameBuf> {
        std::mem::take(&mut self.outdated)
    }

    /// Sends what is due, each with whether it is a refresh, and returns when to call again.
    pub fn drive(
        &mut self,
        now: Instant,
        mut send: impl FnMut(InterestBuilder<'_>, bool),
    ) -> Option<Instant> {
        let is_lost = |flight: &mut Flight| flight.deadline <= now && flight.untried.is_empty();
        for flight in self.flights.extract_if(.., is_lost) {
            let pause = (FIRST_PAUSE * (1 << flight.task.failures.min(8))).min(LONGEST_PAUSE);
            let failures = flight.task.failures.saturating_add(1);
            self.retries.insert((now + pause, Task { failures, ..flight.task }));
        }
        while self.flights.len() < WINDOW
            && self.pace.allows(now)
            && let Some(task) = self.next_task(now)
        {
            let object = &self.objects[&task.object];
            let untried = match (&object.stem, self.versioned) {
                (Some(_), _) => vec![Probe::Unversioned],
                (None, _) if object.is_look => vec![Probe::FreshVersion, Probe::Metadata],
                (None, _) if object.is_refresh => vec![Probe::FreshVersion],
                (None, false) => vec![Probe::AnyVersion, Probe::FreshVersion, Probe::Unversioned],
                (None, true) => vec![Probe::AnyVersion, Probe::Unversioned, Probe::FreshVersion],
            };
            self.pace.spend();
            self.flights.push(Flight { task, asked: NameBuf::default(), untried, deadline: now });
        }
        for flight in self.flights.iter_mut().filter(|flight| flight.deadline <= now) {
            let (object, probe) = (&self.objects[&flight.task.object], flight.untried.pop());
            let exact = probe == Some(Probe::Unversioned);
            let stem = object.stem.as_ref().unwrap_or(&object.name).clone();
            if !flight.asked.as_name().is_empty() {
                self.pace.spend();
            }
            flight.asked = match probe {
                Some(Probe::Unversioned) => stem.with_segment(flight.task.chunk.into()),
                Some(Probe::Metadata) => stem.with_keyword(b"metadata"),
                _ => stem,
            };
            flight.deadline = now + if flight.untried.is_empty() { LIFETIME } else { HEAD_START };
            let interest = InterestBuilder::new(flight.asked.as_name()).can_be_prefix(!exact);
            let fresh = object.is_refresh || probe == Some(Probe::FreshVersion);
            let interest = interest.must_be_fresh(fresh).lifetime_ms(LIFETIME.as_millis() as u64);
            send(interest, object.is_refresh);
        }
        let timers = [self.retries.first().map(|it| it.0), self.refreshes.first().map(|it| it.0)];
        let work = timers.into_iter().flatten().chain(self.ready.front().map(|_| now)).min();
        let work = work.filter(|_| self.flights.len() < WINDOW).map(|due| self.pace.allows_at(due));
        self.flights.iter().map(|flight| flight.deadline).chain(work).min()
    }

    /// What has never been tried comes first, so that dead producers do not hold up live ones.
    fn next_task(&mut self, now: Instant) -> Option<Task> {
        loop {
            while let Some(object) = self.ready.pop_front() {
                let Object { stem, unasked, .. } = self.objects.get_mut(&object)?;
                if let Some(chunk) = unasked.iter_mut().find_map(Iterator::next) {
                    if stem.is_some() {
                        self.ready.push_front(object);
                    }
                    return Some(Task { object, chunk, failures: 0 });
                }
            }
            let retry = self.retries.first().map(|it| it.0).filter(|&due| due <= now);
            let is_first = |it: &&(Instant, _)| it.0 <= now && retry.is_none_or(|due| it.0 < due);
            let Some(&(due, id)) = self.refreshes.first().filter(is_first) else {
                return retry.and_then(|_| self.retries.pop_first()).map(|(_, task)| task);
            };
            self.refreshes.remove(&(due, id));
            let object = self.objects.get_mut(&id)?;
            (object.is_refresh, object.is_look) =
                (true, object.refresh_at.is_none_or(|it| now < it));
            object.begin_pass();
            self.ready.push_back(id);
        }
    }

    /// The flight that the packet answers, the stem that it shows, and its number if it is a chunk.
    fn answered(&self, data: &Data<'_>) -> Option<(usize, NameBuf, Option<u64>)> {
        self.flights.iter().enumerate().find_map(|(at, flight)| {
            let object = &self.objects[&flight.task.object];
            (object.stem.is_none() || flight.asked.as_name() == data.name()).then_some(())?;
            match split_chunk(&object.name, data.name()) {
                Some((stem, chunk)) => Some((at, stem, Some(chunk))),
                None => Some((at, announced_stem(&object.name, data)?, None)),
            }
        })
    }

    /// Whether [`Self::on_data`] would have any use for the packet.
    pub fn awaits(&self, data: &Data<'_>) -> bool {
        self.answered(data).is_some()
    }

    /// Returns the number of the chunk, if it is one that was missing. A packet that `is_local`
    /// has cost the network nothing, and does not count against the rate.
    pub fn on_data(&mut self, data: &Data<'_>, is_local: bool, now: Instant) -> Option<u32> {
        let (at, stem, chunk) = self.answered(data)?;
        let task = self.flights.swap_remove(at).task;
        let object = self.objects.get_mut(&task.object)?;
        if is_local {
            self.pace.refund();
        }
        let next_look = now + self.refresh * LOOKS;
        if std::mem::take(&mut object.is_look) {
            if let Some(held) = object.earlier.take_if(|held| *held >= stem) {
                (object.stem, object.missing) = (Some(held), 0);
                self.refreshes.extend(object.next_pass(next_look).map(|due| (due, task.object)));
                return None;
            }
            object.refresh_at = None;
        }
        if object.stem.is_none() {
            if let Some(earlier) = object.earlier.take().filter(|earlier| *earlier != stem) {
                self.missing += if object.is_refresh { object.missing } else { 0 };
                object.is_refresh = false;
                self.outdated.push(earlier);
            }
            self.versioned = stem != object.name;
            object.stem = Some(stem);
            self.ready.push_front(task.object);
        }
        if chunk != Some(task.chunk.into()) {
            self.retries.insert((now, task));
            return None;
        }
        object.missing -= 1;
        self.missing -= u64::from(!object.is_refresh);
        if data.freshness_ms() > 0 {
            // A little early, so that the copy is never stale. One from the store is of unknown age.
            let fresh_for = Duration::from_millis(data.freshness_ms().min(YEAR_MS)).mul_f64(0.8);
            let due = now + fresh_for.max(self.refresh);
            object.refresh_at = Some(object.refresh_at.map_or(due, |other| other.min(due)));
        }
        let due = object.next_pass(next_look).filter(|_| object.missing == 0);
        self.refreshes.extend(due.map(|due| (due, task.object)));
        Some(task.chunk)
    }

    /// The next way of asking need not wait.
    pub fn on_nack(&mut self, name: Name<'_>, now: Instant) {
        for flight in self.flights.iter_mut().filter(|flight| flight.asked.as_name() == name) {
            flight.deadline = now;
        }
    }
}

/// The stem and the number of a chunk of `object`.
fn split_chunk(object: &NameBuf, name: Name<'_>) -> Option<(NameBuf, u64)> {
    let ((of, chunk), (stem, _)) = (name.split_chunk()?, name.split_last()?);
    (of == object.as_name() || stem == object.as_name()).then(|| (stem.to_buf(), chunk))
}

/// The version that a metadata packet names. A cache on the way may give one for any prefix.
fn announced_stem(object: &NameBuf, data: &Data<'_>) -> Option<NameBuf> {
    let rest = data.name().strip_prefix(object.as_name())?;
    rest.strip_prefix(NameBuf::default().with_keyword(b"metadata").as_name())?;
    let stem = Name::parse(Element::parse_as(types::NAME, data.content()).ok()?.value).ok()?;
    Some(split_chunk(object, stem.to_buf().with_segment(0).as_name())?.0)
}
