//! The routes that follow from the map, and from what the controller has said.

use std::collections::{BTreeMap, HashMap};

use cairn_config::{Config, FaceConfig, NamedStrategy};
use cairn_exchange::{Map, Origins, PathTo, controller_prefix, router_prefix};
use cairn_tables::FaceId;
use cairn_wire::NameBuf;

use crate::management::Faces;
use crate::state::rib::{CAPTURE, ORIGIN_LEARNED, Rib, Route};

/// The faces towards a router, the best first, and the cost of getting there.
type Hops = (Vec<FaceId>, f64);

/// The way to each other router.
#[derive(Default)]
pub(super) struct NextHops(HashMap<String, Hops>);

impl NextHops {
    /// A way of the controller's stands for as long as the map shows none that costs otherwise.
    /// While the map `is_young`, it also stands for a router that is not on it yet.
    pub fn new(
        map: &Map,
        given: &[PathTo],
        is_young: bool,
        face: impl Fn(&str) -> Option<FaceId>,
    ) -> Self {
        let own = map.paths(map.here()).into_iter();
        let own = own.filter_map(|way| Some((way.to, (vec![face(&way.neighbour)?], way.cost))));
        let mut all = HashMap::<_, Hops>::from_iter(own);
        for (way, face) in given.iter().filter_map(|way| Some((way, face(&way.neighbour)?))) {
            match all.get_mut(&way.to) {
                Some((faces, cost)) if *cost == way.cost && faces[0] != face => {
                    faces.insert(0, face)
                }
                None if is_young => _ = all.insert(way.to.clone(), (vec![face], way.cost)),
                _ => {}
            }
        }
        Self(all)
    }

    pub fn faces(&self) -> HashMap<String, FaceId> {
        self.0.iter().map(|(router, (faces, _))| (router.clone(), faces[0])).collect()
    }

    pub fn cost(&self, router: &str) -> Option<f64> {
        self.0.get(router).map(|hops| hops.1)
    }

    /// Towards the cheapest of some routers, each of which comes with the cost from there on.
    fn nearest<'a>(
        &self,
        routers: impl Iterator<Item = (&'a str, f64)>,
    ) -> Option<(&[FaceId], f64)> {
        let paths = routers.filter_map(|(router, beyond)| {
            self.0.get(router).map(|(faces, cost)| (faces.as_slice(), cost + beyond))
        });
        paths.min_by(|a, b| a.1.total_cmp(&b.1))
    }
}

/// The routes of this origin that are in the RIB.
#[derive(Default)]
pub(super) struct Learned {
    routes: BTreeMap<NameBuf, Vec<(FaceId, u64)>>,
    /// Those of them that lead to content.
    pub content: usize,
}

fn hops_of((faces, cost): (&[FaceId], f64)) -> Vec<(FaceId, u64)> {
    // An application that registers a prefix has cost 0, and comes first.
    faces.iter().copied().zip((cost.ceil() as u64).clamp(1, 1 << 31)..).collect()
}

impl Learned {
    /// Brings the RIB up to date.
    pub fn replace<'a>(
        &mut self,
        rib: &mut Rib,
        (map, next_hops): (&Map, &NextHops),
        origins: impl Iterator<Item = (&'a NameBuf, &'a [(String, f64)])>,
        own: &Own<'_>,
        asks_controller: bool,
    ) {
        let mut wanted = BTreeMap::from_iter(origins.filter_map(|it| route(next_hops, it, own)));
        self.content = wanted.len();
        for (router, (faces, cost)) in &next_hops.0 {
            wanted.insert(router_prefix(router), hops_of((faces, *cost)));
        }
        let hosts = map.adverts().iter().filter(|advert| advert.has_controller);
        let hosts = hosts.map(|advert| (advert.router.as_str(), 0.0));
        wanted.extend(next_hops.nearest(hosts).map(|way| (controller_prefix(), hops_of(way))));
        let root = NameBuf::default();
        if asks_controller && rib.routes(&root).iter().all(|route| route.origin == ORIGIN_LEARNED) {
            wanted.entry(root).or_insert(vec![(FaceId::CONTROL, u32::MAX.into())]);
        }
        let gone = self.routes.keys().filter(|prefix| !wanted.contains_key(prefix));
        let gone = Vec::from_iter(gone.map(|prefix| (prefix.clone(), Vec::new())));
        gone.into_iter().chain(wanted).for_each(|(prefix, hops)| self.set(rib, prefix, hops));
    }

    /// Adds the routes to some more origins.
    pub fn extend(
        &mut self,
        rib: &mut Rib,
        next_hops: &NextHops,
        origins: &Origins,
        own: &Own<'_>,
    ) {
        for (prefix, hops) in origins.iter().filter_map(|it| route(next_hops, it, own)) {
            self.content += usize::from(!self.routes.contains_key(&prefix));
            self.set(rib, prefix, hops);
        }
    }

    fn set(&mut self, rib: &mut Rib, prefix: NameBuf, hops: Vec<(FaceId, u64)>) {
        let before = self.routes.get(&prefix).map_or(&[][..], Vec::as_slice);
        if before == hops {
            return;
        }
        before.iter().for_each(|&(face, _)| rib.set(&prefix, (face, ORIGIN_LEARNED), None));
        for &(face, cost) in &hops {
            // A cheaper route for a shorter prefix would lead to another origin.
            let (origin, flags) = (ORIGIN_LEARNED, CAPTURE);
            let route = Route { face, origin, cost, flags, expires: None, charge: None };
            rib.set(&prefix, (face, origin), Some(route));
        }
        if hops.is_empty() {
            self.routes.remove(&prefix)
        } else {
            self.routes.insert(prefix, hops)
        };
    }

    /// Takes them all out, so that the next [`Self::replace`] does not rely on any being there.
    pub fn clear(&mut self, rib: &mut Rib) {
        Vec::from_iter(self.routes.keys().cloned())
            .into_iter()
            .for_each(|it| self.set(rib, it, Vec::new()));
    }
}

/// What decides a prefix's routes at this router.
pub(super) struct Own<'a> {
    /// The prefixes that leave the network here.
    pub origins: &'a Origins,
    pub strategies: &'a BTreeMap<NameBuf, NamedStrategy>,
}

/// To the nearest origin, unless that is here. Multicast has to reach them all.
fn route(
    next_hops: &NextHops,
    (prefix, routers): (&NameBuf, &[(String, f64)]),
    own: &Own<'_>,
) -> Option<(NameBuf, Vec<(FaceId, u64)>)> {
    let routers = routers.iter().map(|(router, cost)| (router.as_str(), *cost));
    let mut strategies = own.strategies.iter().rev();
    let strategy = strategies.find(|it| prefix.as_name().strip_prefix(it.0.as_name()).is_some());
    let hops = if strategy.is_some_and(|it| it.1.floods()) {
        let paths = routers.filter_map(|router| next_hops.nearest([router].into_iter()));
        Vec::from_iter(BTreeMap::from_iter(paths.map(|way| hops_of(way)[0])))
    } else {
        next_hops.nearest(routers).filter(|_| !own.origins.has(prefix)).map(hops_of)?
    };
    (!hops.is_empty()).then(|| (prefix.clone(), hops))
}

/// The prefixes that leave the network here, and whether a controller has registered its own.
pub(super) fn announcements(config: &Config, rib: &Rib, faces: &Faces) -> (Origins, bool) {
    let configured = HashMap::<_, _>::from_iter(config.faces_by_id().map(|(id, it)| (id, it.cost)));
    let cost = |route: &Route| {
        let face = faces.get(&route.face).filter(|face| face.up && !face.spec.peer)?;
        let least = configured.get(&face.id).copied().unwrap_or(FaceConfig::USUAL_COST);
        (face.id != FaceId::CONTROL).then_some(least.max(route.cost.min(u32::MAX.into()) as f64))
    };
    let mut origins = Origins::default();
    for (prefix, routes) in rib.entries() {
        let cheapest = routes.iter().filter_map(cost).min_by(f64::total_cmp);
        cheapest.inspect(|&cost| origins.add(prefix.clone(), &config.name, cost));
    }
    (origins, rib.routes(&controller_prefix()).iter().any(|route| cost(route).is_some()))
}
