//! Fetching chunks of objects at a limited rate, and keeping up with those that are asked for.
//!
//! A chunk under a versioned name never changes, so it is fetched once, however stale it gets.
//! While an object is in use, one small packet now and then tells whether it has another version. A
//! chunk that fails is asked for again for as long as it is wanted. Of an object that is left to
//! passing Data, the filler only follows the versions.

mod flights;
mod object;
mod retiring;

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::ops::Range;
use std::time::{Duration, Instant};

use cairn_wire::{Data, InterestBuilder, Name, NameBuf, RouterId};

use self::flights::{Flight, Flights, Key, Task};
pub use self::object::Sources;
use self::object::{Object, Probe};
use self::retiring::Retiring;
use crate::pace::Pace;

const LIFETIME: Duration = Duration::from_secs(2);
/// How long one way of finding a stem has before the next is tried beside it.
const HEAD_START: Duration = Duration::from_millis(250);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(4);
/// An object that is asked for under another version, or whose chunks fail, is checked this often.
const HASTE: Duration = Duration::from_secs(1);
/// The most components after an object's name: `32=metadata`, a version and a segment.
const MAX_SUFFIX: usize = 3;
/// The ContentType by which a producer says that it has no such packet.
const NACK_CONTENT: u64 = 3;

/// Fetches chunks of objects at a limited rate, and keeps up with those that are asked for.
#[derive(Debug)]
pub struct Filler {
    objects: BTreeMap<u64, Object>,
    ids: BTreeMap<NameBuf, u64>,
    next_id: u64,
    /// The objects that may have something to ask for the first time. One may be listed twice.
    ready: VecDeque<u64>,
    flights: Flights,
    /// The tasks that wait for their time, each with that time and its failures.
    waiting: BTreeMap<Key, (Instant, u32)>,
    agenda: BTreeSet<(Instant, Key)>,
    /// What has found the last stem, and so probably finds the next.
    last_probe: Probe,
    pace: Pace,
    refresh: Duration,
    missing: u64,
    outdated: Vec<NameBuf>,
    retiring: Retiring,
}

impl Filler {
    /// It sends `rate` Interests a second at most. While an object is in use, it checks its version
    /// every `refresh`, and fetches stale chunks that have no version no more often than that.
    pub fn new(rate: f64, refresh: Duration) -> Self {
        let (objects, ids, ready, flights, waiting, agenda, outdated) = Default::default();
        Self {
            objects,
            ids,
            next_id: 0,
            ready,
            flights,
            waiting,
            agenda,
            last_probe: Probe::Exact,
            pace: Pace::new(rate),
            refresh,
            missing: 0,
            outdated,
            retiring: Retiring::default(),
        }
    }

    /// Replaces what is wanted. An object whose chunks are the same is not fetched again.
    pub fn want(&mut self, objects: impl IntoIterator<Item = (NameBuf, Vec<Range<u32>>)>) {
        self.want_from(
            objects.into_iter().map(|(name, chunks)| (name, chunks, Sources::default())),
        );
    }

    /// The same, with the sources of each object.
    pub fn want_from(
        &mut self,
        objects: impl IntoIterator<Item = (NameBuf, Vec<Range<u32>>, Sources)>,
    ) {
        let (ids, mut before) = (std::mem::take(&mut self.ids), std::mem::take(&mut self.objects));
        let (mut new, mut siblings) = (Vec::new(), HashMap::<_, u32>::new());
        for (name, wanted, sources) in objects {
            let known = ids.get(&name).and_then(|id| before.remove_entry(id));
            let is_same = |it: &Object| {
                it.wanted == wanted
                    && Sources { neighbour: sources.neighbour, ..it.offered } == sources
            };
            let (id, object) = match known {
                Some(known) if is_same(&known.1) => known,
                known => {
                    let parent = name.as_name().split_last().map(|it| it.0.to_buf());
                    let rank = siblings.entry(parent).or_default();
                    (*rank, self.next_id) = (*rank + 1, self.next_id + 1);
                    new.push((*rank, self.next_id));
                    let stem = known.and_then(|it| it.1.stem);
                    (self.next_id, Object::new(name.clone(), wanted, stem, sources))
                }
            };
            self.ids.insert(name, id);
            self.objects.insert(id, object);
        }
        let Self { objects, ready, flights, waiting, agenda, .. } = self;
        ready.retain(|id| objects.contains_key(id));
        // Prefixes take turns, since their producers may be different ones.
        new.sort_unstable();
        ready.extend(new.into_iter().map(|it| it.1));
        flights.retain(|id| objects.contains_key(&id));
        waiting.retain(|key, _| objects.contains_key(&key.0));
        agenda.retain(|(_, key)| objects.contains_key(&key.0));
        self.missing = objects.values().map(Object::lacking).sum();
    }

    /// The chunks that are wanted and have not come.
    pub fn missing(&self) -> u64 {
        self.missing
    }

    /// The stems that another version has replaced since the last call. A full store has room for
    /// the new version only once they are erased, so do that before [`Self::drive`].
    pub fn take_outdated(&mut self) -> Vec<NameBuf> {
        std::mem::take(&mut self.outdated)
    }

    /// The old versions that passing Data has pinned and that nobody uses any more, which are to be
    /// unpinned. Returns when to call again too.
    pub fn take_retired(&mut self, now: Instant) -> (Vec<NameBuf>, Option<Instant>) {
        let retired = Vec::from_iter(std::iter::from_fn(|| self.retiring.pop_unused(now)));
        (retired, self.retiring.next_deadline())
    }

    /// Somebody has asked for this name, which is an object's or that of one of its chunks. Where
    /// passing Data is pinned, a chunk's name says that the chunk has been.
    pub fn on_use(&mut self, name: Name<'_>, now: Instant) {
        for id in Vec::from_iter(self.objects_above(name)) {
            let asked = self.objects[&id].split_chunk(name).map(|(stem, _)| stem);
            if let Some(stem) = asked.clone().filter(|_| self.objects[&id].sources.passing) {
                self.on_pinned(id, stem, now);
            }
            let Some(object) = self.objects.get_mut(&id) else { continue };
            if std::mem::take(&mut object.sources.waits_for_use) {
                object.begin_pass(false);
                self.missing += object.lacking();
                self.ready.push_back(id);
            }
            let due = match object.checked {
                _ if !object.has_version() => object.stale_at.filter(|_| object.is_complete()),
                Some(at) if asked > object.stem => Some(at + HASTE.min(self.refresh)),
                at => at.map(|at| at + self.refresh),
            };
            // One request is no reason to fetch anything long after it.
            if let Some(due) = due.filter(|&due| due <= now + self.refresh) {
                self.check(id, due.max(now));
            }
        }
    }

    /// The highest version is taken for the current one, until the producer says otherwise.
    fn on_pinned(&mut self, id: u64, stem: NameBuf, now: Instant) {
        let Some(object) = self.objects.get_mut(&id) else { return };
        let (lacking, held) = (object.lacking(), object.stem.get_or_insert_with(|| stem.clone()));
        if stem > *held {
            (object.is_found, object.checked) = (true, Some(now));
            self.missing -= lacking;
            self.replace(id, stem, now);
        } else if stem != *held && stem != object.name {
            self.retiring.on_use(stem, now);
        } else if object.is_complete() && !object.is_found {
            (object.is_found, object.checked) = (true, Some(now));
        }
    }

    /// Goes on to another version.
    fn replace(&mut self, id: u64, stem: NameBuf, now: Instant) {
        let Some(object) = self.objects.get_mut(&id) else { return };
        self.retiring.spare(&stem);
        // Erasing chunks that have no version would take the new ones too. Where those come only in
        // passing, both stay.
        let is_kept = |old: &NameBuf| object.sources.passing && *old == object.name;
        let old = object.stem.replace(stem).filter(|old| !is_kept(old));
        // Downloads that are under way may pin some of it again.
        if let Some(old) = old.clone().filter(|_| object.sources.passing) {
            self.retiring.on_use(old, now);
        }
        self.outdated.extend(old);
        object.begin_again(false);
        self.cancel_from((id, Task::Version));
    }

    fn objects_above(&self, name: Name<'_>) -> impl Iterator<Item = u64> {
        let prefixes = std::iter::successors(Some(name), |it| Some(it.split_last()?.0));
        prefixes.take(1 + MAX_SUFFIX).filter_map(|it| self.ids.get(&it.to_buf()).copied())
    }

    /// Has an object looked at again by `due`, unless that is under way.
    fn check(&mut self, id: u64, due: Instant) {
        let key = (id, Task::Version);
        let is_sooner = self.waiting.get(&key).is_none_or(|it| due < it.0);
        if is_sooner && self.objects[&id].is_found && self.flights.get(key).is_none() {
            self.put_off(key, due, 0);
        }
    }

    fn put_off(&mut self, key: Key, due: Instant, failures: u32) {
        if let Some((earlier, _)) = self.waiting.insert(key, (due, failures)) {
            self.agenda.remove(&(earlier, key));
        }
        self.agenda.insert((due, key));
    }

    /// Drops an object's tasks from this one on, and returns how many there were.
    fn cancel_from(&mut self, first: Key) -> u64 {
        let flying = Vec::from_iter(self.flights.from(first).map(|it| it.0));
        let waiting = self.waiting.extract_if(first..(first.0 + 1, Task::Version), |_, _| true);
        let waiting = waiting.filter(|&(key, (due, _))| self.agenda.remove(&(due, key))).count();
        (waiting + flying.into_iter().filter_map(|key| self.flights.remove(key)).count()) as u64
    }

    /// Sends what is due, each with whether it is a refresh, and returns when to call again.
    pub fn drive(
        &mut self,
        now: Instant,
        mut send: impl FnMut(InterestBuilder<'_>, bool),
    ) -> Option<Instant> {
        self.drive_with_neighbours(now, |interest, is_refresh, _| send(interest, is_refresh))
    }

    /// The same, and each Interest comes with the neighbour that alone is to answer it, if any.
    pub fn drive_with_neighbours(
        &mut self,
        now: Instant,
        mut send: impl FnMut(InterestBuilder<'_>, bool, Option<RouterId>),
    ) -> Option<Instant> {
        while let Some((key, flight)) = self.flights.pop_due(now) {
            self.ask(key, flight, now, &mut send);
        }
        while let Some(id) = self.flights.pop_overdue(now) {
            if let Some(late) = self.ready.pop_front_if(|first| *first == id) {
                self.ready.push_back(late);
            }
        }
        while self.flights.has_room()
            && self.pace.allows(now)
            && let Some((key, failures)) = self.next_task(now)
        {
            let untried = match key.1 {
                Task::Chunk(_) => vec![Probe::Exact],
                Task::Version if self.objects[&key.0].is_found => {
                    vec![Probe::FreshVersion, Probe::Metadata]
                }
                // The other ways cost the origin a chunk.
                Task::Version if !self.objects[&key.0].sources.origin => {
                    vec![Probe::Metadata, Probe::Exact]
                }
                Task::Version => {
                    let mut all =
                        vec![Probe::AnyVersion, Probe::FreshVersion, Probe::Metadata, Probe::Exact];
                    all.sort_by_key(|&probe| probe == self.last_probe);
                    all
                }
            };
            let (asked, takes_stale) = (NameBuf::default(), false);
            let flight =
                Flight { failures, asked, untried, takes_stale, began: now, deadline: now };
            self.ask(key, flight, now, &mut send);
        }
        let work = self.ready.front().map(|_| now).or(self.agenda.first().map(|it| it.0));
        let work = work.filter(|_| self.flights.has_room()).map(|due| self.pace.allows_at(due));
        self.flights.next_deadline().into_iter().chain(work).min()
    }

    /// Tries a flight's next way of asking, if it has one.
    fn ask(
        &mut self,
        key: Key,
        mut flight: Flight,
        now: Instant,
        send: &mut impl FnMut(InterestBuilder<'_>, bool, Option<RouterId>),
    ) {
        let Some(probe) = flight.untried.pop() else {
            return self.on_failure(key, flight.failures, now);
        };
        let object = &self.objects[&key.0];
        let chunk = if let Task::Chunk(chunk) = key.1 { Some(chunk) } else { object.next_chunk() };
        flight.asked = object.name_for(probe, chunk.unwrap_or(0));
        flight.takes_stale |= probe == Probe::AnyVersion;
        // A check is in no hurry, and its second way of asking costs a whole chunk.
        let is_hurried = !flight.untried.is_empty() && !object.is_found;
        flight.deadline = now + if is_hurried { HEAD_START } else { LIFETIME };
        let fresh = object.is_refresh || matches!(probe, Probe::Metadata | Probe::FreshVersion);
        let interest = InterestBuilder::new(flight.asked.as_name())
            .can_be_prefix(probe != Probe::Exact)
            .must_be_fresh(fresh);
        let neighbour = object.sources.neighbour.filter(|_| probe == Probe::Exact);
        send(interest.lifetime_ms(LIFETIME.as_millis() as u64), object.is_refresh, neighbour);
        self.pace.spend();
        self.flights.insert(key, flight);
    }

    fn on_failure(&mut self, key @ (id, task): Key, failures: u32, now: Instant) {
        let Some(object) = self.objects.get_mut(&id) else { return };
        if task == Task::Version && object.is_found {
            // Its next use, or its next chunk that fails, brings another check.
            return object.checked = Some(now);
        }
        object.sources.neighbour = None;
        if !object.sources.origin {
            self.missing -= object.lacking();
            object.begin_pass(false);
            self.cancel_from((id, Task::Version));
            return;
        }
        // Its producer may have gone on to another version.
        if let Some(at) = object.checked.filter(|_| object.has_version() && failures > 0) {
            self.check(id, now.max(at + HASTE));
        }
        let pause = (FIRST_PAUSE * (1 << failures.min(8))).min(LONGEST_PAUSE);
        self.put_off(key, now + pause, failures.saturating_add(1));
    }

    /// What has never been tried comes first, so that dead producers do not hold up live ones.
    /// Returns the task's failures too.
    fn next_task(&mut self, now: Instant) -> Option<(Key, u32)> {
        loop {
            while let Some(id) = self.ready.pop_front() {
                let object = self.objects.get_mut(&id)?;
                if !object.is_found && object.next_chunk().is_some() {
                    return Some(((id, Task::Version), 0));
                }
                if let Some(chunk) = object.take_chunk() {
                    self.ready.push_front(id);
                    return Some(((id, Task::Chunk(chunk)), 0));
                }
            }
            self.agenda.first().filter(|it| it.0 <= now)?;
            let (_, key) = self.agenda.pop_first()?;
            let ((_, failures), object) =
                (self.waiting.remove(&key)?, self.objects.get_mut(&key.0)?);
            if key.1 != Task::Version || !object.is_found || object.has_version() {
                return Some((key, failures));
            }
            // Chunks without a version may have changed, and only fetching them tells.
            object.begin_again(true);
            self.ready.push_back(key.0);
        }
    }

    /// The task that the packet answers, the stem that it shows, and its number if it is a chunk.
    fn answered(&self, data: &Data<'_>) -> Option<(Key, NameBuf, Option<u32>)> {
        (data.content_type() != NACK_CONTENT).then_some(())?;
        self.objects_above(data.name()).find_map(|id| {
            let object = &self.objects[&id];
            let (stem, chunk) = match object.split_chunk(data.name()) {
                Some((stem, chunk)) => (stem, Some(u32::try_from(chunk).ok()?)),
                None => (object.announced_stem(data)?, None),
            };
            let is_asked = |&key: &Key| {
                self.flights.get(key).is_some_and(|it| it.asked.as_name() == data.name())
            };
            let exact = chunk.map(|chunk| (id, Task::Chunk(chunk))).filter(is_asked);
            let key = exact
                .or(Some((id, Task::Version)).filter(|&key| self.flights.get(key).is_some()))?;
            Some((key, stem, chunk))
        })
    }

    /// Whether [`Self::on_data`] would have any use for the packet.
    pub fn awaits(&self, data: &Data<'_>) -> bool {
        self.answered(data).is_some()
    }

    /// Returns the number of the chunk, if it is one that was missing. A packet that `is_local`
    /// has cost the network nothing, and does not count against the rate.
    pub fn on_data(&mut self, data: &Data<'_>, is_local: bool, now: Instant) -> Option<u32> {
        let (key @ (id, task), stem, chunk) = self.answered(data)?;
        let (flight, lacking) = (self.flights.remove(key)?, self.objects[&id].lacking());
        if is_local {
            self.pace.refund();
        } else if task != Task::Version && flight.failures == 0 {
            self.flights.measure(now - flight.began);
        }
        let is_wanted = task != Task::Version || self.on_stem(id, stem, chunk, &flight, now);
        let end = data.final_segment().and_then(|last| u32::try_from(last).ok()?.checked_add(1));
        let end = end.filter(|&end| is_wanted && chunk < Some(end) && !data.name().is_coded());
        let beyond = end.map(|end| (end, self.cancel_from((id, Task::Chunk(end)))));
        let object = self.objects.get_mut(&id)?;
        beyond.into_iter().for_each(|(end, taken)| object.end_at(end, taken));
        if is_wanted {
            object.on_chunk(data, now, self.refresh);
        }
        self.missing = self.missing - lacking + object.lacking();
        if object.next_chunk().is_some() && self.ready.front() != Some(&id) {
            self.ready.push_front(id);
        }
        chunk.filter(|_| is_wanted)
    }

    /// Takes the answer to a question about a version. Returns whether that is the next chunk too.
    fn on_stem(
        &mut self,
        id: u64,
        stem: NameBuf,
        chunk: Option<u32>,
        flight: &Flight,
        now: Instant,
    ) -> bool {
        let Some(object) = self.objects.get_mut(&id) else { return false };
        let was_found = std::mem::replace(&mut object.is_found, true);
        object.checked = Some(now);
        if !was_found {
            self.last_probe = match chunk {
                _ if stem == object.name => Probe::Exact,
                Some(_) => Probe::FreshVersion,
                None => Probe::Metadata,
            };
        }
        let held = object.stem.get_or_insert_with(|| stem.clone());
        if *held == stem {
            let is_next = !was_found && chunk.is_some() && chunk == object.next_chunk();
            return is_next && object.take_chunk().is_some();
        }
        // An earlier version may be only some cache's. It is taken on the producer's word, or if
        // ours is not to be had.
        let is_producers_word = chunk.is_none() && !flight.takes_stale;
        if stem > *held || is_producers_word || (was_found && !object.is_complete()) {
            self.replace(id, stem, now);
        }
        // A store that was full of the old version has not kept this packet.
        false
    }

    /// The next way of asking need not wait.
    pub fn on_nack(&mut self, name: Name<'_>, now: Instant) {
        let flights =
            self.objects_above(name).flat_map(|id| self.flights.from((id, Task::Version)));
        let refused = flights.filter(|(_, flight)| flight.asked.as_name() == name).map(|it| it.0);
        for key in Vec::from_iter(refused) {
            if let Some(flight) = self.flights.remove(key) {
                self.flights.insert(key, Flight { deadline: now, ..flight });
            }
        }
    }
}
