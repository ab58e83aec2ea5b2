//! Keeping a [`View`] up to date, from what the routers measure.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use cairn_exchange::{
    Edition, Follower, Keyring, Load, Map, Outlet, Report, Topic, decode, next_version,
};
use cairn_model::{Link, RouterId, Topology};
use cairn_wire::Data;

use crate::Round;
use crate::view::{LinkView, ObjectView, RouterView, StoreView, View, Window};

/// Each router is asked this often, unless that would be more than one in each `GAP`.
const PERIOD: Duration = Duration::from_secs(2);
const GAP: Duration = Duration::from_millis(5);
/// A report is out of date after so many periods.
const LIFE: u32 = 5;
const REDRAW: Duration = Duration::from_millis(500);
/// How long a router or a link that has dropped off the map is still shown.
const MOURNING: Duration = Duration::from_secs(600);
const MAX_OBJECTS: usize = 500;
const MAX_COPIES: usize = 50_000;

pub(crate) struct Watch {
    window: Window,
    follower: Follower,
    routers: BTreeMap<String, Watched>,
    /// The place on the map of the next router to ask, and when.
    turn: (usize, Instant),
    next_view: Instant,
    /// The map that is shown, and when all of it was last there.
    drawn: Option<(Arc<Topology>, Instant)>,
    round: Option<Round>,
    warnings: Vec<String>,
    requests: HashMap<String, f64>,
}

#[derive(Default)]
struct Watched {
    /// That of its last load. An older one is a replay.
    version: u64,
    /// When it last answered, or was first asked.
    since: Option<Instant>,
    load: Option<Load>,
    before: Option<Load>,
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
}

impl Watch {
    pub fn new(window: Window) -> Self {
        let (follower, routers, warnings, requests) = Default::default();
        let (now, drawn, round) = (Instant::now(), None, None);
        Self {
            window,
            follower,
            routers,
            turn: (0, now),
            next_view: now,
            drawn,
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
        self.round = Some(Round { plan: None, ..*round });
        self.warnings = warnings.iter().cloned().collect();
        self.requests.clear();
        for wanted in reports.values().flat_map(|report| &report.wanted) {
            *self.requests.entry(wanted.object.clone()).or_default() += wanted.requests;
        }
    }

    /// Takes a packet whose signature has been checked.
    pub fn on_data(&mut self, data: &Data<'_>) {
        let Some(Edition { topic, version, bytes }) = self.follower.on_data(data) else { return };
        let (Topic::Load(name) | Topic::Held(name)) = &topic else { return };
        let Some(router) = self.routers.get_mut(name) else { return };
        if let Topic::Held(_) = topic {
            router.held = decode(&bytes).unwrap_or_default();
        } else if let Some(load) = decode::<Load>(&bytes) {
            let assignment = (load.progress.versions[2], load.planned);
            if std::mem::replace(&mut router.assignment, assignment) != assignment {
                // Versions are times, so these are holdings no older than the load.
                self.follower.ask(Topic::Held(name.clone()), version - 1);
            }
            router.before = router.load.replace(load);
            (router.version, router.since) = (version, Some(Instant::now()));
        }
    }

    /// Does what is due, and returns when to call again.
    pub fn drive(
        &mut self,
        map: &Map,
        keyring: &Keyring,
        now: Instant,
        out: &mut Outlet<'_>,
    ) -> Instant {
        let (adverts, period) = (map.adverts(), period(map));
        // What was missed while the controller was busy is not made up for in a burst.
        self.turn.1 = self.turn.1.max(now.checked_sub(GAP * 16).unwrap_or(now));
        while self.turn.1 <= now {
            let name = &adverts[self.turn.0 % adverts.len()].router;
            self.turn =
                ((self.turn.0 + 1) % adverts.len(), self.turn.1 + period / adverts.len() as u32);
            if keyring.knows(name) {
                let router = self.routers.entry(name.clone()).or_default();
                // Without an answer the version is forgotten, as the router's clock may have gone
                // back.
                if router.since.is_none_or(|since| since + period * LIFE < now) {
                    let low = next_version(0) % 1_000_000_000;
                    *router = Watched { version: low, since: Some(now), ..Watched::default() };
                }
                self.follower.ask(Topic::Load(name.clone()), router.version);
            }
        }
        if self.next_view <= now {
            let names = HashSet::<_>::from_iter(adverts.iter().map(|it| &it.router));
            self.routers.retain(|name, _| names.contains(name));
            self.follower
                .retain(|it| matches!(it, Topic::Load(it) | Topic::Held(it) if names.contains(it)));
            let view = self.view(map, now);
            self.window.show(Some(view));
            self.next_view = now + REDRAW.max(now.elapsed() * 20);
        }
        self.follower
            .drive(now, out)
            .into_iter()
            .fold(self.turn.1.min(self.next_view), Instant::min)
    }

    /// The last map for as long as the new one is a part of it. So nothing moves when a link fails.
    fn draw(&mut self, map: &Map, now: Instant) -> Arc<Topology> {
        let new = map.topology();
        let is_part = |old: &Topology| {
            let known = costs(old);
            old.find(new.name(map.here())).is_ok()
                && costs(new).keys().all(|it| known.contains_key(it))
        };
        let (drawn, whole) = match self.drawn.take().filter(|it| is_part(&it.0)) {
            Some((old, _)) if old.links().len() == new.links().len() => (old, now),
            Some((old, whole)) if now < whole + MOURNING => (old, whole),
            _ => (new.clone(), now),
        };
        self.drawn = Some((drawn.clone(), whole));
        drawn
    }

    fn view(&mut self, map: &Map, now: Instant) -> View {
        let topology = self.draw(map, now);
        let adverts = HashMap::<_, _>::from_iter(map.adverts().iter().map(|it| (&*it.router, it)));
        let origins =
            HashSet::<_>::from_iter(map.origins().iter().flat_map(|it| it.1).map(|it| &*it.0));
        let watched = |router: RouterId| self.routers.get(topology.name(router));
        let router = |router| {
            let (name, advert) = (topology.name(router), adverts.get(topology.name(router)));
            RouterView {
                name: name.into(),
                up: advert.is_some(),
                controller: name == map.topology().name(map.here()),
                origin: origins.contains(name),
                cache: advert.map_or(0, |it| it.cache),
                store: watched(router).and_then(Watched::store),
            }
        };
        let costs = costs(map.topology());
        let link = |link: &Link| {
            let ends = [link.source, link.target];
            let present = costs.get(&ends.map(|it| topology.name(it))).copied();
            // The sender's count, or else the receiver's.
            let measure = |from: usize| {
                let witnesses = [(ends[from], ends[1 - from], 0), (ends[1 - from], ends[from], 1)];
                witnesses.into_iter().filter(|_| present.is_some()).find_map(|(at, peer, way)| {
                    let (at, count) =
                        (watched(at)?, |it: &Load| bytes(it, topology.name(peer), way));
                    Some((count(at.load.as_ref()?)?, at.rate(count)))
                })
            };
            let measures = [0, 1].map(measure);
            LinkView {
                ends: ends.map(RouterId::index),
                up: present.is_some(),
                cost: present.unwrap_or(link.cost),
                bytes: measures.map(|it| Some(it?.0)),
                bits_per_s: measures.map(|it| Some((it?.1? * 8.0).round())),
            }
        };
        let (objects, placed) = self.placement(&topology);
        View {
            routers: topology.routers().map(router).collect(),
            links: topology.links().iter().map(link).collect(),
            round: self.round.clone(),
            warnings: self.warnings.clone(),
            objects,
            placed,
            topology,
        }
    }

    fn placement(&self, topology: &Topology) -> (Vec<ObjectView>, usize) {
        let mut copies = HashMap::<&str, Vec<_>>::new();
        for router in topology.routers() {
            for (object, chunks) in
                self.routers.get(topology.name(router)).iter().flat_map(|it| &it.held)
            {
                copies.entry(object).or_default().push((router.index(), *chunks));
            }
        }
        let requests = |name: &str| self.requests.get(name).copied().unwrap_or(0.0);
        let mut all =
            Vec::from_iter(copies.into_iter().map(|(name, copies)| (requests(name), name, copies)));
        all.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(b.1)));
        let (placed, mut shown) = (all.len(), 0);
        let first = all.into_iter().take(MAX_OBJECTS).take_while(|it| {
            shown += it.2.len();
            shown <= MAX_COPIES
        });
        let object = |(requests, name, copies): (_, &str, _)| ObjectView {
            name: name.into(),
            requests,
            copies,
        };
        (first.map(object).collect(), placed)
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.window.show(None);
    }
}

/// Each link's, by the names of its ends.
fn costs(topology: &Topology) -> HashMap<[&str; 2], f64> {
    let ends = |link: &Link| [link.source, link.target].map(|it| topology.name(it));
    topology.links().iter().map(|link| (ends(link), link.cost)).collect()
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
