//! Small random networks, with code to judge plans that shares nothing with the planner.

use crate::Plan;
use cairn_model::Scenario;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

pub const ROUTERS: usize = 4;
pub const OBJECTS: usize = 4;

pub type Held = [[u32; OBJECTS]; ROUTERS];

/// Costs are whole tenths here and decimals in the files, so ties are common and are exact here.
pub struct Case {
    pub link: [[u32; ROUTERS]; ROUTERS],
    pub distance: [[u32; ROUTERS]; ROUTERS],
    pub caches: [u32; ROUTERS],
    pub chunks: [u32; OBJECTS],
    pub origins: [Option<usize>; OBJECTS],
    pub origin_cost: u32,
    pub rates: [[f64; OBJECTS]; ROUTERS],
    pub zipf: bool,
}

pub const NO_LINK: u32 = 1000;

pub fn pairs(rows: usize, columns: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..rows).flat_map(move |row| (0..columns).map(move |column| (row, column)))
}

impl Case {
    pub fn random(seed: u64) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut below = |limit: usize| random.random_range(0..limit);
        let mut link = [[NO_LINK; ROUTERS]; ROUTERS];
        for router in (1..ROUTERS).chain([ROUTERS - 1]) {
            let (other, cost) = (below(router), below(6) as u32);
            (link[router][other], link[other][router]) = (cost, cost);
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
            distance: shortest(link),
            caches: [(); ROUTERS].map(|()| below(4) as u32),
            chunks: [(); OBJECTS].map(|()| 1 + below(3) as u32),
            origins: [(); OBJECTS].map(|()| Some(below(ROUTERS + 1)).filter(|&at| at < ROUTERS)),
            origin_cost: below(12) as u32,
            rates,
            zipf,
        }
    }

    pub fn scenario(&self) -> Scenario {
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
        crate::tests::scenario(&links, &keys, &[("c.csv", &catalogue), ("d.csv", &demand)])
    }

    /// Mean cost and hit rate, given what each chunk costs when it does not come from the origin.
    pub fn figures(&self, copy: impl Fn(usize, usize, u32) -> Option<u32>) -> (f64, f64) {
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

    pub fn cost_to_origin(&self, router: usize, object: usize) -> u32 {
        self.origin_cost + self.origins[object].map_or(0, |origin| self.distance[router][origin])
    }

    pub fn figures_of(&self, held: &Held) -> (f64, f64) {
        self.figures_within(held, |_, _, _| true)
    }

    /// `reaches` says whether a router may take an object from a holder.
    pub fn figures_within(
        &self,
        held: &Held,
        reaches: impl Fn(usize, usize, usize) -> bool,
    ) -> (f64, f64) {
        self.figures(|router, object, chunk| {
            let has =
                |&holder: &usize| chunk < held[holder][object] && reaches(router, object, holder);
            let nearest =
                (0..ROUTERS).filter(has).map(|holder| self.distance[router][holder]).min();
            nearest.filter(|&cost| cost <= self.cost_to_origin(router, object))
        })
    }

    /// Each router's links to later routers, and all distances, follow from the links to earlier
    /// ones.
    pub fn with_its_links_only(self) -> Self {
        let link = std::array::from_fn(|a| std::array::from_fn(|b| self.link[a.max(b)][a.min(b)]));
        Self { link, distance: shortest(link), ..self }
    }

    pub fn hops(&self) -> [[u32; ROUTERS]; ROUTERS] {
        shortest(self.link.map(|row| row.map(|cost| if cost == NO_LINK { NO_LINK } else { 1 })))
    }

    pub fn least_cost(&self) -> f64 {
        self.least(true, &|held| self.figures_of(held).0)
    }

    /// The least `cost` over all ways of filling the caches, or only those that leave no room.
    pub fn least(&self, full: bool, cost: &dyn Fn(&Held) -> f64) -> f64 {
        self.least_from(&mut Held::default(), 0, full, cost)
    }

    fn least_from(
        &self,
        held: &mut Held,
        cell: usize,
        full: bool,
        cost: &dyn Fn(&Held) -> f64,
    ) -> f64 {
        let (router, object) = (cell / OBJECTS, cell % OBJECTS);
        if router == ROUTERS {
            return cost(held);
        }
        let room = self.caches[router] - held[router][..object].iter().sum::<u32>();
        let later: u32 = self.chunks[object + 1..].iter().sum();
        let fewest = if full { room.saturating_sub(later) } else { 0 };
        (fewest..=room.min(self.chunks[object])).fold(f64::INFINITY, |least, chunks| {
            held[router][object] = chunks;
            least.min(self.least_from(held, cell + 1, full, cost))
        })
    }
}

fn shortest(mut distance: [[u32; ROUTERS]; ROUTERS]) -> [[u32; ROUTERS]; ROUTERS] {
    for via in 0..ROUTERS {
        distance[via][via] = 0;
        for (from, to) in pairs(ROUTERS, ROUTERS) {
            distance[from][to] = distance[from][to].min(distance[from][via] + distance[via][to]);
        }
    }
    distance
}

pub fn held_under(plan: &Plan) -> Held {
    let mut held = Held::default();
    for (router, held) in held.iter_mut().enumerate() {
        for (object, chunks) in plan.holdings(&router.to_string()) {
            held[object[1..].parse::<usize>().unwrap()] = chunks;
        }
    }
    held
}
