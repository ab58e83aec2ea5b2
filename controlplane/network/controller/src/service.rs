//! What the controller does at all times: follow the map, publish routes, and answer routers.

use std::time::{Duration, Instant};

use cairn_client::{App, interrupt};
use cairn_exchange::inspection::Absences;
use cairn_exchange::{
    Advert, Edition, Follower, Inquiry, Keyring, Map, Origins, Outlet, Paths, PrefixTable,
    Progress, Publisher, Topic, decode, encode,
};
use cairn_trust::Key;
use cairn_wire::{Data, DataBuilder, Interest, Packet};
use serde::Deserialize;

use crate::Settings;
use crate::watch::{Known, Watch};

/// A map that has not changed for this long is acted on, since one failure brings several adverts.
const CALM: Duration = Duration::from_millis(300);
/// After this long it is acted on anyway, with those prefixes that have come.
const LONGEST_WAIT: Duration = Duration::from_secs(5);

/// What the controller's router says of the network: its own name, and all routers' adverts.
#[derive(Deserialize)]
struct News(
    String,
    Vec<Advert>,
    #[serde(deserialize_with = "cairn_exchange::added_later")] Absences,
);

pub(crate) struct Service<'a> {
    connection: App,
    key: &'a Key,
    settings: &'a Settings,
    publisher: Publisher,
    pub follower: Follower,
    keyring: Keyring,
    prefix_table: PrefixTable,
    /// The router's latest, without origins.
    news: Option<Map>,
    /// What is missing from that, and from `map`.
    new_absences: Absences,
    pub absences: Absences,
    /// When the first and the last change came that have not been acted on.
    unsettled: Option<(Instant, Instant)>,
    /// The one that the routes follow.
    pub map: Option<Map>,
    /// Its origins, and those of routers that have dropped off it. It may be the controller that is
    /// cut off, and without them routers would have no routes for a moment when it is back.
    origins: Origins,
    /// Differs when its routers, links or caches do.
    pub shape: u64,
    /// The highest version that a router has of anything.
    floor: u64,
    pub watch: Option<Watch>,
}

impl<'a> Service<'a> {
    pub fn new(connection: App, key: &'a Key, settings: &'a Settings) -> Self {
        let (publisher, mut follower, prefix_table): (_, Follower, _) = Default::default();
        follower.ask(Topic::Map, 0);
        Self {
            connection,
            key,
            settings,
            publisher,
            follower,
            keyring: Keyring::new(key.certificate().clone()),
            prefix_table,
            news: None,
            new_absences: Absences::default(),
            absences: Absences::default(),
            unsettled: None,
            map: None,
            origins: Origins::default(),
            shape: 0,
            floor: 0,
            watch: (settings.period.is_some() || settings.window.is_some())
                .then(|| Watch::new(settings.window.clone())),
        }
    }

    /// The routers of the map, each with whether the controller has issued its key.
    pub fn routers(&self) -> impl Iterator<Item = (&str, bool)> {
        let adverts = self.map.iter().flat_map(Map::adverts);
        adverts.map(|advert| (advert.router.as_str(), self.keyring.knows(&advert.router)))
    }

    /// Deals with one packet, or with none if none comes soon. Returns a report that it completes.
    pub fn turn(&mut self, until: Instant) -> anyhow::Result<Option<Edition>> {
        interrupt::check()?;
        let now = Instant::now();
        let calm = self.settle(now);
        let out = &mut Outlet::new(&mut self.connection, None);
        let watched = self.watch.as_mut().zip(self.map.as_ref());
        let next_look = watched.map(|(watch, map)| {
            watch.drive(Known { map, absences: &self.absences, keyring: &self.keyring }, now, out)
        });
        let deadline = [self.follower.drive(now, out), calm, next_look]
            .into_iter()
            .flatten()
            .fold(until, Instant::min);
        // The packet is copied, since an answer leaves by the connection that holds it.
        let wire = match self.connection.receive(deadline)? {
            Some((_, Packet::Interest(interest))) => interest.wire().to_vec(),
            Some((_, Packet::Data(data))) => data.wire().to_vec(),
            _ => return Ok(None),
        };
        Interest::parse(&wire).iter().for_each(|interest| self.on_interest(interest));
        Ok(Data::parse(&wire).ok().and_then(|data| self.on_data(&data)))
    }

    fn on_interest(&mut self, interest: &Interest<'_>) {
        let out = &mut Outlet::new(&mut self.connection, Some(self.key));
        match (Inquiry::about(interest.name()), &self.map) {
            (Some(name), Some(map)) => {
                out.put(DataBuilder::new(interest.name(), &encode(&map.origins().route_for(name))));
            }
            _ => self.publisher.on_interest(interest, Instant::now(), out),
        }
    }

    fn on_data(&mut self, data: &Data<'_>) -> Option<Edition> {
        let is_local = data.name().strip_prefix(Topic::Map.prefix().as_name()).is_some();
        (is_local || self.keyring.accepts(data)).then_some(())?;
        self.watch.iter_mut().for_each(|watch| watch.on_data(data));
        let edition = self.follower.on_data(data)?;
        if edition.topic == Topic::Map {
            self.follower.ask(Topic::Map, edition.version);
            let News(here, adverts, absences) = decode(&edition.bytes)?;
            let map = self.news.insert(Map::new(&here, &adverts)?);
            self.new_absences = absences;
            self.keyring.follow(map);
            self.follower.hurry();
        } else if !self.prefix_table.take(&edition) {
            return Some(edition);
        }
        self.follow_prefixes();
        let now = Instant::now();
        self.unsettled = Some((self.unsettled.map_or(now, |it| it.0), now));
        None
    }

    /// Returns whether none are missing. An untrusted router's would be refused.
    fn follow_prefixes(&mut self) -> bool {
        let is_known = |router: &str| self.keyring.knows(router);
        self.news
            .as_ref()
            .is_some_and(|map| self.prefix_table.follow(map, is_known, &mut self.follower))
    }

    /// Publishes the routes of a new map, or returns when it may.
    fn settle(&mut self, now: Instant) -> Option<Instant> {
        let (first, last) = self.unsettled?;
        if now < first + LONGEST_WAIT && (now < last + CALM || !self.follow_prefixes()) {
            return Some(if now < last + CALM { last + CALM } else { first + LONGEST_WAIT });
        }
        let news = self.news.as_ref()?;
        let map = self.prefix_table.complete(news);
        let before = std::mem::replace(&mut self.origins, map.origins().clone());
        for (prefix, routers) in before.iter() {
            let absent = routers.iter().filter(|it| map.topology().find(&it.0).is_err());
            absent.for_each(|(router, cost)| self.origins.add(prefix.clone(), router, *cost));
        }
        (self.unsettled, self.shape) = (None, news.digest());
        // The digest of all makes it new when a prefix changes that was left out.
        let all = xxhash_rust::xxh3::xxh3_64(&encode(&self.origins));
        self.offer(&Topic::Origins, encode(&(self.origins.longest(self.settings.routes), all)));
        let period_ms = self.settings.period.map(|period| period.as_millis() as u64);
        for router in map.topology().routers() {
            let paths =
                Paths { ways: map.paths(router), period_ms, embedding: self.settings.embedding };
            self.offer(&Topic::Ways(map.topology().name(router).into()), encode(&paths));
        }
        let before = self.map.iter().flat_map(Map::adverts);
        for gone in before.filter(|advert| map.topology().find(&advert.router).is_err()) {
            Topic::orders(&gone.router)[1..]
                .iter()
                .for_each(|topic| self.publisher.withdraw(topic));
        }
        (self.map, self.absences) = (Some(map), self.new_absences.clone());
        None
    }

    /// Publishes a new version, unless the last is the same. Returns whether it did.
    pub fn offer(&mut self, topic: &Topic, bytes: Vec<u8>) -> bool {
        let is_new = self.publisher.latest(topic).is_none_or(|(_, last)| last != bytes);
        is_new.then(|| self.publish(topic, bytes));
        is_new
    }

    pub fn has_assignment(&self, router: &str) -> bool {
        self.publisher.latest(&Topic::Share(router.into())).is_some()
    }

    fn publish(&mut self, topic: &Topic, bytes: Vec<u8>) {
        let version = self.publisher.next_version(topic).max(self.floor.saturating_add(1));
        let out = &mut Outlet::new(&mut self.connection, Some(self.key));
        self.publisher.publish(topic, version, bytes, out);
    }

    /// Whether a router has all that is published for it. If an earlier controller's clock was
    /// ahead, the router would take that for a replay, so it is published again.
    pub fn is_obeyed(&mut self, router: &str, progress: &Progress) -> bool {
        self.floor = progress.versions.into_iter().fold(self.floor, u64::max);
        let mut is_obeyed = true;
        for (topic, version) in Topic::orders(router).iter().zip(progress.versions) {
            let Some((latest, bytes)) = self.publisher.latest(topic) else { continue };
            is_obeyed &= latest == version;
            if latest < version {
                self.publish(topic, bytes.to_vec());
            }
        }
        is_obeyed
    }
}
