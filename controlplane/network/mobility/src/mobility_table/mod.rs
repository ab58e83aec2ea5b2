//! One router's part in carrying Updates to their hosts (Algorithm 3).
//!
//! Each router on an Update's path keeps a mobility entry that points back towards the producer.
//! Within one embedding, a name's Updates take the same path from any router on. So a new path
//! joins the old one at one router and stays on it, and that router has the rest of the old one
//! withdrawn. In a new embedding all entries end, and first routers send their Updates again.
//!
//! A router cannot know that a freshly signed Update is older than one elsewhere, so it holds on
//! the routers before the present path until that refuses it, for one round trip.

mod book;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use cairn_exchange::{Port, decode, encode};
use cairn_tables::greedy::{Hop, Key};
use cairn_tables::{FaceId, NameHasher, Snapshot, TableError, Tables};
use cairn_trust::Certificate;
use cairn_wire::{Data, DataBuilder, Interest, Name, NameBuf, RouterId};
use serde::{Deserialize, Serialize};

use self::book::{Book, Entry, Source};
use crate::courier::{self, Courier, Note};
use crate::validator::Validator;
use crate::{Attachment, Stamp, Verdict, update};

/// Updates that are sent again leave while fewer notes than this are under way.
const WINDOW: usize = 64;

/// What a router allows producers.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// Those that may issue producers' keys.
    pub anchors: Vec<Certificate>,
    /// How long an Update from one of this router's own faces holds.
    pub lifetime: Duration,
    /// The most entries.
    pub max_names: usize,
}

impl Settings {
    /// The most that `lifetime` may be.
    pub const MAX_LIFETIME: Duration = Duration::from_secs(86_400);
}

impl Default for Settings {
    fn default() -> Self {
        Self { anchors: Vec::new(), lifetime: Duration::from_secs(30), max_names: 1 << 16 }
    }
}

/// The flat names that a router knows of.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Census {
    /// Those that it has a mobility entry for.
    pub trails: usize,
    /// Those of them that it is the host of.
    pub hosted: usize,
    /// Those of them whose producers are on its own faces.
    pub attached: usize,
    /// Updates that it has refused as forged, replayed or older.
    pub refused: u64,
    /// Updates for new names that it had no room for.
    #[serde(default)]
    pub full: u64,
}

/// One router's mobility entries, and its part in making them.
#[derive(Debug)]
pub struct MobilityTable {
    validator: Validator,
    lifetime: Duration,
    max_names: usize,
    /// With the hosts and this router's coordinates, once it has any.
    tables: Tables,
    book: Book,
    courier: Courier,
    /// The names whose Updates have to be sent again.
    unsent: VecDeque<NameBuf>,
    refused: u64,
    full: u64,
    /// Data to send once the workers see every change so far.
    pub answers: Vec<Vec<u8>>,
    /// The producers that have come or stayed, which a later control process may [`Self::restore`].
    pub arrivals: Vec<(NameBuf, Attachment)>,
}

impl MobilityTable {
    /// The prefixes that have to lead here.
    pub fn prefixes() -> [NameBuf; 2] {
        [update::prefix(), courier::prefix()]
    }

    /// `epoch` must differ from that of any earlier life.
    pub fn new(
        router: RouterId,
        hasher: NameHasher,
        settings: Settings,
        epoch: u64,
        now: Instant,
    ) -> Self {
        let (unsent, refused, answers, arrivals) = Default::default();
        Self {
            validator: Validator::new(settings.anchors, router.0 ^ epoch, now),
            lifetime: settings.lifetime,
            max_names: settings.max_names,
            tables: Tables::empty(hasher),
            book: Book::new(hasher),
            courier: Courier::new(router),
            unsent,
            refused,
            full: 0,
            answers,
            arrivals,
        }
    }

    /// That of the embedding in force.
    pub fn version(&self) -> Option<u64> {
        self.tables.neighbour_table().map(|here| here.version())
    }

    /// Takes tables with the hosts and with this router's coordinates.
    pub fn embed(&mut self, tables: Tables) {
        let before = self.version();
        self.tables = tables;
        if self.version() == before {
            return;
        }
        self.courier.cancel_all();
        self.unsent.clear();
        for (name, source) in Vec::from_iter(self.book.iter().map(|it| (it.0.clone(), it.1.source)))
        {
            match source {
                Source::Peer(_) => _ = self.book.change(&name, |it| it.source = Source::Withdrawn),
                Source::Producer(_) => self.unsent.push_back(name),
                Source::Withdrawn | Source::Expired => {}
            }
        }
    }

    /// Makes these the producers on this router's faces, each until some time, unless they have
    /// moved on since.
    pub fn restore(&mut self, all: impl IntoIterator<Item = (NameBuf, Attachment, Instant)>) {
        let own = self.book.iter().filter(|it| matches!(it.1.source, Source::Producer(_)));
        for name in Vec::from_iter(own.map(|it| it.0.clone())) {
            self.book.set(&name, None);
        }
        for (name, attachment, expires) in all {
            if self.book.get(&name).is_none_or(|known| known.stamp < attachment.stamp) {
                let (stamp, source) = (attachment.stamp, Source::Producer(attachment));
                self.book.set(
                    &name,
                    Some(Entry { stamp, source, expires, question: None, verdict: None }),
                );
                self.unsent.push_back(name);
            }
        }
    }

    /// Returns whether the Interest was for this.
    pub fn on_interest(
        &mut self,
        interest: &Interest<'_>,
        from: FaceId,
        is_peer: bool,
        now: Instant,
    ) -> bool {
        let question = interest.data_name();
        if let Some(rest) = question.strip_prefix(update::prefix().as_name()) {
            match rest.components().next().map(|verb| verb.value()) {
                Some(b"ticket") => self.answer(question, &self.validator.nonce(from, now)),
                _ => self.on_update(interest, from, now),
            }
            return true;
        }
        match Note::parse(question).filter(|_| is_peer) {
            Some((name, Note::Update { stamp, version, lifetime }))
                if Some(version) == self.version() =>
            {
                let expires = now + lifetime.min(Settings::MAX_LIFETIME);
                self.take(&name, question, (stamp, Source::Peer(from)), expires, now);
            }
            Some((name, Note::Withdrawal(stamp))) => {
                self.withdraw(&name, stamp, now);
                self.answer(question, &[]);
            }
            // It comes again, and by then one of the two routers has the other's embedding.
            _ => {}
        }
        question.strip_prefix(courier::prefix().as_name()).is_some()
    }

    fn on_update(&mut self, interest: &Interest<'_>, from: FaceId, now: Instant) {
        match self.validator.check(interest, from, now) {
            Ok((name, it)) => {
                let news = (it.stamp, Source::Producer(it));
                if self.take(&name, interest.data_name(), news, now + self.lifetime, now) {
                    self.arrivals.push((name, it));
                }
            }
            Err(verdict) => {
                self.refused += 1;
                self.answer(interest.data_name(), &verdict.encode());
            }
        }
    }

    /// Returns whether the Update was news.
    fn take(
        &mut self,
        name: &NameBuf,
        question: Name<'_>,
        (stamp, source): (Stamp, Source),
        expires: Instant,
        now: Instant,
    ) -> bool {
        let verdict = match self.book.get(name) {
            Some(known) if (known.stamp, known.source) == (stamp, source) => known.verdict.clone(),
            // A peer brings an Update again in each embedding, but a producer signs a new one.
            Some(known)
                if known.stamp > stamp
                    || known.stamp == stamp && !matches!(source, Source::Peer(_)) =>
            {
                self.refused += 1;
                Some(Verdict::Superseded(known.stamp))
            }
            None if self.book.iter().len() >= self.max_names => {
                self.full += 1;
                Some(Verdict::Failed(
                    "a router has no room; raise `max_names` under [greedy]".into(),
                ))
            }
            known => {
                // A renewal leaves the workers' table alone.
                match known.map(|known| (known.source, known.question.clone())) {
                    Some((old @ Source::Peer(_), _)) if old != source => {
                        self.withdraw(name, stamp, now)
                    }
                    Some((_, Some(asked))) => {
                        self.tell(asked.as_name(), &Verdict::Superseded(stamp))
                    }
                    _ => {}
                }
                let (question, verdict) = (Some(question.to_buf()), None);
                self.book.set(name, Some(Entry { stamp, source, expires, question, verdict }));
                self.pass_on(name, now);
                return true;
            }
        };
        verdict.inspect(|verdict| self.tell(question, verdict));
        false
    }

    /// Ends the mobility entries from here to the producer, if they are older than `stamp`.
    fn withdraw(&mut self, name: &NameBuf, stamp: Stamp, now: Instant) {
        let Some(source) = self.book.get(name).filter(|it| it.stamp < stamp).map(|it| it.source)
        else {
            return;
        };
        if let Source::Peer(face) = source {
            self.courier.post((name.clone(), Some(face)), Note::Withdrawal(stamp), now);
        }
        self.conclude(name, Verdict::Superseded(stamp));
    }

    fn next_hop(tables: &Tables, name: &NameBuf, usable: impl Fn(FaceId) -> bool) -> Option<Hop> {
        let key = Key::of(name.as_name());
        Some(tables.neighbour_table()?.next_hop(tables.host_of(key)?.1, key, usable))
    }

    fn is_host(&self, name: &NameBuf) -> bool {
        Self::next_hop(&self.tables, name, |_| true) == Some(Hop::Here)
    }

    fn pass_on(&mut self, name: &NameBuf, now: Instant) {
        let Some(&Entry { stamp, expires, .. }) = self.book.get(name) else { return };
        let lifetime = expires - now;
        match self.version() {
            Some(_) if self.is_host(name) => self.conclude(name, Verdict::Accepted(lifetime)),
            Some(version) => {
                self.courier.post(
                    (name.clone(), None),
                    Note::Update { stamp, version, lifetime },
                    now,
                );
            }
            // The first embedding sends it.
            None => {}
        }
    }

    fn conclude(&mut self, name: &NameBuf, verdict: Verdict) {
        self.courier.cancel(&(name.clone(), None));
        let question = self.book.change(name, |entry| {
            if let Verdict::Superseded(stamp) = verdict {
                entry.stamp = entry.stamp.max(stamp);
                if entry.source != Source::Expired {
                    entry.source = Source::Withdrawn;
                }
            }
            entry.verdict = Some(verdict.clone());
            entry.question.take()
        });
        question.flatten().inspect(|question| self.tell(question.as_name(), &verdict));
    }

    fn tell(&mut self, question: Name<'_>, verdict: &Verdict) {
        let content = if question.is_internal() { encode(verdict) } else { verdict.encode() };
        self.answer(question, &content);
    }

    fn answer(&mut self, question: Name<'_>, content: &[u8]) {
        self.answers.push(DataBuilder::new(question, content).build());
    }

    /// Takes a peer's answer to a note.
    pub fn on_data(&mut self, data: &Data<'_>, from: FaceId) {
        if let Some((name, verdict)) =
            self.courier.on_answer(data.name(), from).zip(decode(data.content()))
        {
            self.conclude(&name, verdict);
        }
    }

    /// Does what is due, and returns when to call again. `is_up` says which faces work.
    pub fn drive(
        &mut self,
        now: Instant,
        is_up: impl Fn(FaceId) -> bool,
        port: &mut dyn Port,
    ) -> Option<Instant> {
        self.book.expire(now);
        while self.courier.under_way() < WINDOW
            && let Some(name) = self.unsent.pop_front()
        {
            match self.book.get(&name).map(|entry| entry.source) {
                Some(Source::Producer(it)) if is_up(it.face) => self.pass_on(&name, now),
                // No mobility entry leads here any more, so no withdrawal would.
                Some(Source::Producer(_)) => {
                    self.book.change(&name, |it| it.source = Source::Withdrawn);
                }
                _ => {}
            }
        }
        let onward = |name: &NameBuf| match Self::next_hop(&self.tables, name, &is_up)? {
            Hop::Via(face) => Some(face),
            Hop::Here | Hop::Blocked => None,
        };
        for name in self.courier.drive(now, onward, port) {
            self.conclude(&name, Verdict::Failed("the name's host cannot be reached".into()));
        }
        let has_room = !self.unsent.is_empty() && self.courier.under_way() < WINDOW;
        [self.courier.due(), self.book.due(), has_room.then_some(now)].into_iter().flatten().min()
    }

    /// Whether the workers have older mobility entries.
    pub fn is_stale(&self) -> bool {
        self.book.is_stale
    }

    /// The snapshots that bring theirs up to date, or `whole` ones.
    pub fn snapshots(&mut self, whole: bool) -> Result<Vec<Snapshot>, TableError> {
        self.book.snapshots(whole)
    }

    /// What it knows of now.
    pub fn census(&self) -> Census {
        let mut census = Census { refused: self.refused, full: self.full, ..Census::default() };
        for (name, entry) in self.book.iter() {
            if let Source::Peer(_) | Source::Producer(_) = entry.source {
                census.trails += 1;
                census.hosted += usize::from(self.is_host(name));
                census.attached += usize::from(matches!(entry.source, Source::Producer(_)));
            }
        }
        census
    }
}
