//! The fetching side of topics.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use cairn_wire::{Data, InterestBuilder, NameBuf};

use crate::publisher::{LIFETIME, SEGMENT};
use crate::topic::Place;
use crate::{Outlet, Topic};

const WINDOW: usize = 16;
const FIRST_PAUSE: Duration = Duration::from_millis(125);
/// The pause doubles so often, up to a second.
const DOUBLINGS: u32 = 3;
/// After this many tries at one segment, its version is taken to be gone.
const TRIES: u32 = 8;
const MAX_BYTES: usize = 256 << 20;

/// One version of a topic, whole.
#[derive(Debug, PartialEq)]
#[expect(missing_docs, reason = "the names say it")]
pub struct Edition {
    pub topic: Topic,
    pub version: u64,
    pub bytes: Vec<u8>,
}

/// An Interest that is repeated until it is answered.
#[derive(Debug, Default)]
struct Repeat {
    due: Option<Instant>,
    tries: u32,
}

impl Repeat {
    fn drive(&mut self, now: Instant, out: &mut Outlet<'_>, name: impl Fn() -> NameBuf) -> Instant {
        if self.due.is_none_or(|due| due <= now) {
            self.due = Some(now + FIRST_PAUSE * (1 << self.tries.min(DOUBLINGS)));
            self.tries = self.tries.saturating_add(1);
            let name = name();
            let for_news = Place::of(name.as_name()).is_some_and(|it| it.piece.is_none());
            let interest = InterestBuilder::new(name.as_name()).can_be_prefix(for_news);
            out.express(interest.lifetime_ms(LIFETIME.as_millis() as u64));
        }
        self.due.unwrap_or(now)
    }
}

#[derive(Debug)]
struct Download {
    version: u64,
    last: u64,
    pieces: BTreeMap<u64, Vec<u8>>,
    flights: BTreeMap<u64, Repeat>,
    unasked: u64,
}

#[derive(Debug)]
struct Wish {
    topic: Topic,
    after: u64,
    poll: Repeat,
    download: Option<Download>,
}

/// Fetches the next version of some topics. It takes no version at or below the one that it has.
#[derive(Debug, Default)]
pub struct Follower {
    wishes: BTreeMap<NameBuf, Wish>,
    /// Nothing is due before this.
    quiet_until: Option<Instant>,
}

impl Follower {
    /// Fetches one version above `after`, as soon as there is any.
    pub fn ask(&mut self, topic: Topic, after: u64) {
        let prefix = topic.prefix();
        if self.wishes.get(&prefix).is_none_or(|wish| wish.after != after) {
            let wish = Wish { topic, after, poll: Repeat::default(), download: None };
            self.wishes.insert(prefix, wish);
            self.quiet_until = None;
        }
    }

    /// Gives up on the topics that are not to be kept.
    pub fn retain(&mut self, keep: impl Fn(&Topic) -> bool) {
        self.wishes.retain(|_, wish| keep(&wish.topic));
    }

    /// How many segments have come of the version of a topic that is being fetched.
    pub fn segments_of(&self, topic: &Topic) -> usize {
        let download = self.wishes.get(&topic.prefix()).and_then(|it| it.download.as_ref());
        download.map_or(0, |download| download.pieces.len())
    }

    /// Asks for news again at once, since the routes have changed.
    pub fn hurry(&mut self) {
        self.wishes.values_mut().for_each(|wish| wish.poll = Repeat::default());
        self.quiet_until = None;
    }

    /// Sends what is due, and returns when to call again.
    pub fn drive(&mut self, now: Instant, out: &mut Outlet<'_>) -> Option<Instant> {
        if self.quiet_until.is_none_or(|until| until <= now) {
            let due = self.wishes.iter_mut().filter_map(|(name, wish)| wish.drive(name, now, out));
            self.quiet_until = due.min();
        }
        self.quiet_until
    }

    /// Takes a packet whose signature has been checked.
    pub fn on_data(&mut self, data: &Data<'_>) -> Option<Edition> {
        let Place { prefix, after, piece } = Place::of(data.name())?;
        let ((version, segment), last) = (piece?, data.final_segment()?);
        let wish =
            self.wishes.get_mut(&prefix).filter(|it| it.after == after && version > after)?;
        (last < (MAX_BYTES / SEGMENT) as u64 && data.content().len() <= SEGMENT).then_some(())?;
        if segment == 0 && wish.download.as_ref().is_none_or(|it| it.version < version) {
            let (pieces, flights) = (BTreeMap::new(), [(0, Repeat::default())].into());
            wish.download = Some(Download { version, last, pieces, flights, unasked: 1 });
        }
        let download = wish.download.as_mut().filter(|it| it.version == version)?;
        download.flights.remove(&segment)?;
        download.pieces.insert(segment, data.content().into());
        self.quiet_until = None;
        (download.pieces.len() as u64 > download.last).then_some(())?;
        let Wish { topic, download, .. } = self.wishes.remove(&prefix)?;
        Some(Edition { topic, version, bytes: download?.pieces.into_values().flatten().collect() })
    }
}

impl Wish {
    fn drive(&mut self, prefix: &NameBuf, now: Instant, out: &mut Outlet<'_>) -> Option<Instant> {
        self.download.take_if(|it| it.flights.values().any(|flight| flight.tries > TRIES));
        let Some(Download { version, last, flights, unasked, .. }) = &mut self.download else {
            return Some(self.poll.drive(now, out, || Place::name(prefix, self.after, None)));
        };
        while flights.len() < WINDOW && unasked <= last {
            flights.insert(*unasked, Repeat::default());
            *unasked += 1;
        }
        let name = |segment| Place::name(prefix, self.after, Some((*version, segment)));
        flights.iter_mut().map(|(&segment, flight)| flight.drive(now, out, || name(segment))).min()
    }
}
