//! Asking the routers by turns what they measure, and keeping a [`View`] of it up to date.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use cairn_admin::{Fault, Savings, Severity, State};
use cairn_exchange::inspection::{Absences, Measurements};
use cairn_exchange::{
    Edition, Follower, Keyring, Load, Map, Outlet, Report, Topic, decode, next_version,
};
use cairn_model::{Link, RouterId, Topology, TopologyBuilder};
use cairn_wire::Data;
use serde::Deserialize;

use crate::Round;
use crate::placement::Placement;
use crate::savings::NetworkSavings;
use crate::view::{LinkView, RouterView, StoreView, View, Window};

/// Each router is asked this often, unless that would be more than one in each `GAP`.
const PERIOD: Duration = Duration::from_secs(2);
const GAP: Duration = Duration::from_millis(5);
/// A report is out of date after so many periods.
const LIFE: u32 = 4;
const REDRAW: Duration = Duration::from_millis(500);
/// How long a report may take beyond its period.
const LATENESS: Duration = Duration::from_secs(1);

#[derive(Deserialize)]
struct Answer(
    Load,
    #[serde(deserialize_with = "cairn_exchange::added_later")] Option<Measurements>,
);

/// The network as link state has it.
#[derive(Clone, Copy)]
pub(crate) struct Known<'a> {
    pub map: &'a Map,
    pub absences: &'a Absences,
    pub keyring: &'a Keyring,
}

pub(crate) struct Watch {
    /// Without one, only the savings are of use.
    window: Option<Window>,
    follower: Follower,
    routers: BTreeMap<String, Watched>,
    savings: NetworkSavings,
    /// The place on the map of the next router to ask, and when.
    turn: (usize, Instant),
    next_view: Instant,
    /// The map that is shown.
    drawn: Option<Arc<Topology>>,
    /// `None` once it is out of date.
    placement: Option<Arc<Placement>>,
    round: Option<(Round, Instant)>,
    warnings: Vec<String>,
    requests: HashMap<String, f64>,
}

#[derive(Default)]
struct Watched {
    /// That of its last load. An older one is a replay.
    version: u64,
    /// When it was first asked since it came onto the map, and when that version was last set.
    asked: Option<(Instant, Instant)>,
    heard: Option<Instant>,
    /// `None` unless it has reported lately.
    load: Option<Load>,
    before: Option<Load>,
    faults: Vec<Fault>,
    held: Vec<(String, u32)>,
    /// The version and the size of the assignment that `held` is from.
    assignment: (u64, u64),
}

/// What has crossed all faces to `peer`: 0 for the bytes sent, and 1 for those received.
fn bytes(load: &Load, peer: &str, way: usize) -> Option<u64> {
    let faces = load.links.iter().filter(|it| it.0 == peer);
    faces.map(|it| it.1[way]).reduce(u64::saturating_add)
}

/// `None` if the count has gone back, as it does when a data plane restarts.
fn rate([before, after]: [&Load; 2], count: impl Fn(&Load) -> Option<u64>) -> Option<f64> {
    let ms = after.clock_ms.checked_sub(before.clock_ms).filter(|&ms| ms > 0)?;
    Some(count(after)?.checked_sub(count(before)?)? as f64 * 1000.0 / ms as f64)
}

fn period(map: &Map) -> Duration {
    PERIOD.max(GAP * map.adverts().len() as u32)
}

fn origins(map: &Map) -> HashSet<&str> {
    map.origins().iter().flat_map(|it| it.1).map(|it| &*it.0).collect()
}

impl Watched {
    fn rate(&self, count: impl Fn(&Load) -> Option<u64>) -> Option<f64> {
        rate([self.before.as_ref()?, self.load.as_ref()?], count)
    }

    fn store(&self) -> Option<StoreView> {
        let Load { stored, planned, progress, .. } = self.load.as_ref()?;
        let rates = self.rate(|it| Some(it.hits)).zip(self.rate(|it| Some(it.misses)));
        let (stored, planned, missing) = (*stored, *planned, progress.missing);
        Some(StoreView { stored, planned, missing, rates: rates.map(Into::into) })
    }

    fn errors(&self) -> impl Iterator<Item = &Fault> {
        self.faults.iter().filter(|it| it.severity == Severity::Error)
    }
}

impl Watch {
    pub fn new(window: Option<Window>) -> Self {
        let (follower, routers, warnings, requests) = Default::default();
        let (now, drawn, placement, round) = (Instant::now(), None, None, None);
        Self {
            window,
            follower,
            routers,
            savings: NetworkSavings::new(now),
            turn: (0, now),
            next_view: now,
            drawn,
            placement,
            round,
            warnings,
            requests,
        }
    }

    pub fn on_round(
        &mut self,
        round: &Round,
        warnings: &BTreeSet<String>,
        reports: &BTreeMap<String, Report>,
    ) {
        let missing = round.missing.clone();
        self.round = Some((Round { plan: None, missing, ..*round }, Instant::now()));
        (self.warnings, self.placement) = (warnings.iter().cloned().collect(), None);
        self.requests.clear();
        for wanted in reports.values().filter(|_| self.window.is_some()).flat_map(|it| &it.wanted) {
            *self.requests.entry(wanted.object.clone()).or_default() += wanted.requests;
        }
    }

    /// Those of the last minute. `None` while the count of an origin's router is not known, since
    /// all that it fetches would seem saved.
    pub fn savings(&self, map: &Map) -> Option<Savings> {
        let is_counted = |name: &str| {
            self.savings.is_measured(name)
                && self.routers.get(name).is_some_and(|it| it.load.is_some())
        };
        origins(map).into_iter().all(is_counted).then(|| self.savings.of_network(Instant::now())[0])
    }

    /// Takes a packet whose signature has been checked.
    pub fn on_data(&mut self, data: &Data<'_>) {
        let Some(Edition { topic, version, bytes }) = self.follower.on_data(data) else { return };
        let (Topic::Load(name) | Topic::Held(name)) = &topic else { return };
        let (Some(router), now) = (self.routers.get_mut(name), Instant::now()) else { return };
        if let Topic::Held(_) = topic {
            (router.held, self.placement) = (decode(&bytes).unwrap_or_default(), None);
        } else if let Some(Answer(load, mut measurements)) = decode(&bytes) {
            let assignment = (load.progress.versions[2], load.planned);
            if std::mem::replace(&mut router.assignment, assignment) != assignment
                && self.window.is_some()
            {
                // Versions are times, so these are holdings no older than the load.
                self.follower.ask(Topic::Held(name.clone()), version - 1);
            }
            router.faults =
                measurements.as_mut().map(|it| std::mem::take(&mut it.faults)).unwrap_or_default();
            self.savings.on_report(name, &load, measurements, now);
            router.before = router.load.replace(load);
            (router.version, router.heard) = (version, Some(now));
            router.asked.iter_mut().for_each(|asked| asked.1 = now);
        }
    }

    /// Does what is due, and returns when to call again.
    pub fn drive(&mut self, known: Known<'_>, now: Instant, out: &mut Outlet<'_>) -> Instant {
        let (adverts, period) = (known.map.adverts(), period(known.map));
        // What was missed while the controller was busy is not made up for in a burst.
        self.turn.1 = self.turn.1.max(now.checked_sub(GAP * 16).unwrap_or(now));
        while self.turn.1 <= now {
            let name = &adverts[self.turn.0 % adverts.len()].router;
            self.turn =
                ((self.turn.0 + 1) % adverts.len(), self.turn.1 + period / adverts.len() as u32);
            if known.keyring.knows(name) {
                let router = self.routers.entry(name.clone()).or_default();
                // Without an answer the version is forgotten, as the router's clock may have gone
                // back.
                if router.asked.is_none_or(|asked| asked.1 + period * LIFE < now) {
                    let asked = Some((router.asked.map_or(now, |it| it.0), now));
                    let (version, heard) = (next_version(0) % 1_000_000_000, router.heard);
                    let held = std::mem::take(&mut router.held);
                    *router = Watched { version, asked, heard, held, ..Watched::default() };
                }
                self.follower.ask(Topic::Load(name.clone()), router.version);
            }
        }
        if self.next_view <= now {
            self.follow(known);
            self.savings.catch_up(known.map.topology(), period + LATENESS, now);
            if let Some(window) = self.window.clone() {
                window.show(self.view(known, now));
            }
            self.next_view = now + REDRAW.max(now.elapsed() * 10);
        }
        self.follower
            .drive(now, out)
            .into_iter()
            .fold(self.turn.1.min(self.next_view), Instant::min)
    }

    /// Of a lost router, only when it was last heard is kept.
    fn follow(&mut self, Known { map, absences, .. }: Known<'_>) {
        let present = HashSet::<_>::from_iter(map.adverts().iter().map(|it| &*it.router));
        let is_lost = |name: &str| absences.routers.binary_search_by(|it| (**it).cmp(name)).is_ok();
        self.routers.retain(|name, _| present.contains(&**name) || is_lost(name));
        for (_, router) in self.routers.iter_mut().filter(|it| !present.contains(&**it.0)) {
            self.placement.take_if(|_| !router.held.is_empty());
            *router = Watched { heard: router.heard, ..Watched::default() };
        }
        self.savings.retain(|name| present.contains(name) || is_lost(name));
        self.follower.retain(
            |it| matches!(it, Topic::Load(it) | Topic::Held(it) if present.contains(&**it)),
        );
    }

    /// The map with all that is lost. So nothing moves when a link fails, or the controller restarts.
    fn draw(&mut self, Known { map, absences, .. }: Known<'_>) -> Option<Arc<Topology>> {
        let mut links = costs(map.topology());
        for [one, other] in &absences.links {
            links.entry([one, other]).or_insert(1.0);
        }
        let here = map.topology().name(map.here());
        let is_same =
            |old: &Arc<Topology>| old.find(here).is_ok() && costs(old).keys().eq(links.keys());
        if !self.drawn.as_ref().is_some_and(is_same) {
            let mut builder = TopologyBuilder::default();
            for name in BTreeSet::from_iter(links.keys().flatten().chain([&here])) {
                _ = builder.link(name, name, 0.0);
            }
            links.iter().for_each(|([one, other], &cost)| _ = builder.link(one, other, cost));
            (self.drawn, self.placement) = (builder.component_of(here).map(Arc::new), None);
        }
        self.drawn.clone()
    }

    fn state(&self, name: &str, known: Known<'_>, now: Instant) -> State {
        let watched = self.routers.get(name);
        let is_overdue =
            |it: &Watched| it.asked.is_some_and(|at| at.0 + period(known.map) * LIFE < now);
        match watched {
            _ if known.absences.duplicates.iter().any(|it| it == name) => State::Duplicate,
            _ if !known.keyring.knows(name) => State::Untrusted,
            Some(it) if it.load.is_none() && is_overdue(it) => State::Silent,
            Some(it) if it.errors().next().is_some() => State::Faulty,
            _ => State::Up,
        }
    }

    fn view(&mut self, known: Known<'_>, now: Instant) -> Option<View> {
        let (topology, map) = (self.draw(known)?, known.map);
        let adverts = HashMap::<_, _>::from_iter(map.adverts().iter().map(|it| (&*it.router, it)));
        let watched = |router: RouterId| self.routers.get(topology.name(router));
        let placement = self.placement.clone().unwrap_or_else(|| {
            let held = topology.routers().map(|it| watched(it).map_or(&[][..], |it| &it.held));
            Arc::new(Placement::new(held, &self.requests))
        });
        let (origins, costs) = (origins(map), costs(map.topology()));
        let router = |router| {
            let (name, watched) = (topology.name(router), watched(router));
            let advert = adverts.get(name);
            RouterView {
                name: name.into(),
                up: advert.is_some(),
                state: advert.map_or(State::Lost, |_| self.state(name, known, now)),
                controller: name == map.topology().name(map.here()),
                origin: origins.contains(name),
                cache: advert.map_or(0, |it| it.cache),
                store: watched.and_then(Watched::store),
                age_s: watched.and_then(|it| Some((now - it.heard?).as_secs_f64())),
                savings: watched
                    .filter(|it| it.load.is_some())
                    .and_then(|_| self.savings.of_router(name, now)),
                faults: watched.map(|it| it.faults.clone()).unwrap_or_default(),
            }
        };
        let link = |link: &Link| {
            let ends = [link.source, link.target];
            let present = costs.get(&ends_of(&topology, link)).copied();
            // The sender's count, or else the receiver's.
            let measure = |from: usize| {
                let witnesses = [(ends[from], ends[1 - from], 0), (ends[1 - from], ends[from], 1)];
                witnesses.into_iter().filter(|_| present.is_some()).find_map(|(at, peer, way)| {
                    let (at, count) =
                        (watched(at)?, |it: &Load| bytes(it, topology.name(peer), way));
                    Some((count(at.load.as_ref()?)?, at.rate(count)))
                })
            };
            let blames = |from: usize| {
                let mut errors = watched(ends[from]).into_iter().flat_map(Watched::errors);
                errors.any(|it| it.neighbour.as_deref() == Some(topology.name(ends[1 - from])))
            };
            let measures = [0, 1].map(measure);
            LinkView {
                ends: ends.map(RouterId::index),
                up: present.is_some(),
                state: present.map_or(State::Lost, |_| {
                    if blames(0) || blames(1) { State::Faulty } else { State::Up }
                }),
                cost: present.unwrap_or(link.cost),
                bytes: measures.map(|it| Some(it?.0)),
                bits_per_s: measures.map(|it| Some((it?.1? * 8.0).round())),
            }
        };
        let view = View {
            routers: topology.routers().map(router).collect(),
            links: topology.links().iter().map(link).collect(),
            round: self.round.as_ref().map(|it| it.0.clone()),
            round_age_s: self.round.as_ref().map(|it| (now - it.1).as_secs_f64()),
            report_period_s: period(map).as_secs_f64(),
            warnings: self.warnings.clone(),
            savings: self.savings(map),
            total: self.savings.of_network(now)[1],
            placed: placement.objects.len(),
            placement: placement.clone(),
            made: now,
            topology,
        };
        self.placement = Some(placement);
        Some(view)
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.window.iter().for_each(|window| window.show(None));
    }
}

fn ends_of<'a>(topology: &'a Topology, link: &Link) -> [&'a str; 2] {
    let [one, other] = [link.source, link.target].map(|it| topology.name(it));
    [one.min(other), one.max(other)]
}

/// Each link's, by the names of its ends in order.
fn costs(topology: &Topology) -> BTreeMap<[&str; 2], f64> {
    topology.links().iter().map(|link| (ends_of(topology, link), link.cost)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_is_over_all_faces_to_a_peer_and_there_is_none_across_a_restart() {
        let load = |clock_ms, sent: [u64; 3]| {
            let links =
                ["b", "b", "c"].into_iter().zip(sent).map(|(peer, sent)| (peer.into(), [sent, 7]));
            Load { clock_ms, links: links.collect(), ..Load::default() }
        };
        let (first, second) = (load(1000, [100, 200, 5000]), load(3500, [1100, 1700, 40]));
        let sent = |loads, peer| rate(loads, |it| bytes(it, peer, 0));
        assert_eq!(sent([&first, &second], "b"), Some(1000.0));
        assert_eq!(sent([&first, &second], "c"), None);
        assert_eq!(sent([&first, &second], "d"), None);
        assert_eq!(sent([&first, &first], "b"), None);
    }
}
