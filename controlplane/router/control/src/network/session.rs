//! Obeying a controller: taking its routes and assignments, and reporting to it.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, Instant};

use cairn_config::Config;
use cairn_exchange::{
    Edition, Flood, Follower, Load, Origins, PathTo, Progress, Publisher, Report, Store, Topic,
    decode, encode,
};
use cairn_model::EmbeddingConfig;
use cairn_tables::Counter;
use cairn_wire::{Data, Interest, Name, NameBuf};

use super::Host;
use super::inquiries::Inquiries;
use super::saved_routes::SavedRoutes;
use crate::placement::{SavedAssignment, Source};
use crate::state::uptime_ms;
use crate::state_dir::{self, Unsaved};

/// A report that is younger than this is given again.
const REPORT_LIFE: Duration = Duration::from_millis(100);
/// The same for an Interest that is repeated, whose sender may be about to fetch the rest.
const REPEAT_LIFE: Duration = Duration::from_secs(5);
/// With so many routes from inquiries, all are forgotten. They leave the RIB at the next change of
/// the map.
const MAX_ANSWERS: usize = 1 << 16;
/// The controller is told of no more faults than this.
const MAX_FAULTS: usize = 8;

pub(super) struct Session {
    router: String,
    saved_routes: SavedRoutes,
    unsaved: Unsaved<()>,
    /// The version of the last assignment that could not be put into force.
    refused: u64,
    is_present: bool,
    pub inquiries: Inquiries,
    /// What inquiries have added to the saved routes' origins.
    answers: Origins,
    /// What the asker had when each report was last made, and when that was.
    reported: BTreeMap<Topic, (u64, Instant)>,
}

impl Session {
    pub fn load(config: &Config) -> Self {
        let saved_routes =
            SavedRoutes::load(Path::new(state_dir::FOLDER)).unwrap_or_else(|error| {
                let folder = config.state_dir.value.display();
                tracing::warn!("the routes saved in {folder} are not in force: {error}");
                None
            });
        let (inquiries, answers, reported) = Default::default();
        let (router, saved_routes) = (config.name.clone(), saved_routes.unwrap_or_default());
        let unsaved = Unsaved::new(None);
        Self {
            router,
            saved_routes,
            unsaved,
            refused: 0,
            is_present: false,
            inquiries,
            answers,
            reported,
        }
    }

    pub fn paths(&self) -> &[PathTo] {
        &self.saved_routes.paths.1.ways
    }

    pub fn embedding(&self) -> EmbeddingConfig {
        self.saved_routes.paths.1.embedding
    }

    pub fn origins(&self) -> impl Iterator<Item = (&NameBuf, &[(String, f64)])> {
        self.answers.iter().chain(self.saved_routes.origins.1.iter())
    }

    pub fn origins_of<'a>(&self, name: Name<'a>) -> Option<(Name<'a>, &[(String, f64)])> {
        self.answers.of(name).or_else(|| self.saved_routes.origins.1.of(name))
    }

    fn versions(&self, host: &Host<'_>) -> [u64; 3] {
        [
            self.saved_routes.origins.0,
            self.saved_routes.paths.0,
            host.planned.serial().max(self.refused),
        ]
    }

    /// Nothing is asked of a controller that is not on the map.
    pub fn set_present(&mut self, is_present: bool, host: &mut Host<'_>, follower: &mut Follower) {
        self.is_present = is_present;
        self.follow(host, follower);
        let period = self
            .saved_routes
            .paths
            .1
            .period_ms
            .map(|ms| Duration::from_millis(ms.clamp(1, 1 << 40)));
        if let Some(demand) = host.demand {
            demand.period = period
                .or(host.config.control.as_ref().map(|it| it.period))
                .unwrap_or(demand.period);
        }
    }

    /// Asks for whatever is newer than what is in force.
    pub fn follow(&self, host: &Host<'_>, follower: &mut Follower) {
        if !self.is_present {
            return follower.retain(|_| false);
        }
        for (topic, version) in Topic::orders(&self.router).into_iter().zip(self.versions(host)) {
            follower.ask(topic, version);
        }
    }

    /// Returns whether the routes have changed.
    pub fn take(
        &mut self,
        host: &mut Host<'_>,
        Edition { topic, version, bytes }: Edition,
    ) -> bool {
        fn renew<T: serde::de::DeserializeOwned>(part: &mut (u64, T), version: u64, bytes: &[u8]) {
            part.0 = version;
            decode(bytes).into_iter().for_each(|new| part.1 = new);
        }
        match topic {
            Topic::Origins => {
                renew(&mut self.saved_routes.origins, version, &bytes);
                self.answers = Origins::default();
            }
            Topic::Ways(_) => renew(&mut self.saved_routes.paths, version, &bytes),
            _ => {
                let capacity = host.state.store.capacity as usize;
                let assignment = SavedAssignment::from_controller(&bytes, version);
                let install = |it| host.planned.install(it, Source::Network, host.config, capacity);
                if let Err(why) = assignment.and_then(install) {
                    tracing::warn!("the controller's plan is refused: {why}");
                    self.refused = version;
                }
                return false;
            }
        }
        if let Err(error) = self.saved_routes.save(Path::new(state_dir::FOLDER)) {
            self.unsaved = Unsaved::new(Some(()));
            let folder = host.config.state_dir.value.display();
            tracing::warn!("cannot save the routes in {folder}: {error}");
        }
        true
    }

    /// Does what is due, and returns when to call again.
    pub fn drive(&mut self, host: &mut Host<'_>, now: Instant) -> Option<Instant> {
        let saving = self
            .unsaved
            .drive(now, |()| self.saved_routes.save(Path::new(state_dir::FOLDER)).is_ok());
        saving.into_iter().chain(self.inquiries.drive(now, host.face)).min()
    }

    /// Returns whether the controller is being asked.
    pub fn inquire(&mut self, name: Name<'_>, interest: Option<&[u8]>) -> bool {
        self.origins_of(name).is_none() && self.inquiries.ask(name, interest, Instant::now())
    }

    /// The route that answers an inquiry, and the Interest that has waited for it.
    pub fn on_answer(&mut self, data: &Data<'_>) -> Option<(Origins, Option<Vec<u8>>)> {
        let interest = self.inquiries.close(data.name())?;
        let origins: Origins = decode(data.content()).unwrap_or_default();
        if self.answers.iter().len() >= MAX_ANSWERS {
            self.answers = Origins::default();
        }
        self.answers.merge(&origins);
        Some((origins, interest))
    }

    /// The report that an Interest asks for, and the version that the asker has.
    pub fn report_for(&self, interest: &Interest<'_>) -> Option<(Topic, u64)> {
        let topics = [Topic::Demand, Topic::Progress, Topic::Load, Topic::Held];
        topics
            .into_iter()
            .map(|topic| topic(self.router.clone()))
            .find_map(|topic| Publisher::asks_for(interest, &topic).map(|after| (topic, after)))
    }

    /// A new edition of it, unless the last is recent.
    pub fn report(
        &mut self,
        host: &mut Host<'_>,
        (flood, routers): (&Flood, usize),
        interest: &Interest<'_>,
    ) -> Option<(Topic, Vec<u8>)> {
        let ((topic, after), now) = (self.report_for(interest)?, Instant::now());
        let life = |asked| if asked == after { REPEAT_LIFE } else { REPORT_LIFE };
        self.reported
            .get(&topic)
            .is_none_or(|&(asked, at)| at + life(asked) <= now)
            .then_some(())?;
        self.reported.insert(topic.clone(), (after, now));
        let plan = host.planned.status(host.counters.total(Counter::Pinned));
        let progress = Progress {
            versions: self.versions(host),
            missing: plan.as_ref().map_or(0, |plan| plan.chunks - plan.fetched - plan.deferred),
            has_refused: self.refused > host.planned.serial(),
        };
        let bytes = match (&topic, &mut *host.demand) {
            (Topic::Demand(_), Some(demand)) => {
                let (wanted, held, mut store) = (
                    host.planned.unpinned(demand.wanted(now)),
                    host.planned.held(),
                    Store::default(),
                );
                store.clock_ms = uptime_ms();
                store.half_life_ms = demand.half_life().as_millis() as u64;
                if host.state.store.admit && host.config.caching.name() != "none" {
                    // Where bytes are the limit, plans are offered about as much as fits.
                    let has_bytes = host.config.store_bytes.is_some() || host.config.disk.is_some();
                    let fitting = has_bytes.then_some(flood.own.cache);
                    store.ordinary_chunks = fitting.unwrap_or(host.state.store.capacity);
                }
                encode(&(Report { progress, wanted, held }, Some(store)))
            }
            (Topic::Load(_), _) => {
                let planned = plan.map_or(0, |plan| plan.chunks);
                let mut measurements = host.measurement.report(routers);
                measurements.life = host.life.into();
                measurements.faults = host.faults.iter().take(MAX_FAULTS).cloned().collect();
                encode(&(Load { planned, progress, ..load(host, flood) }, Some(measurements)))
            }
            (Topic::Held(_), _) => encode(&host.planned.held()),
            _ => encode(&progress),
        };
        Some((topic, bytes))
    }
}

fn load(host: &Host<'_>, flood: &Flood) -> Load {
    let links = flood.neighbours().into_iter().filter_map(|(peer, face, _)| {
        let [received, sent] = host.faces.get(&face)?.traffic(host.counters);
        Some((peer.into(), [sent.bytes, received.bytes]))
    });
    let [hits, misses, stored] =
        [Counter::Hits, Counter::Misses, Counter::Stored].map(|it| host.counters.total(it));
    Load { clock_ms: uptime_ms(), links: links.collect(), hits, misses, stored, ..Load::default() }
}
