//! Fetching the chunks that a plan pins here. The workers pin what the control process asks for.
//!
//! An object's chunks are `<object>/seg=i` or `<object>/v=N/seg=i`, and only asking tells which.
//! What fails is tried again for as long as the plan stands.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;
use std::time::{Duration, Instant};

use cairn_wire::tlv::{Element, types};
use cairn_wire::{Data, InterestBuilder, Name, NameBuf};

const WINDOW: usize = 32;
const LIFETIME: Duration = Duration::from_secs(2);
/// How long one way of asking has before the next is tried beside it.
const HEAD_START: Duration = Duration::from_millis(250);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(4);

/// A way to find out how an object's chunks are named.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Probe {
    Unversioned,
    FreshVersion,
    /// For a producer whose packets are never fresh.
    AnyVersion,
}

struct Object {
    name: NameBuf,
    /// What comes before the segment, once that is known.
    stem: Option<NameBuf>,
    unasked: VecDeque<Range<u32>>,
}

/// One chunk. While its object's stem is unknown, it is the only one asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Task {
    object: usize,
    chunk: u32,
    failures: u32,
}

struct Flight {
    task: Task,
    /// In the latest Interest.
    asked: NameBuf,
    untried: Vec<Probe>,
    deadline: Instant,
}

#[derive(Default)]
pub(crate) struct Filler {
    objects: Vec<Object>,
    /// The objects whose next chunk may be asked for.
    ready: VecDeque<usize>,
    flights: Vec<Flight>,
    retries: BTreeSet<(Instant, Task)>,
    /// The last object had versions, and so the next probably has.
    versioned: bool,
    fetched: u64,
}

impl Filler {
    pub fn new(objects: impl Iterator<Item = (NameBuf, VecDeque<Range<u32>>)>) -> Self {
        let objects: Vec<_> =
            objects.map(|(name, unasked)| Object { name, stem: None, unasked }).collect();
        Self { ready: (0..objects.len()).collect(), objects, ..Self::default() }
    }

    pub fn fetched(&self) -> u64 {
        self.fetched
    }

    /// Sends what is due, and returns when to call again.
    pub fn drive(
        &mut self,
        now: Instant,
        mut send: impl FnMut(InterestBuilder<'_>),
    ) -> Option<Instant> {
        for flight in self
            .flights
            .extract_if(.., |flight| flight.deadline <= now && flight.untried.is_empty())
        {
            let pause = (FIRST_PAUSE * (1 << flight.task.failures.min(8))).min(LONGEST_PAUSE);
            let failures = flight.task.failures.saturating_add(1);
            self.retries.insert((now + pause, Task { failures, ..flight.task }));
        }
        while self.flights.len() < WINDOW
            && let Some(task) = self.next_task(now)
        {
            let untried = match (&self.objects[task.object].stem, self.versioned) {
                (Some(_), _) => vec![Probe::Unversioned],
                (None, false) => vec![Probe::AnyVersion, Probe::FreshVersion, Probe::Unversioned],
                (None, true) => vec![Probe::AnyVersion, Probe::Unversioned, Probe::FreshVersion],
            };
            self.flights.push(Flight { task, asked: NameBuf::default(), untried, deadline: now });
        }
        for flight in self.flights.iter_mut().filter(|flight| flight.deadline <= now) {
            let (object, probe) = (&self.objects[flight.task.object], flight.untried.pop());
            let exact = probe == Some(Probe::Unversioned);
            let stem = object.stem.as_ref().unwrap_or(&object.name).clone();
            flight.asked = if exact { stem.with_segment(flight.task.chunk.into()) } else { stem };
            flight.deadline = now + if flight.untried.is_empty() { LIFETIME } else { HEAD_START };
            let interest = InterestBuilder::new(flight.asked.as_name()).can_be_prefix(!exact);
            let interest = interest.must_be_fresh(probe == Some(Probe::FreshVersion));
            send(interest.lifetime_ms(LIFETIME.as_millis() as u64));
        }
        let retry =
            self.retries.first().filter(|_| self.flights.len() < WINDOW).map(|&(due, _)| due);
        self.flights.iter().map(|flight| flight.deadline).chain(retry).min()
    }

    /// What has never been tried comes first, so that dead producers do not hold up live ones.
    fn next_task(&mut self, now: Instant) -> Option<Task> {
        while let Some(object) = self.ready.pop_front() {
            let Object { stem, unasked, .. } = &mut self.objects[object];
            if let Some(chunk) = unasked.iter_mut().find_map(Iterator::next) {
                if stem.is_some() {
                    self.ready.push_front(object);
                }
                return Some(Task { object, chunk, failures: 0 });
            }
        }
        self.retries.first().filter(|(due, _)| *due <= now)?;
        self.retries.pop_first().map(|(_, task)| task)
    }

    pub fn on_data(&mut self, data: &Data<'_>, now: Instant) {
        let name = data.name();
        let answered = self.flights.iter().enumerate().find_map(|(at, flight)| {
            let object = &self.objects[flight.task.object];
            let chunk = split_chunk(&object.name, name).map(|(stem, chunk)| (stem, Some(chunk)));
            let (stem, chunk) =
                chunk.or_else(|| Some((announced_stem(&object.name, data)?, None)))?;
            let awaited = object.stem.is_none() || flight.asked.as_name() == name;
            awaited.then_some((at, stem, chunk))
        });
        let Some((at, stem, chunk)) = answered else { return };
        let task = self.flights.swap_remove(at).task;
        let object = &mut self.objects[task.object];
        if object.stem.is_none() {
            self.versioned = stem != object.name;
            object.stem = Some(stem);
            self.ready.push_front(task.object);
        }
        if chunk == Some(task.chunk.into()) {
            self.fetched += 1;
        } else {
            self.retries.insert((now, task));
        }
    }

    pub fn on_nack(&mut self, name: Name<'_>, now: Instant) {
        for flight in self.flights.iter_mut().filter(|flight| flight.asked.as_name() == name) {
            flight.deadline = now;
        }
    }
}

/// The stem and the number of a chunk of `object`.
fn split_chunk(object: &NameBuf, name: Name<'_>) -> Option<(NameBuf, u64)> {
    let rest: Vec<_> = name.strip_prefix(object.as_name())?.components().collect();
    let (last, versions) = rest.split_last()?;
    let stem = Name::parse(&name.as_bytes()[..name.as_bytes().len() - last.wire().len()]).ok()?;
    let plain =
        versions.len() <= 1 && versions.iter().all(|version| version.kind() == types::VERSION);
    Some((stem.to_buf(), last.number(types::SEGMENT).filter(|_| plain)?))
}

/// The version that a metadata packet names. A cache on the way may give one for any prefix.
fn announced_stem(object: &NameBuf, data: &Data<'_>) -> Option<NameBuf> {
    data.name().strip_prefix(object.clone().with_keyword(b"metadata").as_name())?;
    let stem = Name::parse(Element::parse_as(types::NAME, data.content()).ok()?.value).ok()?;
    Some(split_chunk(object, stem.to_buf().with_segment(0).as_name())?.0)
}

#[cfg(test)]
mod tests {
    use cairn_wire::tlv::Encode;
    use cairn_wire::{DataBuilder, Interest};

    use super::*;

    /// Fills ten chunks of each object from a producer that has `stored`, and that loses every
    /// `loss`th Interest. Returns the Interests sent and the chunks fetched.
    fn fill(objects: &[&str], stored: &[NameBuf], loss: usize) -> (usize, u64) {
        let share = |name: &&str| (name.parse().unwrap(), [2..5, 13..20].into());
        let mut filler = Filler::new(objects.iter().map(share));
        let (start, mut sent) = (Instant::now(), 0);
        let mut now = start;
        while now < start + Duration::from_secs(60) {
            let mut interests = Vec::new();
            let Some(due) = filler.drive(now, |interest| interests.push(interest.build())) else {
                break;
            };
            now = if interests.is_empty() { due } else { now };
            for interest in &interests {
                sent += 1;
                let interest = Interest::parse(interest).unwrap();
                let matches = |name: &&NameBuf| {
                    let rest = name.as_name().strip_prefix(interest.name());
                    rest.is_some_and(|rest| rest.is_empty() || interest.can_be_prefix())
                };
                if let Some(name) = stored.iter().find(matches).filter(|_| sent % loss != 0) {
                    let mut version = Vec::new();
                    "/c/v=9".parse::<NameBuf>().unwrap().as_name().encode(&mut version);
                    filler.on_data(
                        &Data::parse(&DataBuilder::new(name.as_name(), &version).build()).unwrap(),
                        now,
                    );
                }
            }
        }
        (sent, filler.fetched())
    }

    fn segments(stems: &[&str]) -> Vec<NameBuf> {
        let chunks =
            |stem| (0..20).map(move |chunk| format!("{stem}/seg={chunk}").parse().unwrap());
        stems.iter().flat_map(chunks).collect()
    }

    #[test]
    fn an_unversioned_chunk_costs_one_interest() {
        assert_eq!(fill(&["/a", "/b"], &segments(&["/a", "/b"]), usize::MAX), (20, 20));
    }

    #[test]
    fn versions_are_found_despite_loss_metadata_and_a_dead_producer() {
        let stored = segments(&["/a/v=7", "/b", "/c/32=metadata/v=1", "/c/v=9"]);
        assert_eq!(fill(&["/dead", "/a", "/b", "/c"], &stored, 5).1, 30);
    }
}
