//! The consumers of all routers, on one thread.
//!
//! One request at a time would leave the routers idle, so a window of chunks is under way. Unless
//! requests are meant to overlap, two for one name take turns, so none is saved by aggregation.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, ensure};
use cairn_client::interrupt;
use cairn_model::{Request, RouterId, Scenario};
use cairn_wire::{InterestBuilder, LpFields, NameBuf, Nonce, Packet};

use super::content::answer;
use super::discovery::{Discovery, Overdue, Question};
use super::tally::Fate;
use super::{Content, Hosts, Tally};
use crate::lab::Limits;

/// No more chunks than this are awaited, the overdue ones included.
const MAX_AWAITED: usize = 8192;
/// A chunk under way serves its followers as if it were stored, so a window adds to the stores. At
/// this ratio, that adds about half a point to a hit rate.
const STORED_PER_AWAITED: usize = 20;
/// What busy routers may add to the links' own time before an answer counts as overdue.
const SLACK: Duration = Duration::from_millis(20);
const NAP: Duration = Duration::from_millis(5);

/// How consumers ask. A lab's own follow from its scenario.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Habits {
    /// Requests for one name do not wait for each other.
    pub overlap: bool,
    /// Chunks under way over all clients, apart from those that are overdue.
    pub window: usize,
    /// Until a chunk is asked for again.
    pub timeout: Duration,
    /// How often it is.
    pub retries: u32,
    /// Of [`Tally::timeline`].
    pub interval: Duration,
    overdue: Duration,
}

impl Habits {
    pub(in crate::lab) fn new(scenario: &Scenario, limits: &Limits, evicts: bool) -> Self {
        let (settings, answer_time) = (scenario.simulation(), limits.answer_time());
        let in_flight = settings.rate * f64::from(settings.window) * answer_time.as_secs_f64();
        let stored: usize =
            scenario.topology().routers().map(|it| scenario.cache(it) as usize).sum();
        let harmless =
            if evicts && stored > 0 { (stored / STORED_PER_AWAITED).max(2) } else { usize::MAX };
        Self {
            overlap: settings.overlap,
            window: if settings.overlap {
                128 + in_flight as usize
            } else {
                limits.window().min(harmless)
            },
            timeout: limits.timeout(scenario),
            retries: limits.retries(scenario),
            interval: Duration::from_secs(1),
            overdue: answer_time + SLACK,
        }
    }
}

#[derive(Debug)]
struct Want {
    client: RouterId,
    name: NameBuf,
    /// The request whose next chunk is to follow this one.
    session: Option<u64>,
}

/// One client's Interest, and those who share it.
#[derive(Debug)]
struct Fetch {
    client: RouterId,
    /// Of the latest try.
    nonce: Nonce,
    retries: u32,
    is_overdue: bool,
    waiters: Vec<(Instant, Option<u64>)>,
    /// They start when this has ended, or is overdue.
    followers: Vec<Want>,
}

/// The tries by when something is due for them, the earliest first. Most have been answered by
/// then.
type Agenda = VecDeque<(Instant, NameBuf, Nonce)>;

/// See [`crate::lab::Lab::consumers`].
#[derive(Debug)]
pub struct Consumers {
    /// They may be changed between two fetches.
    pub habits: Habits,
    hosts: Arc<Hosts>,
    content: Arc<Content>,
    fetches: HashMap<NameBuf, Vec<Fetch>>,
    /// Each with what its chunks are named under.
    sessions: HashMap<u64, (Request, NameBuf)>,
    discovery: Discovery,
    unstarted: VecDeque<Want>,
    /// Chunks and discoveries that have not ended, and those of them that are overdue.
    awaited: usize,
    overdue: usize,
    becoming_overdue: Agenda,
    timing_out: Agenda,
    /// Numbers both tries and sessions.
    serial: u64,
    tally: Tally,
    /// The origins' chunks that have been accounted for.
    chunks_sent: u64,
}

impl Consumers {
    pub(in crate::lab) fn new(hosts: Arc<Hosts>, content: Arc<Content>, habits: Habits) -> Self {
        let (fetches, sessions, unstarted, awaited, overdue, becoming_overdue, timing_out, tally) =
            Default::default();
        // Routers remember the nonces of earlier consumers for a while.
        let serial = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64;
        Self {
            habits,
            hosts,
            content,
            fetches,
            sessions,
            discovery: Discovery::default(),
            chunks_sent: 0,
            unstarted,
            awaited,
            overdue,
            becoming_overdue,
            timing_out,
            serial,
            tally,
        }
    }

    /// Asks for each name at its client's router, at `rate` a second or else as fast as answers
    /// come, and waits for the last.
    pub fn fetch(
        &mut self,
        requests: impl IntoIterator<Item = (RouterId, NameBuf)>,
        rate: Option<f64>,
    ) -> Result<Tally> {
        self.paced(requests, rate, |this, (client, name)| {
            this.ask(Want { client, name, session: None })
        })
    }

    /// The same for requests of [`Scenario::workload`], each of which may be for many chunks.
    pub fn play(
        &mut self,
        requests: impl IntoIterator<Item = Request>,
        rate: Option<f64>,
    ) -> Result<Tally> {
        self.paced(requests, rate, Self::begin)
    }

    fn paced<T>(
        &mut self,
        requests: impl IntoIterator<Item = T>,
        rate: Option<f64>,
        begin: impl Fn(&mut Self, T) -> Result<()>,
    ) -> Result<Tally> {
        let start = Instant::now();
        for (number, request) in (0_u64..).zip(requests) {
            let due = rate.map(|rate| Duration::try_from_secs_f64(number as f64 / rate));
            self.serve_until(start + due.transpose()?.unwrap_or_default())?;
            begin(self, request)?;
        }
        self.finish()
    }

    /// Begins one of the scenario's requests.
    pub(crate) fn begin(&mut self, mut request: Request) -> Result<()> {
        let (content, client, object) = (self.content.clone(), request.client, request.object);
        let catalogue = content.scenario.catalogue();
        if catalogue.versions().is_some() {
            self.make_room(client)?;
            self.awaited += 1;
            let question = self.discovery.add(request, Instant::now() + self.habits.timeout);
            question.into_iter().for_each(|it| self.ask_for_metadata(it));
        } else if self.habits.overlap {
            self.make_room(client)?;
            self.open_session(request, content.latest(object));
            self.start_all();
        } else {
            while let Some(chunk) = request.next_chunk(catalogue) {
                self.ask(Want { client, name: content.chunk_name(object, chunk), session: None })?;
            }
        }
        Ok(())
    }

    fn ask_for_metadata(&mut self, (client, object): Question) {
        self.serial += 1;
        let (name, nonce) = (self.content.metadata_name(object), Nonce(self.serial as u32));
        let interest = InterestBuilder::new(name.as_name()).can_be_prefix(true).must_be_fresh(true);
        let lifetime_ms = self.habits.timeout.as_millis() as u64;
        self.hosts.send(client, &interest.nonce(nonce).lifetime_ms(lifetime_ms).build());
    }

    /// Lines up a whole window at once, or an early answer would have a later chunk overtake them.
    fn open_session(&mut self, mut request: Request, stem: NameBuf) {
        self.serial += 1;
        let (scenario, client, session) = (&self.content.scenario, request.client, self.serial);
        for _ in 0..scenario.simulation().window {
            let Some(chunk) = request.next_chunk(scenario.catalogue()) else { return };
            let name = stem.clone().with_segment(chunk.into());
            self.unstarted.push_back(Want { client, name, session: Some(session) });
            self.awaited += 1;
        }
        self.sessions.insert(session, (request, stem));
    }

    /// Every chunk of a request fails if its version cannot be found out.
    fn give_up(&mut self, mut request: Request, now: Instant) {
        self.awaited -= 1;
        while request.next_chunk(self.content.scenario.catalogue()).is_some() {
            self.tally.begin(now);
            self.tally.end(Fate::Failed, [now; 2], self.habits.interval, 0);
        }
    }

    /// Handles answers until that moment.
    pub(crate) fn serve_until(&mut self, moment: Instant) -> Result<()> {
        while let Some(left) = moment.checked_duration_since(Instant::now()) {
            self.serve(left.min(NAP))?;
        }
        Ok(())
    }

    /// Waits until no chunk is awaited.
    pub(crate) fn drain(&mut self) -> Result<()> {
        while self.awaited > 0 {
            self.serve(NAP)?;
        }
        Ok(())
    }

    /// The same, and then starts a new tally.
    pub(crate) fn finish(&mut self) -> Result<Tally> {
        self.drain()?;
        Ok(std::mem::take(&mut self.tally))
    }

    fn make_room(&mut self, client: RouterId) -> Result<()> {
        let name = self.content.scenario.topology().name(client);
        ensure!(self.hosts.at(client).is_some(), "{name} is not among the scenario's clients");
        while self.awaited - self.overdue >= self.habits.window.max(1)
            || self.awaited >= MAX_AWAITED
        {
            self.serve(NAP)?;
        }
        Ok(interrupt::check()?)
    }

    fn ask(&mut self, want: Want) -> Result<()> {
        self.make_room(want.client)?;
        self.awaited += 1;
        self.unstarted.push_back(want);
        self.start_all();
        Ok(())
    }

    fn start_all(&mut self) {
        while let Some(want) = self.unstarted.pop_front() {
            self.start(want, Instant::now());
        }
    }

    fn start(&mut self, want: Want, now: Instant) {
        let twins = self.fetches.entry(want.name.clone()).or_default();
        if let Some(twin) = twins.iter_mut().find(|it| !it.is_overdue && !self.habits.overlap) {
            return twin.followers.push(want);
        }
        let Want { client, name, session } = want;
        if self.tally.chunks == 0 {
            self.chunks_sent = self.content.chunks_sent.load(Relaxed);
        }
        self.tally.begin(now);
        if let Some(twin) = twins.iter_mut().find(|it| it.client == client) {
            self.overdue += usize::from(twin.is_overdue);
            return twin.waiters.push((now, session));
        }
        self.serial += 1;
        let (nonce, waiters) = (Nonce(self.serial as u32), vec![(now, session)]);
        twins.push(Fetch {
            client,
            nonce,
            retries: 0,
            is_overdue: false,
            waiters,
            followers: Vec::new(),
        });
        // As in the simulator, where no time passes, nobody waits for a router to come back.
        if self.content.is_dead(client) && !self.habits.overlap {
            return self.end(&name, client, Fate::Failed, now);
        }
        self.becoming_overdue.push_back((now + self.habits.overdue, name.clone(), nonce));
        self.send(client, name, nonce, now);
    }

    fn send(&mut self, client: RouterId, name: NameBuf, nonce: Nonce, now: Instant) {
        let lifetime_ms = self.habits.timeout.as_millis() as u64;
        let interest = InterestBuilder::new(name.as_name()).nonce(nonce).lifetime_ms(lifetime_ms);
        self.content.claims.claim(name.as_name(), client, nonce);
        self.hosts.send(client, &interest.build());
        self.timing_out.push_back((now + self.habits.timeout, name, nonce));
    }

    fn serve(&mut self, patience: Duration) -> Result<()> {
        interrupt::check()?;
        self.hosts.clone().receive(patience, |client, packet| self.on_packet(client, packet));
        let now = Instant::now();
        while let Some((_, name, nonce)) = self.becoming_overdue.pop_front_if(|it| it.0 <= now) {
            self.give_way(&name, Some(nonce));
        }
        while let Some((_, name, nonce)) = self.timing_out.pop_front_if(|it| it.0 <= now) {
            self.try_again(name, nonce, now);
        }
        let Habits { timeout, retries, .. } = self.habits;
        while let Some(overdue) = self.discovery.next_overdue(now, now + timeout, retries) {
            match overdue {
                Overdue::AskAgain(question) => {
                    self.tally.retransmissions += 1;
                    self.ask_for_metadata(question);
                }
                Overdue::GiveUp(all) => all.into_iter().for_each(|it| self.give_up(it, now)),
            }
        }
        self.start_all();
        Ok(())
    }

    fn on_packet(&mut self, client: RouterId, packet: Option<(LpFields, Packet<'_>)>) {
        match packet {
            Some((_, Packet::Data(data)))
                if let Some((object, latest)) = self.content.read_metadata(&data) =>
            {
                for request in self.discovery.on_answer((client, object)) {
                    self.awaited -= 1;
                    self.open_session(request, latest.clone());
                }
            }
            Some((_, Packet::Data(data))) => {
                let is_right = data.wire() == self.content.packet(data.name());
                let fate = if is_right { Fate::Hit } else { Fate::Wrong };
                self.end(&data.name().to_buf(), client, fate, Instant::now());
            }
            // It is asked for again only when it would have timed out.
            Some((_, Packet::Nack(interest, _))) => {
                self.give_way(&interest.name().to_buf(), interest.nonce())
            }
            // A client is also the host of the greedy names at its router.
            Some((fields, Packet::Interest(interest))) => {
                self.hosts.send(client, &answer(&fields, &self.content.packet(interest.name())));
            }
            None => self.tally.wrong += 1,
        }
    }

    /// A chunk that is overdue holds up no other.
    fn give_way(&mut self, name: &NameBuf, nonce: Option<Nonce>) {
        let mut twins = self.fetches.get_mut(name).into_iter().flatten();
        if let Some(fetch) = twins.find(|it| Some(it.nonce) == nonce && !it.is_overdue) {
            fetch.is_overdue = true;
            self.overdue += fetch.waiters.len();
            self.unstarted.extend(fetch.followers.drain(..));
        }
    }

    fn try_again(&mut self, name: NameBuf, nonce: Nonce, now: Instant) {
        self.give_way(&name, Some(nonce));
        let mut twins = self.fetches.get_mut(&name).into_iter().flatten();
        let Some(fetch) = twins.find(|it| it.nonce == nonce) else { return };
        let client = fetch.client;
        if fetch.retries >= self.habits.retries {
            return self.end(&name, client, Fate::Failed, now);
        }
        self.serial += 1;
        let nonce = Nonce(self.serial as u32);
        (fetch.nonce, fetch.retries) = (nonce, fetch.retries + 1);
        self.tally.retransmissions += 1;
        self.send(client, name, nonce, now);
    }

    fn end(&mut self, name: &NameBuf, client: RouterId, fate: Fate, now: Instant) {
        let Some(twins) = self.fetches.get_mut(name) else { return };
        let Some(fetch) = twins.extract_if(.., |it| it.client == client).next() else { return };
        if twins.is_empty() {
            self.fetches.remove(name);
        }
        let Content { scenario, .. } = &*self.content;
        let from_origin = self.content.claims.release(name.as_name(), client, self.habits.overlap);
        let fate = if fate == Fate::Hit && from_origin { Fate::Miss } else { fate };
        let origin =
            self.content.object_of(name.as_name()).and_then(|it| scenario.catalogue().origin(it));
        let hops = 1 + origin.map_or(0, |origin| scenario.topology().hops(origin, client));
        self.unstarted.extend(fetch.followers);
        for (since, session) in fetch.waiters {
            let sent = self.content.chunks_sent.load(Relaxed);
            let sent = sent - std::mem::replace(&mut self.chunks_sent, sent);
            self.tally.end(fate, [since, now], self.habits.interval, sent);
            self.tally.uncached_hops += u64::from(hops) * u64::from(fate != Fate::Failed);
            self.overdue -= usize::from(fetch.is_overdue);
            let request = session.and_then(|it| self.sessions.get_mut(&it));
            match request.and_then(|it| Some((it.0.next_chunk(scenario.catalogue())?, &it.1))) {
                Some((chunk, stem)) => {
                    let name = stem.clone().with_segment(chunk.into());
                    self.unstarted.push_back(Want { client, name, session });
                }
                None => {
                    session.inspect(|it| _ = self.sessions.remove(it));
                    self.awaited -= 1;
                }
            }
        }
    }
}
