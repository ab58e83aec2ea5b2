//! A router's part in a network that plans itself: link state, routes, reports and assignments.

mod inquiries;
mod negotiator;
mod overview;
mod room;
mod routes;
pub(crate) mod saved_peers;
pub(crate) mod saved_routes;
mod session;
mod throttle;
mod trust;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use cairn_config::{Config, Control};
use cairn_exchange::inspection::Absences;
use cairn_exchange::{
    Advert, Flood, Follower, Keyring, Map, Origins, Outlet, Port, PrefixTable, Publisher, Topic,
    encode, router_prefix,
};
use cairn_tables::greedy::mix;
use cairn_tables::{FaceId, SharedCounters};
use cairn_trust::Key;
use cairn_wire::{Data, Interest, Name, NameBuf};

use self::negotiator::Negotiator;
pub(crate) use self::room::Room;
use self::routes::{Learned, NextHops, Own};
use self::saved_peers::SavedPeers;
use self::session::Session;
use self::throttle::Throttle;
use self::trust::Trust;
use crate::demand::Demand;
use crate::face::ControlFace;
use crate::greedy::Greedy;
use crate::management::Faces;
use crate::measurement::Measurement;
use crate::placement::Planned;
use crate::state::ManagementState;
use cairn_admin::Fault;

/// The rest of the control process, as far as the network acts on it.
pub(crate) struct Host<'a> {
    pub config: &'a Config,
    pub state: &'a mut ManagementState,
    pub faces: &'a Faces,
    pub counters: &'a SharedCounters,
    pub face: &'a mut ControlFace,
    pub planned: &'a mut Planned,
    pub demand: &'a mut Option<Demand>,
    pub greedy: &'a mut Option<Greedy>,
    pub measurement: &'a mut Measurement,
    pub faults: &'a [Fault],
    /// The data plane's process, whose counters these are.
    pub life: u32,
}

pub(crate) struct Network {
    settings: Control,
    key: Option<Arc<Key>>,
    keyring: Option<Keyring>,
    flood: Flood,
    publisher: Publisher,
    follower: Follower,
    /// `None` unless there is a controller to obey.
    session: Option<Session>,
    /// `None` if there is.
    negotiator: Option<Negotiator>,
    prefix_table: PrefixTable,
    own: Origins,
    map: Option<Map>,
    absences: Absences,
    saved_peers: SavedPeers,
    trust: Trust,
    next_hops: NextHops,
    learned: Learned,
    /// The changes of the RIB and of the flood that have been seen.
    seen: (u64, u64),
    announcing: Throttle,
    routing: Throttle,
    /// Some peers may not have been heard yet.
    is_young: bool,
    refused: u64,
    room: Room,
}

/// Each with its cost.
fn peers(config: &Config) -> impl Iterator<Item = (FaceId, f64)> {
    config.faces.iter().filter(|face| face.spec.peer).map(|face| (face.id, face.cost))
}

impl Network {
    /// The prefixes that have to lead to the control process.
    pub fn prefixes(config: &Config) -> impl Iterator<Item = NameBuf> {
        let all = [Flood::prefix(), Key::controller_identity(), Topic::Map.prefix()];
        all.into_iter().filter(|_| config.control.is_some())
    }

    /// `seed` must differ from those of earlier control processes.
    pub fn new(config: &Config, seed: u64) -> Option<Self> {
        let settings = config.control.clone()?;
        let (anchor, key) = settings.keys.clone().unzip();
        let certificate = key.as_ref().map(|key| key.certificate().wire().into());
        let (router, certificate) = (config.name.clone(), certificate.unwrap_or_default());
        let mut flood = Flood::new(
            Advert { router, certificate, ..Advert::default() },
            peers(config),
            (settings.hello, seed),
            Instant::now(),
        );
        Some(Self {
            session: settings.algorithm.is_none().then(|| Session::load(config)),
            negotiator: Negotiator::new(&config.name, &settings, seed),
            settings,
            key,
            keyring: anchor.map(Keyring::new),
            saved_peers: SavedPeers::load(config, &mut flood),
            absences: Absences::default(),
            trust: Trust::default(),
            flood,
            publisher: Publisher::default(),
            follower: Follower::default(),
            prefix_table: PrefixTable::default(),
            own: Origins::default(),
            map: None,
            next_hops: NextHops::default(),
            learned: Learned::default(),
            seen: (0, 0),
            announcing: Throttle::default(),
            routing: Throttle::default(),
            is_young: true,
            refused: 0,
            room: Room::default(),
        })
    }

    /// The data plane may be a new one, and then the RIB has started from the config again.
    pub fn on_described(&mut self, host: &mut Host<'_>) {
        self.learned.clear(&mut host.state.rib);
        self.routing = Throttle::default();
        self.routing.is_stale = true;
        self.on_faces(host);
    }

    /// The config's faces have changed, or their identifiers.
    pub fn reconfigure(&mut self, host: &Host<'_>) {
        self.flood.set_peers(peers(host.config));
        self.routing.is_stale = true;
        self.on_faces(host);
    }

    /// A face has come, gone, or changed its state.
    pub fn on_faces(&mut self, host: &Host<'_>) {
        for (id, _) in host.config.faces_by_id() {
            self.flood.set_up(id, host.faces.get(&id).is_some_and(|face| face.up));
        }
        self.announcing.is_stale = true;
    }

    fn has_controller(&self) -> bool {
        self.map.iter().flat_map(Map::adverts).any(|advert| advert.has_controller)
    }

    /// Whether the answer to this Interest has to wait until the workers see every change.
    pub fn reports_on(&self, interest: &Interest<'_>) -> bool {
        self.session.as_ref().is_some_and(|session| session.report_for(interest).is_some())
    }

    /// Takes an Interest that nothing else in the control process has a use for.
    pub fn on_interest(&mut self, host: &mut Host<'_>, interest: &Interest<'_>, from: FaceId) {
        let (name, now) = (interest.data_name(), Instant::now());
        let is_under = |prefix: NameBuf| name.strip_prefix(prefix.as_name()).is_some();
        if is_under(Flood::prefix()) {
            self.flood.on_interest(interest, from, now);
        } else if let Some(negotiator) =
            self.negotiator.as_mut().filter(|it| it.negotiation.owns(name))
        {
            let out = &mut Outlet::new(host.face, self.key.as_deref());
            negotiator.negotiation.on_interest(interest, out);
        } else if is_under(router_prefix(&host.config.name)) || is_under(Topic::Map.prefix()) {
            let map = (&self.flood, self.routers());
            let report = self.session.as_mut().and_then(|it| it.report(host, map, interest));
            let out = &mut Outlet::new(host.face, self.key.as_deref());
            if let Some((topic, bytes)) = report {
                let version = self.publisher.next_version(&topic);
                self.publisher.publish(&topic, version, bytes, out);
            }
            self.publisher.on_interest(interest, now, out);
        } else if !self.inquire(interest.hints().next().unwrap_or(name), Some(interest.wire())) {
            host.face.refuse(interest.wire());
        }
    }

    /// Returns whether the controller is being asked for a route.
    fn inquire(&mut self, name: Name<'_>, interest: Option<&[u8]>) -> bool {
        let may_ask = self.has_controller() && self.own.of(name).is_none();
        self.session.as_mut().is_some_and(|session| may_ask && session.inquire(name, interest))
    }

    /// One of the control process's own Interests has been refused.
    pub fn on_nack(&mut self, host: &mut Host<'_>, name: Name<'_>) {
        let waiting = self.session.as_mut().and_then(|session| session.inquiries.close(name));
        waiting.flatten().inspect(|interest| host.face.refuse(interest));
        self.inquire(name, None);
    }

    /// Takes Data with a control name. Returns an Interest that is to be refused once the workers
    /// see every change, since they then try the route that has come for it.
    pub fn on_data(
        &mut self,
        host: &mut Host<'_>,
        data: &Data<'_>,
        from: FaceId,
    ) -> Option<Vec<u8>> {
        // What is under `/localhop` has no signature, and counts only from a peer.
        if data.name().strip_prefix(Key::controller_identity().as_name()).is_none() {
            self.flood.on_data(data, from, Instant::now());
            return None;
        }
        let is_accepted = self.keyring.as_ref().is_none_or(|keyring| keyring.accepts(data));
        self.trust.on_data(data, is_accepted);
        if !is_accepted {
            self.refused += 1;
            if self.refused.is_power_of_two() {
                tracing::warn!("{} is refused: it is not signed under `anchor`", data.name());
            }
            return None;
        }
        if let Some(session) = &mut self.session
            && let Some((origins, interest)) = session.on_answer(data)
        {
            let own = Own { origins: &self.own, strategies: &host.state.strategies };
            self.learned.extend(&mut host.state.rib, &self.next_hops, &origins, &own);
            return interest;
        }
        self.negotiator
            .iter_mut()
            .for_each(|negotiator| negotiator.negotiation.on_data(data, Instant::now()));
        let edition = self.follower.on_data(data)?;
        match &mut self.session {
            Some(session) => {
                let has_routes = session.take(host, edition);
                session.follow(host, &mut self.follower);
                has_routes.then(|| self.route(host));
            }
            None => self.routing.is_stale |= self.prefix_table.take(&edition),
        }
        None
    }

    /// Does what is due, and returns when to call again.
    pub fn drive(&mut self, host: &mut Host<'_>, now: Instant) -> Option<Instant> {
        let changes = host.state.rib.changes;
        self.announcing.is_stale |= std::mem::replace(&mut self.seen.0, changes) != changes;
        if self.announcing.is_due(now) {
            self.announce(host);
        }
        let offered = self.room.offer(host.config, host.state.store.capacity, host.counters);
        let offered = u64::from(offered).saturating_sub(host.planned.pins().chunks()) as u32;
        self.flood.own.cache = self.settings.chunks.map_or(offered, |most| most.min(offered));
        let mut due = vec![self.flood.drive(now, host.face)];
        let (changes, is_young) = (self.flood.changes(), now < self.flood.known_at());
        self.routing.is_stale |= std::mem::replace(&mut self.seen.1, changes) != changes;
        self.routing.is_stale |= std::mem::replace(&mut self.is_young, is_young) != is_young;
        self.routing.is_stale |= host.state.settings_are_stale;
        self.routing.is_stale |= !self.flood.duplicates().eq(&self.absences.duplicates);
        if self.routing.is_due(now) {
            self.route(host);
        }
        let obeys = self.session.is_some() && self.has_controller();
        due.extend([self.trust.drive(obeys, host.face, now), self.saved_peers.drive(now)]);
        due.push(self.session.as_mut().and_then(|session| session.drive(host, now)));
        due.push(
            self.negotiator
                .as_mut()
                .map(|negotiator| negotiator.drive(host, self.key.as_deref(), now)),
        );
        let out = &mut Outlet::new(host.face, self.key.as_deref());
        due.push(self.follower.drive(now, out));
        due.extend([self.announcing.due(now), self.routing.due(now)]);
        due.into_iter().flatten().chain(is_young.then(|| self.flood.known_at())).min()
    }

    fn announce(&mut self, host: &mut Host<'_>) {
        let (began, advert) = (Instant::now(), &mut self.flood.own);
        let (own, has_controller) = routes::announcements(host.config, &host.state.rib, host.faces);
        advert.has_controller = has_controller;
        if own != self.own {
            let topic = Topic::Prefixes(advert.router.clone());
            let version = self.publisher.next_version(&topic);
            advert.prefixes = if own == Origins::default() { 0 } else { version };
            let out = &mut Outlet::new(host.face, self.key.as_deref());
            self.publisher.publish(&topic, version, encode(&own), out);
            (self.own, self.routing.is_stale) = (own, true);
        }
        self.announcing.done(began);
    }

    /// Works out all that depends on the map.
    fn route(&mut self, host: &mut Host<'_>) {
        let began = Instant::now();
        self.map = self.flood.map();
        let has_controller = self.has_controller();
        let Some(map) = &mut self.map else { return self.routing.done(began) };
        self.absences = self.flood.absences(map);
        self.saved_peers.follow(host.config, &self.flood);
        let mut peers = HashMap::new();
        for (name, face, _) in self.flood.neighbours() {
            peers.entry(name).or_insert(face);
        }
        // Until a peer is heard, the config's name for its face is the best guess.
        let named = |name: &str| host.planned.neighbours.face(name).filter(|_| self.is_young);
        let given = self.session.as_ref().map_or(&[][..], Session::paths);
        let face = |name: &str| peers.get(name).copied().or_else(|| named(name));
        self.next_hops = NextHops::new(map, given, self.is_young, face);
        host.planned.stale |= host.planned.neighbours.follow(self.next_hops.faces(), self.is_young);
        // Before its first advert, a router seems to itself to be alone.
        let is_on_map = map.adverts()[map.here().index()].sequence > 0;
        if let (Some(greedy), Some(own), true) = (&mut *host.greedy, &host.config.greedy, is_on_map)
        {
            let embedding_config = self.session.as_ref().map_or(own.recipe, Session::embedding);
            // A control process that has started afresh has lost its mobility entries.
            let epochs = map.adverts().iter().fold(0, |all, it| mix(all ^ it.epoch));
            greedy.follow((map.topology(), map.here()), embedding_config, epochs, |it| {
                peers.get(it).copied()
            });
        }
        let own = &Own { origins: &self.own, strategies: &host.state.strategies };
        let rib = &mut host.state.rib;
        match &mut self.session {
            Some(session) => {
                self.learned.replace(
                    rib,
                    (map, &self.next_hops),
                    session.origins(),
                    own,
                    has_controller,
                );
                session.set_present(has_controller, host, &mut self.follower);
            }
            None => {
                let Advert { router, prefixes, .. } = &map.adverts()[map.here().index()];
                self.prefix_table.set(router, *prefixes, self.own.clone());
                self.keyring.iter_mut().for_each(|keyring| keyring.follow(map));
                let is_known = |router: &str| self.keyring.iter().all(|it| it.knows(router));
                self.prefix_table.follow(map, is_known, &mut self.follower);
                *map = self.prefix_table.complete(map);
                self.learned.replace(rib, (map, &self.next_hops), map.origins().iter(), own, false);
                if let Some(negotiator) = self.negotiator.as_mut().filter(|_| !self.is_young) {
                    negotiator.negotiation.on_map(map, began);
                }
            }
        }
        self.follower.hurry();
        if self.flood.own.has_controller {
            let bytes = encode(&(&host.config.name, map.adverts(), &self.absences));
            if self.publisher.latest(&Topic::Map).is_none_or(|last| last.1 != bytes) {
                let version = self.publisher.next_version(&Topic::Map);
                let out = &mut Outlet::new(host.face, None);
                self.publisher.publish(&Topic::Map, version, bytes, out);
            }
        }
        self.routing.done(began);
    }
}
