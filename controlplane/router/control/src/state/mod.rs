//! All that applications have changed: routes, strategies, the store's settings and flat names.
//!
//! It is the config and then a journal of changes, so the next control process finds it as it was.
//! Face identifiers end with a data plane that dies, and the next one starts from the config again.
//! The last addresses of host names are here too, and outlast a data plane.

mod journal;
pub(crate) mod quotas;
pub(crate) mod rib;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::fs::File;
use std::io;
use std::net::SocketAddr;

use cairn_config::{Config, NamedStrategy};
use cairn_mobility::Attachment;
use cairn_tables::{
    FaceId, NameHasher, NamedHost, Snapshot, StoreSettings, TableError, settings_snapshot,
};
use cairn_wire::NameBuf;
use serde::{Deserialize, Serialize};

use self::journal::Journal;
use self::rib::{CAPTURE, CHILD_INHERIT, ORIGIN_STATIC, Rib, Route};
use crate::management::Uri;
use crate::resolution::named;

pub(crate) fn uptime_ms() -> u64 {
    cairn_admin::uptime().as_millis() as u64
}

/// After `cairn restart`, a later release reads these.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Change {
    /// What follows holds for this data plane, and those that it hands its faces down to.
    Dataplane(u32),
    /// And for the config of this many restarts.
    Restarts(u64),
    /// The capacity that this config has.
    Configured(usize),
    /// The prefix, face and origin, and the route unless it is removed.
    Route(Uri, FaceId, u64, Option<Route>),
    Strategy(Uri, Option<Uri>),
    Store(StoreSettings),
    /// The time in a key's last command. An earlier one is a replay.
    Signed(Uri, u64),
    /// The number of the next notification, once anybody has subscribed.
    Notified(u64),
    /// The producer of a flat name, and the [`uptime_ms`] until which its Update holds.
    Attached(Uri, Attachment, u64),
    /// Where the face with this host name was last up.
    Address(NamedHost, SocketAddr),
}

/// What differs from the config.
#[derive(Default)]
struct Edits {
    routes: BTreeSet<(NameBuf, FaceId, u64)>,
    strategies: BTreeSet<NameBuf>,
}

pub(crate) struct ManagementState {
    hasher: NameHasher,
    /// The routes of the config, and the control process's own.
    fixed: Fixed,
    journal: Journal,
    edits: Edits,
    dataplane: u32,
    pub restarts: u64,
    configured: usize,
    pub rib: Rib,
    pub strategies: BTreeMap<NameBuf, NamedStrategy>,
    pub store: StoreSettings,
    pub signed: BTreeMap<NameBuf, u64>,
    pub notified: Option<u64>,
    pub attachments: BTreeMap<NameBuf, (Attachment, u64)>,
    pub addresses: HashMap<NamedHost, SocketAddr>,
    pub settings_are_stale: bool,
}

type Fixed = BTreeMap<(NameBuf, FaceId, u64), Route>;

fn fixed_routes(config: &Config, own: impl Iterator<Item = (NameBuf, FaceId)>) -> Fixed {
    let configured = config.routes.iter().map(|route| {
        let flags =
            u64::from(route.child_inherit) * CHILD_INHERIT + u64::from(route.capture) * CAPTURE;
        (route.prefix.clone(), route.hop.face, route.hop.cost.into(), flags)
    });
    let all = configured.chain(own.map(|(prefix, face)| (prefix, face, 0, CAPTURE)));
    let fixed = all.map(|(prefix, face, cost, flags)| {
        let route = Route { face, origin: ORIGIN_STATIC, cost, flags, expires: None, charge: None };
        ((prefix, face, ORIGIN_STATIC), route)
    });
    fixed.collect()
}

impl ManagementState {
    /// `own` has the prefixes that the control process uses, which take no route from above.
    pub fn open(
        config: &Config,
        hasher: NameHasher,
        own: impl Iterator<Item = (NameBuf, FaceId)>,
        files: [File; 2],
    ) -> io::Result<Self> {
        let (journal, changes) = Journal::open(files)?;
        let (edits, strategies, signed) = Default::default();
        let mut state = Self {
            hasher,
            fixed: fixed_routes(config, own),
            journal,
            edits,
            dataplane: 0,
            restarts: 0,
            configured: config.store_capacity,
            rib: Rib::new(hasher),
            strategies,
            store: StoreSettings { capacity: 0, admit: true, serve: true },
            signed,
            notified: None,
            attachments: BTreeMap::new(),
            addresses: HashMap::new(),
            settings_are_stale: true,
        };
        state.reset(config);
        changes.into_iter().for_each(|change| state.apply(change));
        Ok(state)
    }

    /// Puts the routes of a config in the place of the last one's. Registered ones stay.
    pub fn set_routes(&mut self, config: &Config, own: impl Iterator<Item = (NameBuf, FaceId)>) {
        let old = std::mem::replace(&mut self.fixed, fixed_routes(config, own));
        old.keys().for_each(|key| self.rib.set(&key.0, (key.1, key.2), None));
        self.edits.routes.retain(|key| !old.contains_key(key) && !self.fixed.contains_key(key));
        self.add_fixed(config);
    }

    /// [`Self::set_again`] after a restart. That is to lose no packet, so a capacity that management has
    /// set stays, unless the config has a new one.
    pub fn carry_on(&mut self, config: &Config) -> io::Result<()> {
        let (store, is_same) = (self.store, self.configured == config.store_capacity);
        self.set_again(config, config)?;
        let stays = is_same && store.capacity as usize <= config.store_max_capacity;
        if stays { self.record(Change::Store(store)) } else { Ok(()) }
    }

    /// Ends a reload: what `new` sets is set again, whatever management has made of it.
    pub fn set_again(&mut self, old: &Config, new: &Config) -> io::Result<()> {
        let Self { strategies, edits, .. } = self;
        strategies
            .retain(|it, _| !old.strategies.contains_key(it) || edits.strategies.contains(it));
        edits.strategies.retain(|prefix| !new.strategies.contains_key(prefix));
        strategies.extend(new.strategies.clone());
        let hosts = HashSet::<_>::from_iter(named(new).map(|(_, host)| host));
        self.addresses.retain(|host, _| hosts.contains(host));
        self.configured = new.store_capacity;
        (self.store.capacity, self.settings_are_stale) = (new.store_capacity as u32, true);
        self.journal.rewrite(&self.summary())
    }

    fn add_fixed(&mut self, config: &Config) {
        // In the config's order, which decides between equal costs.
        let keys =
            config.routes.iter().map(|route| (route.prefix.clone(), route.hop.face, ORIGIN_STATIC));
        for key in keys.chain(self.fixed.keys().cloned()) {
            self.rib.set(&key.0, (key.1, key.2), self.fixed.get(&key).copied());
        }
    }

    fn reset(&mut self, config: &Config) {
        (self.rib, self.edits) = (Rib::new(self.hasher), Edits::default());
        self.add_fixed(config);
        self.strategies = config.strategies.clone();
        self.attachments.clear();
        self.store =
            StoreSettings { capacity: config.store_capacity as u32, admit: true, serve: true };
    }

    /// Whether an earlier control process has left it.
    pub fn has_served(&self) -> bool {
        self.dataplane != 0
    }

    /// Whether all this is for another data plane than that.
    pub fn has_outlived(&self, dataplane: u32) -> bool {
        ![0, dataplane].contains(&self.dataplane)
    }

    /// Forgets what belonged to another data plane, and the routes of faces that have ended.
    pub fn follow(
        &mut self,
        config: &Config,
        dataplane: u32,
        exists: impl Fn(FaceId) -> bool,
    ) -> io::Result<()> {
        if self.has_outlived(dataplane) {
            self.reset(config);
        }
        (self.dataplane, self.settings_are_stale) = (dataplane, true);
        self.journal.rewrite(&self.summary())?;
        self.rib
            .faces()
            .into_iter()
            .filter(|&face| !exists(face))
            .try_for_each(|face| self.forget(face))
    }

    pub fn forget(&mut self, face: FaceId) -> io::Result<()> {
        let routes = self.rib.on_face(face).into_iter();
        routes
            .map(|(prefix, origin)| Change::Route(Uri(prefix), face, origin, None))
            .try_for_each(|gone| self.record(gone))
    }

    /// Removes the routes whose time has come, and returns the milliseconds until the next.
    pub fn expire(&mut self) -> io::Result<Option<u64>> {
        while let Some((due, face, origin, prefix)) = self.rib.next_expiry().cloned() {
            match due.saturating_sub(uptime_ms()) {
                0 => self.record(Change::Route(Uri(prefix), face, origin, None))?,
                left => return Ok(Some(left)),
            }
        }
        Ok(None)
    }

    pub fn record(&mut self, change: Change) -> io::Result<()> {
        self.journal.append(&change)?;
        self.apply(change);
        if !self.journal.is_long() {
            return Ok(());
        }
        let now = uptime_ms();
        self.attachments.retain(|_, (_, expires)| now < *expires);
        self.journal.rewrite(&self.summary())
    }

    fn apply(&mut self, change: Change) {
        match change {
            Change::Dataplane(pid) => self.dataplane = pid,
            Change::Configured(capacity) => self.configured = capacity,
            Change::Restarts(count) => self.restarts = count,
            Change::Route(Uri(prefix), face, origin, route) => {
                self.rib.set(&prefix, (face, origin), route);
                let key = (prefix, face, origin);
                match self.fixed.get(&key) == route.as_ref() {
                    true => self.edits.routes.remove(&key),
                    false => self.edits.routes.insert(key),
                };
            }
            Change::Strategy(Uri(prefix), name) => {
                self.strategies.remove(&prefix);
                let named =
                    name.and_then(|Uri(name)| NamedStrategy::from_name(name.as_name()).ok());
                self.strategies.extend(named.map(|named| (prefix.clone(), named)));
                self.edits.strategies.insert(prefix);
                self.settings_are_stale = true;
            }
            Change::Store(store) => (self.store, self.settings_are_stale) = (store, true),
            Change::Signed(Uri(key), time) => _ = self.signed.insert(key, time),
            Change::Notified(next) => self.notified = Some(next),
            Change::Attached(Uri(name), it, expires) => {
                self.attachments.insert(name, (it, expires));
            }
            Change::Address(host, address) => _ = self.addresses.insert(host, address),
        }
    }

    /// The fewest changes that lead from the config to the present.
    fn summary(&self) -> Vec<Change> {
        let routes = self.edits.routes.iter().map(|&(ref prefix, face, origin)| {
            let route = self
                .rib
                .routes(prefix)
                .iter()
                .find(|route| (route.face, route.origin) == (face, origin));
            Change::Route(Uri(prefix.clone()), face, origin, route.copied())
        });
        let strategies = self.edits.strategies.iter().map(|prefix| {
            Change::Strategy(
                Uri(prefix.clone()),
                self.strategies.get(prefix).map(|named| Uri(named.name.clone())),
            )
        });
        let signed = self.signed.iter().map(|(key, &time)| Change::Signed(Uri(key.clone()), time));
        let attachments = self.attachments.iter();
        let attachments = attachments
            .map(|(name, &(it, expires))| Change::Attached(Uri(name.clone()), it, expires));
        let singles = [
            Change::Dataplane(self.dataplane),
            Change::Restarts(self.restarts),
            Change::Configured(self.configured),
            Change::Store(self.store),
        ]
        .into_iter();
        singles
            .chain(self.notified.map(Change::Notified))
            .chain(routes)
            .chain(strategies)
            .chain(signed)
            .chain(attachments)
            .chain(self.addresses.iter().map(|(host, &at)| Change::Address(host.clone(), at)))
            .collect()
    }

    pub fn settings_snapshot(&self) -> Result<Snapshot, TableError> {
        let strategies =
            self.strategies.iter().map(|(prefix, named)| (prefix.as_name(), named.strategy));
        settings_snapshot(self.hasher, self.store, strategies)
    }
}
