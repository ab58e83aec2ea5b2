//! When a controller that keeps running plans, from which requests, and how much it pins.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use cairn_exchange::{Map, Report, Store};
use cairn_wire::NameBuf;

use crate::history::{History, Memory, Pooled, Reports};
use crate::trial::{Method, Room, Trial};

/// Popularity has shifted when the most wanted objects get less than this much of their usual
/// fraction of the requests, and that is so many standard errors off.
const DROP: f64 = 0.9;
const ERRORS: f64 = 3.0;
/// Fewer requests are no reason to plan early.
const FEWEST: f64 = 20.0;
/// A plan is out of date once there are so many times the requests that it was made from.
const GROWTH: f64 = 2.0;
/// Requests count half for the usual fraction after so many others.
const USUAL_REQUESTS: f64 = 500.0;
/// A shift counts as recent for so many periods.
const PERIODS: u32 = 5;
/// For so many periods after an upset, a plan has to beat an ordinary cache clearly.
const FLUX_PERIODS: u32 = 2;

/// What the next plan is to be made from.
pub(crate) struct Advice {
    /// With the requests to plan for.
    pub reports: Reports,
    /// Of the room that routers offer, what may be pinned.
    pub fraction: f64,
    pub has_shifted: bool,
    /// The plan in force is far out of date.
    pub is_urgent: bool,
    /// Recent requests have foretold new ones better than all that are remembered.
    pub is_changing: bool,
    /// Clients were still asking at the last survey, and demand is not in flux.
    pub may_prefetch: bool,
    /// See [`Trial::reliability`].
    pub reliability: Option<f64>,
}

#[derive(Debug)]
pub(crate) struct Evidence {
    period: Duration,
    history: History,
    trial: Trial,
    room: Room,
    surveyed: Option<Instant>,
    /// The requests since the history's window began, and those of them for the most wanted
    /// objects.
    window: (f64, f64),
    /// The same for the requests before, aged.
    usual: (f64, f64),
    shifted: Option<Instant>,
    is_shift_new: bool,
    /// When a shift, or a plan that did worse than none, last called for a new one.
    upset: Option<Instant>,
    /// The requests since the start or the last shift: at the last plan, and now.
    counted: [f64; 2],
    /// The last survey found new requests.
    is_busy: bool,
}

impl Evidence {
    pub fn new(period: Duration) -> Self {
        let (history, trial, room, surveyed, window, usual, shifted, counted) = Default::default();
        let (is_shift_new, is_busy) = (false, false);
        Self {
            period,
            history,
            trial,
            room,
            surveyed,
            window,
            usual,
            shifted,
            is_shift_new,
            upset: None,
            counted,
            is_busy,
        }
    }

    /// Takes the reports that a survey has just brought.
    pub fn add(
        &mut self,
        map: &Map,
        reports: &Reports,
        stores: &BTreeMap<String, Store>,
        now: Instant,
    ) {
        let mut new = Pooled::new();
        for (router, report) in reports {
            let half_life =
                stores.get(router).map(|it| Duration::from_millis(it.half_life_ms.max(1)));
            self.history.add(
                (router, report),
                half_life.unwrap_or(self.period),
                (now, stores.get(router).map(|it| it.clock_ms)),
                &mut new,
            );
        }
        self.history.retain(|router| map.topology().find(router).is_ok());
        self.room = room(map, reports, stores).unwrap_or(self.room);
        let requests: f64 = new.values().map(|it| it.1).sum();
        (self.counted[1], self.is_busy) = (self.counted[1] + requests, !new.is_empty());
        // The first reports have requests of any age.
        let Some(last) = self.surveyed.replace(now) else { return self.history.begin_window() };
        let fraction =
            self.trial.play(&new, &self.room, (now - last).div_duration_f64(self.period));
        self.window = (self.window.0 + requests, self.window.1 + fraction * requests);
        self.look_for_shift(now);
    }

    /// The window stays open for as long as it looks like a shift, and so begins where that did.
    fn look_for_shift(&mut self, now: Instant) {
        let ((requests, covered), (before, covered_before)) = (self.window, self.usual);
        let (fraction, usual) = (covered / requests, covered_before / before);
        let both = (covered + covered_before) / (requests + before);
        let error = (both * (1.0 - both) * (1.0 / requests + 1.0 / before)).sqrt();
        if fraction < DROP * usual && usual - fraction > ERRORS * error {
            self.history.keep_only_window();
            (self.shifted, self.is_shift_new, self.counted[1]) = (Some(now), true, requests);
            self.usual = (0.0, 0.0);
        } else if fraction < DROP * usual && usual - fraction > error && requests < before {
            return;
        } else {
            let left = (-requests / USUAL_REQUESTS).exp2();
            self.usual = (before * left + requests, covered_before * left + covered);
        }
        self.window = (0.0, 0.0);
        self.history.begin_window();
    }

    /// Whether the next plan should not wait for the end of the period.
    pub fn is_urgent(&self) -> bool {
        let has_grown = self.counted[1] >= (GROWTH * self.counted[0]).max(FEWEST);
        self.is_shift_new || has_grown || self.trial.is_losing()
    }

    /// `reports` are the latest of each router. Objects with fewer requests than `least` are left out.
    pub fn advise(&mut self, reports: &Reports, least: f64, now: Instant) -> Advice {
        let is_urgent = self.is_urgent();
        if self.is_shift_new || self.trial.is_losing() {
            self.upset = Some(now);
        }
        let is_in_flux = self.upset.is_some_and(|at| now - at <= self.period * FLUX_PERIODS);
        let Method { memory, fraction } = self.trial.choose(&self.history, &self.room, is_in_flux);
        (self.counted[0], self.is_shift_new) = (self.counted[1], false);
        Advice {
            reports: self.history.recall(reports, memory, least),
            fraction,
            is_urgent,
            has_shifted: self.shifted.is_some_and(|at| now - at <= self.period * PERIODS),
            is_changing: memory == Memory::Short,
            may_prefetch: self.is_busy && !is_in_flux,
            reliability: self.trial.reliability(),
        }
    }
}

/// The mean over all requests. A router's way is that to the origin of its most wanted object.
fn room(map: &Map, reports: &Reports, stores: &BTreeMap<String, Store>) -> Option<Room> {
    let (topology, mut sum, mut all) = (map.topology(), Room::default(), 0.0);
    let ends = |router: &str, report: &Report| {
        let client = topology.find(router).ok()?;
        let mut names = report.wanted.iter().filter_map(|it| it.object.parse::<NameBuf>().ok());
        Some((client, names.find_map(|name| map.origin(name.as_name(), client))?.0))
    };
    for (router, report) in reports {
        let Some((client, origin)) = ends(router, report) else { continue };
        let requests = report.wanted.iter().map(|it| it.requests);
        let weight: f64 = requests.filter(|it| (0.0..1e15).contains(it)).sum();
        let next = |&at: &_| topology.next_hop(at, origin).filter(|_| at != origin);
        for at in std::iter::successors(Some(client), next) {
            let (level, offered) = (usize::from(at != client), map.cache(at));
            let ordinary = stores.get(topology.name(at)).map_or(offered, |it| it.ordinary_chunks);
            sum.offered[level] += weight * f64::from(offered);
            sum.ordinary[level] += weight * f64::from(ordinary);
        }
        all += weight;
    }
    let mean = |sums: [f64; 2]| sums.map(|it| it / all);
    (all > 0.0).then(|| Room { offered: mean(sum.offered), ordinary: mean(sum.ordinary) })
}

#[cfg(test)]
mod tests {
    use cairn_exchange::{Advert, Origins, Wanted};
    use rand::distr::weighted::WeightedIndex;
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    /// Three edge routers, and the one between them and the origin.
    const ROUTERS: [&str; 4] = ["a", "b", "c", "core"];
    const CACHE: usize = 20;
    const PERIOD: u32 = 30;

    /// A router's LRU list with the latest last, and its planned objects with whether each is
    /// filled.
    #[derive(Clone, Default)]
    struct Cache(Vec<usize>, BTreeMap<usize, bool>);

    impl Cache {
        fn request(&mut self, object: usize) -> bool {
            let was_cached = self.0.extract_if(.., |it| *it == object).count() > 0;
            let was_pinned = self.1.get_mut(&object).map(|it| std::mem::replace(it, true));
            self.0.extend(was_pinned.is_none().then_some(object));
            let room = CACHE - self.1.values().filter(|it| **it).count();
            self.0.drain(..self.0.len().saturating_sub(room));
            was_cached || was_pinned == Some(true)
        }

        fn plan(&mut self, objects: &[usize]) {
            let before = std::mem::take(&mut self.1);
            self.0
                .extend(before.iter().filter(|it| *it.1 && !objects.contains(it.0)).map(|it| it.0));
            self.1.extend(objects.iter().map(|it| (*it, before.get(it) == Some(&true))));
        }
    }

    fn map() -> Map {
        let advert = |it: &str| {
            let others = ROUTERS.iter().filter(|other| (it == "core") != (**other == "core"));
            let links = others.map(|other| (other.to_string(), 1.0)).collect();
            Advert { router: it.into(), links, cache: CACHE as u32, ..Advert::default() }
        };
        let mut origins = Origins::default();
        origins.add(NameBuf::default(), "core", 1.0);
        Map::new("a", &ROUTERS.map(advert)).unwrap().with_origins(origins)
    }

    /// The hit rate with plans less that without, over two minutes. Every `span` seconds, 200 other
    /// objects are the wanted ones. In `half_life` seconds, half of the objects trade their ranks.
    fn gain(rate: u32, zipf: f64, (span, half_life): (u32, u32), seed: u64) -> f64 {
        let (map, start, mut random) =
            (map(), Instant::now(), Xoshiro256PlusPlus::seed_from_u64(seed));
        let ranks = WeightedIndex::new((1..=200).map(|rank| f64::from(rank).powf(-zipf))).unwrap();
        let (mut evidence, offset) =
            (Evidence::new(Duration::from_secs(PERIOD.into())), random.random_range(0..span));
        let [mut planned, mut plain] = [(); 2].map(|()| vec![Cache::default(); 4]);
        let (mut counts, mut gain, mut due) = (vec![BTreeMap::<usize, f64>::new(); 3], 0, 0);
        let (mut by_rank, mut swaps) = (Vec::from_iter(0..200), 0.0);
        for second in 0..4 * PERIOD {
            swaps += 100.0 * 2_f64.ln() / f64::from(half_life);
            while swaps >= 1.0 {
                by_rank.swap(random.random_range(0..200), random.random_range(0..200));
                swaps -= 1.0;
            }
            if second % 3 == 0 {
                let wanted = |(object, &requests)| Wanted {
                    object: format!("/{object}"),
                    requests,
                    chunks: 1,
                };
                let reports =
                    Reports::from_iter(counts.iter().zip(ROUTERS).map(|(counts, router)| {
                        let wanted = counts.iter().filter(|it| *it.1 >= 0.5).map(wanted).collect();
                        (router.into(), Report { wanted, ..Report::default() })
                    }));
                let now = start + Duration::from_secs(second.into());
                evidence.add(&map, &reports, &BTreeMap::new(), now);
                if due <= second || evidence.is_urgent() {
                    let (advice, mut all) =
                        (evidence.advise(&reports, 0.0, now), BTreeMap::<usize, f64>::new());
                    for it in advice.reports.values().flat_map(|report| &report.wanted) {
                        *all.entry(it.object[1..].parse().unwrap()).or_default() += it.requests;
                    }
                    let mut ranked = Vec::from_iter(all.keys().copied());
                    ranked.sort_by(|a, b| all[b].total_cmp(&all[a]));
                    let room = (CACHE as f64 * advice.fraction) as usize;
                    let (near, far) = ranked.split_at(room.min(ranked.len()));
                    planned[..3].iter_mut().for_each(|edge| edge.plan(near));
                    planned[3].plan(&far[..room.min(far.len())]);
                    due = second + PERIOD;
                }
            }
            for _ in 0..rate {
                let object =
                    by_rank[random.sample(&ranks)] + 200 * ((second + offset) / span) as usize;
                let edge = random.random_range(0..3);
                *counts[edge].entry(object).or_default() += 1.0;
                let [with, without] = [&mut planned, &mut plain]
                    .map(|it| it[edge].request(object) || it[3].request(object));
                gain += i32::from(with) - i32::from(without);
            }
            counts
                .iter_mut()
                .flat_map(|it| it.values_mut())
                .for_each(|it| *it *= (-1.0 / f64::from(PERIOD)).exp2());
        }
        f64::from(gain) / f64::from(4 * PERIOD * rate)
    }

    const NEVER: u32 = 1 << 30;

    #[test]
    fn plans_beat_lru_on_steady_demand_at_low_and_high_rates() {
        for (rate, least) in [(8, 0.07), (200, 0.18)] {
            for seed in 0..3 {
                let gain = gain(rate, 0.8, (NEVER, NEVER), seed);
                assert!(gain > least, "{rate} {seed}: {gain}");
            }
        }
    }

    #[test]
    fn plans_lose_next_to_nothing_on_uniform_sparse_or_shifting_demand() {
        let jumps = [60, 30, 10, 5, 2].map(|span| (0.8, (span, NEVER)));
        let drifts = [30, 15, 5].map(|half_life| (0.8, (NEVER, half_life)));
        let kinds = [&jumps[..], &drifts, &[(0.0, (NEVER, NEVER)), (1.2, (10, NEVER))]].concat();
        for (rate, seeds) in [(1, 5), (8, 5), (30, 3), (200, 1)] {
            for ((zipf, change), seed) in
                kinds.iter().flat_map(|&it| (0..seeds).map(move |seed| (it, seed)))
            {
                let gain = gain(rate, zipf, change, seed);
                assert!(gain > -0.02, "{rate} {zipf} {change:?} {seed}: {gain}");
            }
        }
    }

    #[test]
    fn old_counts_go_after_a_shift_and_only_then() {
        let (map, start, period) = (map(), Instant::now(), Duration::from_secs(1));
        let (mut evidence, mut counts) = (Evidence::new(period), [0.0; 2 * CACHE + 1]);
        let rounds = Vec::from_iter((0..12).map(|round| {
            let mut wanted = Vec::new();
            for (object, count) in counts.iter_mut().enumerate() {
                *count = *count / 2.0 + if (object == 0) == (round >= 4) { 100.0 } else { 0.0 };
                wanted.push(Wanted { object: format!("/{object}"), requests: *count, chunks: 1 });
            }
            let reports = Reports::from([("a".into(), Report { wanted, ..Report::default() })]);
            evidence.add(&map, &reports, &BTreeMap::new(), start + period * round);
            let advice = evidence.advise(&reports, 0.0, start + period * round);
            (advice.has_shifted, advice.reports["a"].wanted.len())
        }));
        assert_eq!(
            rounds,
            [&[(false, 2 * CACHE); 4][..], &[(true, 1); 6], &[(false, 1); 2]].concat()
        );
    }
}
