//! One router's mixing and decoding.
//!
//! Whatever goes wrong ends in a Nack, upon which the workers take the consumer's Interest to the
//! origin. Nothing is served that has not matched its digest and its name.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use cairn_exchange::Port;
use cairn_wire::{Data, DataBuilder, Interest, InterestBuilder, MAX_PACKET, Name, NameBuf};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};

use crate::assignment::{CodedObject, Generation, Input};
use crate::field::add_multiple;
use crate::maker::Maker;
use crate::names::{self, Asked, Span};
use crate::row::{self, Solver};
use crate::shelf::{Found, Shelf};
use crate::{CodedAssignment, GENERATION};

/// The rows that may be awaited or held at once.
const MAX_ROWS: usize = 1 << 15;
const LONGEST_WAIT: Duration = Duration::from_secs(10);

/// What a coder has done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Counts {
    /// First combinations, for holders.
    pub made: u64,
    /// Combinations sent to neighbours.
    pub sent: u64,
    /// Those of them that were mixed from several.
    pub recoded: u64,
    /// Generations decoded and found right.
    pub decoded: u64,
    /// Originals fetched because a combination was dependent, or did not come.
    pub further_fetches: u64,
    /// Generations that came out with a wrong digest or name.
    pub corrupt: u64,
}

#[derive(Debug)]
enum Work {
    /// The sum so far.
    Mix(Vec<u8>),
    /// With whether it has made its further fetch.
    Decode(Solver, bool),
}

/// The name of a mix, or of a generation's first chunk, and whether it must be fresh.
type Key = (NameBuf, bool);

#[derive(Debug)]
struct Job {
    work: Work,
    stem: NameBuf,
    span: Span,
    askers: Vec<Vec<u8>>,
    /// Each with its coefficient.
    awaited: BTreeMap<NameBuf, u8>,
    rows: usize,
    /// How long inputs have, until when, and when they are next asked for again.
    patience: Duration,
    deadline: Instant,
    due: Instant,
}

/// See the [crate].
#[derive(Debug)]
pub struct Coder {
    repeat: Duration,
    objects: BTreeMap<NameBuf, CodedObject>,
    jobs: BTreeMap<Key, Job>,
    by_input: BTreeSet<(NameBuf, Key)>,
    timers: BTreeSet<(Instant, Key)>,
    rows: usize,
    maker: Maker,
    shelf: Shelf,
    random: Xoshiro256PlusPlus,
    counts: Counts,
}

impl Coder {
    /// An input that has not come after `repeat` is asked for again.
    pub fn new(repeat: Duration, seed: u64) -> Self {
        let (objects, jobs, by_input, timers, maker, shelf, counts) = Default::default();
        let random = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self { repeat, objects, jobs, by_input, timers, rows: 0, maker, shelf, random, counts }
    }

    /// Follows another plan from now on, and forgets what it has decoded.
    pub fn set_assignment(&mut self, assignment: &CodedAssignment) {
        let named =
            assignment.objects.iter().filter_map(|it| Some((it.name.parse().ok()?, it.clone())));
        (self.objects, self.shelf) = (named.collect(), Shelf::default());
    }

    /// What it has done so far.
    pub fn counts(&self) -> Counts {
        self.counts
    }

    /// The generation of a chunk, whose name is `stem` and a segment.
    fn generation(&self, stem: Name<'_>, chunk: u32) -> Option<(&NameBuf, &str, &Generation)> {
        let chunk_name = stem.to_buf().with_segment(0);
        let unversioned =
            || self.objects.get_key_value(&chunk_name.as_name().split_chunk()?.0.to_buf());
        let (name, object) = self.objects.get_key_value(&stem.to_buf()).or_else(unversioned)?;
        let at = object.generations.partition_point(|it| it.span.chunks().end <= chunk);
        let holds_it = |it: &&Generation| it.span.is_sound() && it.span.first <= chunk;
        Some((name, &object.origin, object.generations.get(at).filter(holds_it)?))
    }

    /// Takes an Interest that the workers have sent. Returns whether it is one for a coder, which
    /// then answers or refuses it.
    pub fn on_interest(
        &mut self,
        interest: &Interest<'_>,
        now: Instant,
        port: &mut dyn Port,
    ) -> bool {
        let name = interest.data_name();
        let taken = match Asked::of(name) {
            Some(Asked::Made { object, span, .. }) => self.maker.ask(interest, object, span, now),
            Some(Asked::Mix { stem, span, slot }) => {
                self.begin(interest, (stem, span), Some(slot), now, port).is_some()
            }
            None => {
                let Some((stem, span, index)) = self.place(name) else { return false };
                let first = stem.to_buf().with_segment(span.first.into());
                match self.shelf.take(&first, index, interest.must_be_fresh(), now) {
                    Found::Packet(packet) => {
                        port.put(&packet);
                        true
                    }
                    Found::Spoilt => false,
                    Found::Nothing => self.begin(interest, (stem, span), None, now, port).is_some(),
                }
            }
        };
        if !taken {
            port.refuse(interest.wire());
        }
        true
    }

    /// The stem, the generation and the place in it of a chunk that this router decodes.
    fn place<'a>(&self, name: Name<'a>) -> Option<(Name<'a>, Span, usize)> {
        let (stem, chunk) = (name.split_last()?.0, u32::try_from(name.split_chunk()?.1).ok()?);
        let (.., generation) = self.generation(stem, chunk).filter(|it| !it.2.draws.is_empty())?;
        Some((stem, generation.span, (chunk - generation.span.first) as usize))
    }

    /// Starts a mix, or without a slot a decoding, or joins the one that is under way.
    fn begin(
        &mut self,
        interest: &Interest<'_>,
        (stem, span): (Name<'_>, Span),
        slot: Option<u32>,
        now: Instant,
        port: &mut dyn Port,
    ) -> Option<()> {
        let chunk =
            |index: u8| stem.to_buf().with_segment(u64::from(span.first) + u64::from(index));
        let key =
            (slot.map_or_else(|| chunk(0), |_| interest.name().to_buf()), interest.must_be_fresh());
        if let Some(job) = self.jobs.get_mut(&key) {
            // A Nack has to carry the nonce of the latest Interest of each name.
            job.askers
                .retain(|it| Interest::parse(it).is_ok_and(|it| it.name() != interest.name()));
            return (job.askers.len() < 2 * GENERATION as usize)
                .then(|| job.askers.push(interest.wire().into()));
        }
        let (object, origin, generation) =
            self.generation(stem, span.first).filter(|it| it.2.span == span)?;
        let name = |input: &Input| match input {
            Input::Original(index) => chunk(*index),
            Input::Held(combination) => {
                names::made(origin, object.as_name(), span, combination).with_segment(0)
            }
            Input::Mix(router, slot) => names::mix(router, stem, span, *slot),
        };
        let lifetime = Duration::from_millis(interest.lifetime_ms()).min(LONGEST_WAIT);
        // The workers wait for half of a consumer's lifetime, and each router less than the last.
        let (work, patience, inputs): (_, _, Vec<_>) = match slot {
            Some(slot) => {
                let (_, inputs) = generation.mixes.iter().find(|mix| mix.0 == slot)?;
                let inputs = inputs.iter().map(|(input, factor)| (name(input), *factor));
                (Work::Mix(Vec::new()), lifetime * 15 / 16, inputs.collect())
            }
            None => {
                let inputs = generation.draws.iter().map(|input| (name(input), 1));
                (Work::Decode(Solver::new(span.len()), false), lifetime / 4, inputs.collect())
            }
        };
        let rows = Some(inputs.len()).filter(|rows| self.rows + rows <= MAX_ROWS)?;
        let (stem, askers, awaited) =
            (stem.to_buf(), vec![interest.wire().into()], BTreeMap::new());
        let job =
            Job { work, stem, span, askers, awaited, rows, patience, deadline: now, due: now };
        self.rows += rows;
        self.wait(key, job, inputs, now, port);
        Some(())
    }

    fn waiting_for(&self, input: Name<'_>) -> impl Iterator<Item = &Key> {
        let from = self.by_input.range((input.to_buf(), Key::default())..);
        from.take_while(move |it| it.0.as_name() == input).map(|it| &it.1)
    }

    /// Asks for the inputs that no other job has asked for.
    fn wait(
        &mut self,
        key: Key,
        mut job: Job,
        inputs: Vec<(NameBuf, u8)>,
        now: Instant,
        port: &mut dyn Port,
    ) {
        (job.deadline, job.due) = (now + job.patience, now + self.repeat.min(job.patience));
        for (input, factor) in inputs {
            if self.waiting_for(input.as_name()).all(|other| other.1 != key.1) {
                express(&input, key.1, job.patience, port);
            }
            self.by_input.insert((input.clone(), key.clone()));
            job.awaited.insert(
                input,
                if factor == 0 { self.random.random_range(1..=255) } else { factor },
            );
        }
        self.timers.insert((job.due, key.clone()));
        self.jobs.insert(key, job);
    }

    /// Whether a holder waits for this packet of a producer's.
    pub fn would_code(&self, data: &Data<'_>) -> bool {
        self.maker.awaits(data)
    }

    /// Takes a producer's packet that may be coded for holders.
    pub fn on_checked(&mut self, data: &Data<'_>, now: Instant) {
        self.maker.on_data(data, now);
    }

    /// Takes any packet that the workers have sent.
    pub fn on_data(&mut self, data: &Data<'_>, now: Instant, port: &mut dyn Port) {
        self.arrive(data.name(), Some(data), now, port);
    }

    /// Takes a refusal of one of its Interests.
    pub fn on_nack(&mut self, name: Name<'_>, now: Instant, port: &mut dyn Port) {
        self.maker.on_nack(name, now);
        self.arrive(name, None, now, port);
    }

    fn arrive(
        &mut self,
        name: Name<'_>,
        data: Option<&Data<'_>>,
        now: Instant,
        port: &mut dyn Port,
    ) {
        for key in Vec::from_iter(self.waiting_for(name).cloned()) {
            self.by_input.remove(&(name.to_buf(), key.clone()));
            let Some(job) = self.jobs.get_mut(&key) else { continue };
            let factor = job.awaited.remove(&name.to_buf()).unwrap_or_default();
            let row = data.map(|data| match name.split_chunk().filter(|_| !name.is_coded()) {
                Some((_, chunk)) => row::of_packet(
                    data,
                    (chunk - u64::from(job.span.first)) as usize,
                    job.span.len(),
                ),
                None => data.content().into(),
            });
            match (&mut job.work, row) {
                (Work::Mix(sum), Some(row)) => add_multiple(sum, factor, &row),
                (Work::Decode(solver, _), Some(row)) => _ = solver.add(&row),
                (_, None) => {}
            }
            if job.awaited.is_empty() {
                self.finish(key, now, port);
            }
        }
    }

    /// Does what can be done with the inputs that have come.
    fn finish(&mut self, key: Key, now: Instant, port: &mut dyn Port) {
        let Some(mut job) = self.jobs.remove(&key) else { return };
        self.timers.remove(&(job.due, key.clone()));
        for input in std::mem::take(&mut job.awaited).into_keys() {
            self.by_input.remove(&(input, key.clone()));
        }
        let first = u64::from(job.span.first);
        let chunk = |index: usize| job.stem.clone().with_segment(first + index as u64);
        match &mut job.work {
            Work::Mix(sum) => {
                // It is for this moment, and is never stored, so it needs no FreshnessPeriod.
                let packet = DataBuilder::new(key.0.as_name(), sum).build();
                if !sum.is_empty() && packet.len() <= MAX_PACKET {
                    port.put(&packet);
                    job.askers.clear();
                    self.counts.sent += 1;
                    self.counts.recoded += u64::from(job.rows > 1);
                }
            }
            Work::Decode(solver, has_fetched) if solver.lacking().next().is_some() => {
                if !std::mem::replace(has_fetched, true) {
                    let originals = Vec::from_iter(solver.lacking().map(|it| (chunk(it), 1)));
                    self.counts.further_fetches += originals.len() as u64;
                    return self.wait(key, job, originals, now, port);
                }
            }
            Work::Decode(solver, _) => {
                let packet = |index| {
                    let data =
                        solver.packet(index).filter(|it| it.name() == chunk(index).as_name());
                    data.map(|data| data.wire().into())
                };
                let packets: Option<_> = (0..job.span.len()).map(packet).collect();
                self.counts.decoded += u64::from(packets.is_some());
                self.counts.corrupt += u64::from(packets.is_none());
                self.shelf.put(key.0.clone(), packets, now);
                job.askers.retain(|asker| {
                    let chunk =
                        Interest::parse(asker).ok().and_then(|it| it.data_name().split_chunk());
                    let index = chunk.map_or(0, |(_, chunk)| (chunk - first) as usize);
                    let Found::Packet(packet) = self.shelf.take(&key.0, index, false, now) else {
                        return true;
                    };
                    port.put(&packet);
                    false
                });
            }
        }
        self.rows -= job.rows;
        job.askers.iter().for_each(|asker| port.refuse(asker));
    }

    /// Does what is due, and returns when to call again. Call it after any packet.
    pub fn drive(&mut self, now: Instant, port: &mut dyn Port) -> Option<Instant> {
        while self.timers.first().is_some_and(|timer| timer.0 <= now)
            && let Some((_, key)) = self.timers.pop_first()
        {
            let Some(job) = self.jobs.get_mut(&key).filter(|job| now < job.deadline) else {
                self.finish(key, now, port);
                continue;
            };
            job.awaited.keys().for_each(|input| express(input, key.1, job.patience, port));
            let waited = job.patience - (job.deadline - now);
            job.due = job.deadline.min(now + waited.max(self.repeat));
            self.timers.insert((job.due, key));
        }
        let (made, due) = self.maker.drive(now, &mut self.random, port);
        self.counts.made += made;
        self.timers.first().map(|timer| timer.0).into_iter().chain(due).min()
    }
}

fn express(name: &NameBuf, fresh: bool, patience: Duration, port: &mut dyn Port) {
    let interest = InterestBuilder::new(name.as_name()).must_be_fresh(fresh);
    port.express(interest.lifetime_ms(patience.as_millis() as u64), None);
}
