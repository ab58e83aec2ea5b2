//! Small random networks, checked against code that shares nothing with the planner.

mod common;

use std::path::Path;

use cairn_model::Scenario;
use cairn_plan::{Algorithm, Plan, Source, plan};
use common::assert_close;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const ROUTERS: usize = 4;
const OBJECTS: usize = 4;
const CASES: u64 = 150;

type Held = [[u32; OBJECTS]; ROUTERS];

/// Costs are whole tenths here and decimals in the files, so ties are common and are exact here.
struct Case {
    link: [[u32; ROUTERS]; ROUTERS],
    distance: [[u32; ROUTERS]; ROUTERS],
    caches: [u32; ROUTERS],
    chunks: [u32; OBJECTS],
    origins: [Option<usize>; OBJECTS],
    origin_cost: u32,
    rates: [[f64; OBJECTS]; ROUTERS],
    zipf: bool,
}

const NO_LINK: u32 = 1000;

fn pairs(rows: usize, columns: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..rows).flat_map(move |row| (0..columns).map(move |column| (row, column)))
}

impl Case {
    fn random(seed: u64) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut below = |limit: usize| random.random_range(0..limit);
        let mut link = [[NO_LINK; ROUTERS]; ROUTERS];
        for router in (1..ROUTERS).chain([ROUTERS - 1]) {
            let (other, cost) = (below(router), below(6) as u32);
            (link[router][other], link[other][router]) = (cost, cost);
        }
        let mut distance = link;
        for via in 0..ROUTERS {
            distance[via][via] = 0;
            for (from, to) in pairs(ROUTERS, ROUTERS) {
                distance[from][to] =
                    distance[from][to].min(distance[from][via] + distance[via][to]);
            }
        }
        let zipf = seed.is_multiple_of(2);
        let mut rates = [[0.0; OBJECTS]; ROUTERS];
        for (router, rates) in rates.iter_mut().enumerate() {
            if router == 0 || below(3) > 0 {
                let rate =
                    |object| if zipf { 1.0 / (object + 1) as f64 } else { below(4).pow(2) as f64 };
                *rates = std::array::from_fn(rate);
            }
        }
        rates[0][0] = 1.0;
        Self {
            link,
            distance,
            caches: [(); ROUTERS].map(|()| below(4) as u32),
            chunks: [(); OBJECTS].map(|()| 1 + below(3) as u32),
            origins: [(); OBJECTS].map(|()| Some(below(ROUTERS + 1)).filter(|&at| at < ROUTERS)),
            origin_cost: below(12) as u32,
            rates,
            zipf,
        }
    }

    fn scenario(&self) -> Scenario {
        let tenths = |cost| f64::from(cost) / 10.0;
        let links: String = pairs(ROUTERS, ROUTERS)
            .filter(|&(a, b)| self.link[a][b] != NO_LINK)
            .map(|(a, b)| format!("{a},{b},{}\n", tenths(self.link[a][b])))
            .collect();
        let mut catalogue = String::from("object,chunks,origin\n");
        for (object, origin) in self.origins.iter().enumerate() {
            let origin = origin.map(|router| router.to_string()).unwrap_or_default();
            catalogue += &format!("/{object},{},{origin}\n", self.chunks[object]);
        }
        let mut demand = String::from("router,object,rate\n");
        for (router, object) in pairs(ROUTERS, OBJECTS) {
            demand += &format!("{router},/{object},{}\n", self.rates[router][object]);
        }
        let mut keys = String::new();
        for (router, cache) in self.caches.iter().enumerate() {
            keys += &format!("caches.{router} = {cache}\n");
        }
        keys += &format!("[content]\nfile = 'c.csv'\norigin_cost = {}\n", tenths(self.origin_cost));
        if self.zipf {
            let clients = (0..ROUTERS).filter(|&router| self.rates[router][0] > 0.0);
            let clients: Vec<_> = clients.map(|router| router.to_string()).collect();
            keys += &format!("zipf = 1\n[demand]\nclients = {clients:?}");
        } else {
            keys += "[demand]\nfile = 'd.csv'";
        }
        common::scenario(&links, &keys, &[("c.csv", &catalogue), ("d.csv", &demand)])
    }

    /// Mean cost and hit rate, given what each chunk costs when it does not come from the origin.
    fn figures(&self, copy: impl Fn(usize, usize, u32) -> Option<u32>) -> (f64, f64) {
        let (mut cost, mut hits, mut all) = (0.0, 0.0, 0.0);
        for (router, object) in pairs(ROUTERS, OBJECTS) {
            let rate = self.rates[router][object];
            for chunk in 0..self.chunks[object] {
                let copy = copy(router, object, chunk);
                cost +=
                    rate * f64::from(copy.unwrap_or(self.cost_to_origin(router, object))) / 10.0;
                hits += copy.map_or(0.0, |_| rate);
                all += rate;
            }
        }
        (cost / all, hits / all)
    }

    fn cost_to_origin(&self, router: usize, object: usize) -> u32 {
        self.origin_cost + self.origins[object].map_or(0, |origin| self.distance[router][origin])
    }

    fn figures_of(&self, held: &Held) -> (f64, f64) {
        self.figures(|router, object, chunk| {
            let holders = (0..ROUTERS).filter(|&holder| chunk < held[holder][object]);
            let nearest = holders.map(|holder| self.distance[router][holder]).min();
            nearest.filter(|&cost| cost <= self.cost_to_origin(router, object))
        })
    }

    /// Tries every way of filling the caches from `cell` on. Free room never helps.
    fn least_cost(&self, held: &mut Held, cell: usize) -> f64 {
        let (router, object) = (cell / OBJECTS, cell % OBJECTS);
        if router == ROUTERS {
            return self.figures_of(held).0;
        }
        let room = self.caches[router] - held[router][..object].iter().sum::<u32>();
        let later: u32 = self.chunks[object + 1..].iter().sum();
        let choices = room.saturating_sub(later)..=room.min(self.chunks[object]);
        choices.fold(f64::INFINITY, |least, chunks| {
            held[router][object] = chunks;
            least.min(self.least_cost(held, cell + 1))
        })
    }
}

fn held_under(plan: &Plan) -> Held {
    let mut held = Held::default();
    for (router, held) in held.iter_mut().enumerate() {
        for (object, chunks) in plan.holdings(&router.to_string()) {
            held[object[1..].parse::<usize>().unwrap()] = chunks;
        }
    }
    held
}

fn for_every_plan(check: impl Fn(&Case, Algorithm, &Plan)) {
    for case in (0..CASES).map(Case::random) {
        let scenario = case.scenario();
        for &algorithm in Algorithm::ALL {
            check(&case, algorithm, &plan(&scenario, algorithm).unwrap());
        }
    }
}

#[test]
fn plans_fit_their_caches_and_report_their_true_figures() {
    for_every_plan(|case, algorithm, plan| {
        let held = held_under(plan);
        let wanted =
            (0..OBJECTS).filter(|&object| case.rates.iter().any(|rates| rates[object] > 0.0));
        let wanted: u32 = wanted.map(|object| case.chunks[object]).sum();
        for (held, cache) in held.iter().zip(case.caches) {
            let used: u32 = held.iter().sum();
            assert!(used <= cache && held.iter().zip(case.chunks).all(|(&held, all)| held <= all));
            assert!(algorithm == Algorithm::Local || used == cache.min(wanted));
        }
        let (cost, hit_rate) = case.figures_of(&held);
        assert_close(plan.mean_cost().unwrap(), cost, 1e-12);
        assert_close(plan.objective().unwrap(), cost, 1e-12);
        assert_close(plan.byte_hit_rate().unwrap(), hit_rate, 1e-12);
        assert_eq!(plan.routers().count(), ROUTERS);
    });
}

#[test]
fn following_the_shares_of_a_saved_plan_costs_what_it_says() {
    for_every_plan(|case, _, plan| {
        let json = serde_json::to_string(plan).unwrap();
        let saved = Plan::from_json(Path::new("plan.json"), &json).unwrap();
        assert_eq!(&saved, plan);
        let held = held_under(plan);
        let shares: Vec<_> =
            (0..ROUTERS).map(|router| saved.share(&router.to_string()).unwrap()).collect();
        let walk = |mut at: usize, to: &String| {
            let mut cost = 0;
            for _ in 0..ROUTERS {
                if let Some((_, next)) =
                    shares[at].next_hops.iter().find(|(router, _)| router == to)
                {
                    let next: usize = next.parse().unwrap();
                    (cost, at) = (cost + case.link[at][next], next);
                }
            }
            assert_eq!(&at.to_string(), to);
            cost
        };
        let (cost, hit_rate) = case.figures(|router, object, chunk| {
            let share =
                shares[router].objects.iter().find(|share| share.object == format!("/{object}"));
            let ranges = share.map_or(&[][..], |share| &share.ranges);
            assert!(ranges.is_sorted_by(|one, next| one.0.end <= next.0.start));
            let source =
                ranges.iter().find(|(run, _)| run.contains(&chunk)).map(|(_, source)| source);
            assert_eq!(source == Some(&Source::Here), chunk < held[router][object]);
            Some(match source? {
                Source::Here => 0,
                Source::Router(holder) => {
                    assert!(chunk < held[holder.parse::<usize>().unwrap()][object]);
                    walk(router, holder)
                }
            })
        });
        assert_close(plan.mean_cost().unwrap(), cost, 1e-12);
        assert_close(plan.byte_hit_rate().unwrap(), hit_rate, 1e-12);
    });
}

/// The sum of the bounds over the sum of the optima, each bound having been checked.
fn tightness(cases: impl Iterator<Item = Case>) -> f64 {
    let (mut bounds, mut optima) = (0.0, 0.0);
    for case in cases {
        let bound = plan(&case.scenario(), Algorithm::Local).unwrap().bound().unwrap();
        let optimum = case.least_cost(&mut Held::default(), 0);
        assert!(bound <= optimum, "{bound} is above {optimum}");
        bounds += bound;
        optima += optimum;
    }
    bounds / optima
}

#[test]
fn the_bound_all_but_meets_the_optimum_for_objects_of_one_chunk() {
    let cases = (0..CASES).map(|seed| Case { chunks: [1; OBJECTS], ..Case::random(seed) });
    let tightness = tightness(cases);
    assert!(tightness > 0.98, "{tightness}");
}

/// The bound lets a router hold any chunks of an object, and a plan only the first ones.
#[test]
fn the_bound_stays_below_the_optimum_for_objects_held_in_part() {
    let tightness = tightness((0..CASES).map(Case::random));
    assert!(tightness > 0.9, "{tightness}");
}
