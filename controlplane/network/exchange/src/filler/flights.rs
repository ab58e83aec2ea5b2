//! A filler's Interests that are under way, and how many more it may send.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use cairn_wire::NameBuf;

use super::object::Probe;

/// The flights at once that are not overdue, and all of them.
const WINDOW: usize = 32;
const MAX_FLIGHTS: usize = 4096;
/// A flight is overdue after this many round trips, and no sooner than the shortest patience.
const ROUND_TRIPS: u32 = 4;
const SHORTEST_PATIENCE: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Task {
    /// To find out the object's stem, or whether it has changed.
    Version,
    Chunk(u32),
}

/// The number of an object, and what is to be done for it.
pub(super) type Key = (u64, Task);

#[derive(Debug)]
pub(super) struct Flight {
    /// The earlier flights for this task that got no answer.
    pub failures: u32,
    /// The latest Interest.
    pub asked: NameBuf,
    /// The other ways of asking, the next one last.
    pub untried: Vec<Probe>,
    /// It has asked for something that a stale packet could answer.
    pub takes_stale: bool,
    pub began: Instant,
    pub deadline: Instant,
}

/// A flight that is overdue leaves the window, so that a silent producer holds up no other.
#[derive(Debug, Default)]
pub(super) struct Flights {
    all: BTreeMap<Key, Flight>,
    deadlines: BTreeSet<(Instant, Key)>,
    /// By when they began.
    window: BTreeSet<(Instant, Key)>,
    /// Smoothed.
    round_trip: Duration,
}

impl Flights {
    pub fn has_room(&self) -> bool {
        self.window.len() < WINDOW && self.all.len() < MAX_FLIGHTS
    }

    pub fn get(&self, key: Key) -> Option<&Flight> {
        self.all.get(&key)
    }

    /// Those of one object, from one task on.
    pub fn from(&self, (id, task): Key) -> impl Iterator<Item = (Key, &Flight)> {
        self.all.range((id, task)..(id + 1, Task::Version)).map(|(key, flight)| (*key, flight))
    }

    pub fn insert(&mut self, key: Key, flight: Flight) {
        self.window.insert((flight.began, key));
        self.deadlines.insert((flight.deadline, key));
        self.all.insert(key, flight);
    }

    pub fn remove(&mut self, key: Key) -> Option<Flight> {
        let flight = self.all.remove(&key)?;
        self.window.remove(&(flight.began, key));
        self.deadlines.remove(&(flight.deadline, key));
        Some(flight)
    }

    pub fn retain(&mut self, keep: impl Fn(u64) -> bool) {
        self.all.retain(|key, _| keep(key.0));
        self.window.retain(|(_, key)| keep(key.0));
        self.deadlines.retain(|(_, key)| keep(key.0));
    }

    pub fn pop_due(&mut self, now: Instant) -> Option<(Key, Flight)> {
        let &(_, key) = self.deadlines.first().filter(|it| it.0 <= now)?;
        Some((key, self.remove(key)?))
    }

    /// Takes a flight out of the window if one is overdue, and returns its object.
    pub fn pop_overdue(&mut self, now: Instant) -> Option<u64> {
        self.next_overdue().filter(|&due| due <= now)?;
        self.window.pop_first().map(|(_, key)| key.0)
    }

    fn next_overdue(&self) -> Option<Instant> {
        Some(self.window.first()?.0 + SHORTEST_PATIENCE.max(self.round_trip * ROUND_TRIPS))
    }

    /// When a flight next needs attention, or makes room for another.
    pub fn next_deadline(&self) -> Option<Instant> {
        let room = self.next_overdue().filter(|_| self.window.len() >= WINDOW);
        self.deadlines.first().map(|it| it.0).into_iter().chain(room).min()
    }

    /// A longer time counts at once, so that a queue that grows is not taken for silence.
    pub fn measure(&mut self, round_trip: Duration) {
        self.round_trip = round_trip.max((self.round_trip * 7 + round_trip) / 8);
    }
}
