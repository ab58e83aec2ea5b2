//! From counted requests to the demand that is planned for.
//!
//! Most objects are asked for a few times at each router, so which router asked is largely chance.
//! A count is therefore taken as Poisson, with a gamma-distributed rate around what the router's
//! size and the object's popularity would give. The spread of that rate is estimated from the
//! counts by the method of moments, and each rate is its posterior mean.

use std::collections::{BTreeMap, HashSet};

use cairn_exchange::{Map, Report};
use cairn_model::{Observed, RouterId, Scenario};
use cairn_plan::{Algorithm, Plan};
use cairn_wire::NameBuf;

/// The planner gets the most wanted objects that would fill all caches so many times, and those
/// that would fill each router's own as often.
const CHOICE: u64 = 4;
/// The requests that keep an object where it is until another needs the room.
const TRACE: f64 = 1e-3;
/// Objects get a rate at every router up to so many rates. The less wanted keep their counts.
const MAX_RATES: usize = 2_000_000;
/// A rate below this fraction of the expected one is none.
const NEGLIGIBLE: f64 = 0.01;
/// An object is planned as far as this fraction of its requests reach.
const TAIL: f64 = 0.25;

#[derive(Default)]
struct Object {
    chunks: u32,
    counts: BTreeMap<RouterId, f64>,
    /// The chunks that each router's clients want, and their requests.
    lengths: Vec<(u32, f64)>,
    /// Each with its chunks.
    holders: Vec<(RouterId, u32)>,
    /// Its routers, and the cost on from each.
    origins: Vec<(RouterId, f64)>,
}

impl Object {
    /// A few who watch to the end do not make all of it as wanted as its opening.
    fn settle_length(&mut self) {
        let (mut lengths, least) = (std::mem::take(&mut self.lengths), TAIL * self.total());
        lengths.sort_by_key(|it| std::cmp::Reverse(it.0));
        let mut reaching = 0.0;
        let is_enough = |it: &(u32, f64)| {
            reaching += it.1;
            reaching >= least
        };
        self.chunks = lengths.into_iter().find(is_enough).map_or(0, |it| it.0);
    }

    fn total(&self) -> f64 {
        self.counts.values().sum()
    }
}

pub(crate) struct Forecast<'a> {
    map: &'a Map,
    objects: BTreeMap<&'a str, Object>,
    /// Those that have no origin now.
    orphans: Vec<(&'a str, Object)>,
    /// Of the routers that have reported.
    caches: BTreeMap<RouterId, u32>,
    /// All requests at each router that has any.
    sizes: BTreeMap<RouterId, f64>,
}

impl<'a> Forecast<'a> {
    /// Only what has segments and an origin can be fetched, and so planned.
    pub fn new(map: &'a Map, reports: &'a BTreeMap<String, Report>) -> Self {
        let (mut objects, mut caches) = (BTreeMap::<_, Object>::new(), BTreeMap::new());
        for (router, report) in reports {
            let Ok(router) = map.topology().find(router) else { continue };
            caches.insert(router, map.cache(router));
            for wanted in report.wanted.iter().filter(|it| (TRACE..1e15).contains(&it.requests)) {
                let object = objects.entry(wanted.object.as_str()).or_default();
                object.counts.insert(router, wanted.requests);
                object.lengths.push((wanted.chunks, wanted.requests));
            }
        }
        objects.values_mut().for_each(Object::settle_length);
        for (router, report) in
            reports.iter().filter_map(|it| Some((map.topology().find(it.0).ok()?, it.1)))
        {
            for (object, chunks) in &report.held {
                let object = objects.entry(object.as_str()).or_default();
                if object.counts.is_empty() {
                    object.chunks = object.chunks.max(*chunks);
                }
                object.holders.push((router, *chunks));
            }
        }
        let mut sizes = BTreeMap::new();
        objects.retain(|name, object| {
            let name = name.parse::<NameBuf>();
            object.origins.extend(name.iter().flat_map(|it| map.origins_of(it.as_name())));
            object.chunks > 0
        });
        let orphans = objects.extract_if(.., |_, object| object.origins.is_empty()).collect();
        for (&router, count) in objects.values().flat_map(|object| &object.counts) {
            *sizes.entry(router).or_default() += count;
        }
        Self { map, objects, orphans, caches, sizes }
    }

    /// Copies whose origin has gone cannot move, and stay for as long as they are wanted. Sets
    /// their room aside, and returns their plan.
    pub fn keep_orphans(&mut self) -> Option<Plan> {
        let kept = self.orphans.iter().filter(|it| !it.1.holders.is_empty());
        let observed = kept.clone().map(|(name, object)| Observed {
            name: (*name).into(),
            chunks: object.chunks,
            origin: None,
            requests: Vec::from_iter(object.counts.clone()),
        });
        let topology = self.map.topology();
        let beyond_any_copy =
            topology.routers().map(|it| topology.cost(self.map.here(), it)).fold(1.0, f64::max)
                * 3.0;
        let scenario = Scenario::observed(
            topology.clone(),
            |it| self.map.cache(it),
            observed,
            beyond_any_copy,
        )?;
        let kept =
            kept.filter_map(|(name, object)| Some((scenario.catalogue().find(name)?, object)));
        let holdings =
            kept.flat_map(|(id, object)| object.holders.iter().map(move |it| (it.0, id, it.1)));
        let plan = Plan::of_placement(&scenario, holdings);
        for (&router, cache) in &mut self.caches {
            *cache -= plan.holdings(topology.name(router)).map(|it| it.1).sum::<u32>();
        }
        Some(plan)
    }

    /// Leaves plans only this fraction of each cache.
    pub fn limit(&mut self, fraction: f64) {
        self.caches.values_mut().for_each(|it| *it = (f64::from(*it) * fraction).round() as u32);
    }

    /// The requests for an object at all routers.
    pub fn requests_for(&self, object: &str) -> f64 {
        self.objects.get(object).map_or(0.0, Object::total)
    }

    pub fn objects(&self) -> usize {
        self.objects.values().filter(|object| !object.counts.is_empty()).count()
    }

    pub fn requests(&self) -> f64 {
        self.sizes.values().fold(0.0, |sum, size| sum + size)
    }

    /// The variance of a rate over its expectation squared: 0 if all routers' clients are alike.
    fn spread(&self) -> f64 {
        let (all, mut excess, mut squares) = (self.requests(), 0.0, 0.0);
        let even: f64 = self.sizes.values().map(|size| (size / all).powi(2)).sum();
        for object in self.objects.values().filter(|object| !object.counts.is_empty()) {
            // Each object weighs alike once it has enough requests to tell, or the first few would
            // decide.
            let total = object.total();
            let weight = (total + self.sizes.len() as f64).powi(-2);
            let term = |(router, count): (_, &f64)| {
                count * (count - 2.0 * total * self.sizes[router] / all)
            };
            let scatter = object.counts.iter().map(term).sum::<f64>() + total * total * even;
            excess += weight * (scatter - total * (1.0 - even));
            squares += weight * total * (total - 1.0).max(0.0) * even;
        }
        if squares > 0.0 { (excess / squares).max(0.0) } else { 0.0 }
    }

    /// The rates of one object. They add up to its count.
    fn rates(&self, object: &Object, spread: f64) -> Vec<(RouterId, f64)> {
        let (total, all) = (object.total(), self.requests());
        let rates = self.sizes.iter().filter_map(|(&router, size)| {
            let (expected, count) =
                (total * size / all, object.counts.get(&router).unwrap_or(&0.0));
            let factor = (1.0 + spread * count) / (1.0 + spread * expected);
            (factor > NEGLIGIBLE).then_some((router, expected * factor))
        });
        let rates = Vec::from_iter(rates);
        let scale = total / rates.iter().map(|it| it.1).sum::<f64>();
        rates.into_iter().map(|(router, rate)| (router, rate * scale)).collect()
    }

    /// The objects that would fill `chunks` if they were taken by their `demand`.
    fn most_wanted(&self, chunks: u64, demand: impl Fn(&Object) -> f64) -> Vec<&'a str> {
        let all = self.objects.iter().map(|(&name, object)| (demand(object), name, object.chunks));
        let mut all = Vec::from_iter(all.filter(|it| it.0 > 0.0));
        all.sort_by(|a, b| b.0.total_cmp(&a.0));
        let taken = all.into_iter().scan(0, move |before, (_, name, size)| {
            (std::mem::replace(before, *before + u64::from(size)) < chunks).then_some(name)
        });
        taken.collect()
    }

    /// The scenario to plan, and the fraction of the requested chunks that it has.
    ///
    /// NCCM counts each wanted object once, however often it is asked for. So it gets only as many
    /// as the caches could hold, and only the routers that have asked.
    pub fn scenario(
        &self,
        algorithm: Algorithm,
        origin_cost: Option<f64>,
    ) -> Option<(Scenario, f64)> {
        let room: u64 = self.caches.values().map(|&cache| u64::from(cache)).sum();
        let is_nccm = algorithm == Algorithm::Nccm;
        let choice = if is_nccm { 1 } else { CHOICE };
        let ranked = self.most_wanted(room.max(1) * choice, Object::total);
        let smoothed = if is_nccm { 0 } else { MAX_RATES.checked_div(self.sizes.len())? };
        let smoothed = HashSet::<_>::from_iter(ranked.iter().take(smoothed));
        let (mut chosen, spread) = (HashSet::<_>::from_iter(ranked.iter().copied()), self.spread());
        if !is_nccm {
            for (router, &cache) in self.caches.iter().filter(|_| spread > 0.0) {
                let own = |object: &Object| object.counts.get(router).copied().unwrap_or(0.0);
                chosen.extend(self.most_wanted(u64::from(cache) * CHOICE / 2, own));
            }
            chosen.extend(self.objects.iter().filter(|it| !it.1.holders.is_empty()).map(|it| it.0));
        }
        let volume = |object: &Object| object.total() * f64::from(object.chunks);
        let (mut observed, mut kept, mut costs) = (Vec::new(), 0.0, 0.0);
        for (&name, object) in self.objects.iter().filter(|it| chosen.contains(it.0)) {
            let requests = match object.counts.is_empty() {
                true => object.holders.iter().map(|it| (it.0, TRACE)).collect(),
                false if smoothed.contains(&name) => self.rates(object, spread),
                false => Vec::from_iter(object.counts.clone()),
            };
            let (origin, cost) = self.origin(object, &requests)?;
            (kept, costs) = (kept + volume(object), costs + volume(object) * cost);
            observed.push(Observed { name: name.into(), chunks: object.chunks, origin, requests });
        }
        let cache = |router| self.caches.get(&router).copied().unwrap_or(0);
        (kept > 0.0).then_some(())?;
        let origin_cost = origin_cost.unwrap_or(costs / kept);
        let scenario =
            Scenario::observed(self.map.topology().clone(), cache, observed, origin_cost)?;
        Some((scenario, kept / self.objects.values().map(volume).sum::<f64>()))
    }

    /// A scenario has one origin for an object, or one at every router. Of several it gets the one
    /// that is cheapest for the object's clients.
    fn origin(
        &self,
        object: &Object,
        requests: &[(RouterId, f64)],
    ) -> Option<(Option<RouterId>, f64)> {
        let topology = self.map.topology();
        let total = |&(origin, cost): &(RouterId, f64)| {
            requests
                .iter()
                .map(|(router, rate)| rate * (topology.cost(origin, *router) + cost))
                .sum::<f64>()
        };
        if object.origins.len() == topology.routers().len() {
            return Some((
                None,
                object.origins.iter().map(|it| it.1).sum::<f64>() / object.origins.len() as f64,
            ));
        }
        let best = object.origins.iter().min_by(|a, b| total(a).total_cmp(&total(b)));
        best.map(|&(origin, cost)| (Some(origin), cost))
    }
}

#[cfg(test)]
mod tests {
    use cairn_exchange::{Advert, Origins, Wanted};
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    const ROUTERS: [&str; 4] = ["a", "b", "c", "d"];

    /// The squared error of the forecast over that of the raw counts, when each router asks for
    /// each of 500 objects with this probability in each of 1,000 draws.
    fn error(chance: impl Fn(usize, usize) -> f64) -> f64 {
        let links = ROUTERS.map(|it| (it.to_owned(), 1.0)).to_vec();
        let advert = |it: &str| Advert {
            router: it.into(),
            links: links.clone(),
            cache: 500,
            ..Advert::default()
        };
        let (mut origins, mut random) = (Origins::default(), Xoshiro256PlusPlus::seed_from_u64(1));
        origins.add(NameBuf::default(), "a", 9.0);
        let map = Map::new("a", &ROUTERS.map(advert)).unwrap().with_origins(origins);
        let (mut reports, mut raw) = (BTreeMap::<_, Report>::new(), 0.0);
        for (router, object) in (0..4).flat_map(|router| (0..500).map(move |it| (router, it))) {
            let requests =
                (0..1000).filter(|_| random.random_bool(chance(router, object))).count() as f64;
            raw += (requests - 1000.0 * chance(router, object)).powi(2);
            let wanted = Wanted { object: format!("/{object}"), requests, chunks: 1 };
            reports.entry(ROUTERS[router].to_owned()).or_default().wanted.push(wanted);
        }
        let forecast = Forecast::new(&map, &reports);
        let errors = forecast.objects.iter().flat_map(|(name, object)| {
            let (rates, number) =
                (forecast.rates(object, forecast.spread()), name[1..].parse().unwrap());
            let rate =
                |router| rates.iter().find(|it| it.0.index() == router).map_or(0.0, |it| it.1);
            [0, 1, 2, 3].map(|router| (rate(router) - 1000.0 * chance(router, number)).powi(2))
        });
        errors.sum::<f64>() / raw
    }

    #[test]
    fn alike_routers_pool_their_counts_and_different_ones_keep_them() {
        // The mean of four counts has a quarter of their variance.
        assert!((0.2..0.32).contains(&error(|_, _| 0.003)));
        assert!(error(|router, object| if object % 4 == router { 0.05 } else { 0.0 }) < 1.1);
    }
}
