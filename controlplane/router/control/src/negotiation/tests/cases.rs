//! Random networks, and a judge of gains that shares nothing with the planners.

use cairn_model::{Observed, RouterId, Scenario, TopologyBuilder};
use cairn_plan::{Directory, Plan};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

#[derive(Clone, Copy, Debug)]
pub struct Case {
    pub seed: u64,
    pub routers: usize,
    pub objects: usize,
    pub cache: u32,
    pub most_chunks: u32,
    /// The factor by which routers' sizes differ, and their rates for one object.
    pub spread: f64,
    /// Behind the first router, or else reached by each directly.
    pub has_origin: bool,
    /// By so many objects the ranking is turned.
    pub turn: usize,
}

pub const SMALL: Case = Case {
    seed: 1,
    routers: 6,
    objects: 200,
    cache: 12,
    most_chunks: 1,
    spread: 5.0,
    has_origin: false,
    turn: 0,
};

impl Case {
    /// The last router has one link, so that the others stay connected without it.
    pub fn scenario(self) -> Scenario {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(self.seed);
        let mut map = TopologyBuilder::default();
        for router in (1..self.routers).chain((2..self.routers - 1).step_by(3)) {
            let (other, cost) = (random.random_range(0..router), random.random_range(1..10));
            map.link(&format!("r{router}"), &format!("r{other}"), cost.into()).unwrap();
        }
        let topology = map.largest_component().unwrap();
        let sizes = topology.routers().map(|it| (it, 1000.0 * self.spread.powf(random.random())));
        let sizes = Vec::from_iter(sizes);
        let objects = Vec::from_iter((0..self.objects).map(|rank| Observed {
            name: format!("/obj/{}", (rank + self.turn) % self.objects),
            chunks: random.random_range(1..=self.most_chunks),
            origin: topology.routers().next().filter(|_| self.has_origin),
            requests: Vec::from_iter(sizes.iter().map(|&(router, size)| {
                (router, size * self.spread.powf(random.random()) * ((rank + 1) as f64).powf(-0.8))
            })),
        }));
        Scenario::observed(topology.into(), |_| self.cache, objects, 40.0).unwrap()
    }
}

pub fn hops(scenario: &Scenario, from: RouterId) -> Vec<u32> {
    let topology = scenario.topology();
    let mut hops = Vec::from_iter(topology.routers().map(|it| if it == from { 0 } else { 999 }));
    for link in topology.routers().flat_map(|_| topology.links()) {
        let (one, other) = (link.source.index(), link.target.index());
        (hops[one], hops[other]) = (hops[one].min(hops[other] + 1), hops[other].min(hops[one] + 1));
    }
    hops
}

/// The geometric mean of what the routers gain over their own favourites. Not a number if one
/// loses.
pub fn mean_gain(scenario: &Scenario, plan: &Plan, radius: u32) -> f64 {
    let (directory, catalogue) = (Directory::new(scenario, plan).unwrap(), scenario.catalogue());
    let demand = scenario.demand();
    let gains = demand.clients().iter().map(|&client| {
        let (hops, mut room, mut gain) = (hops(scenario, client), scenario.cache(client), 0.0);
        for (object, rate) in demand.at(client) {
            for chunk in 0..catalogue.chunks(object) {
                let has =
                    |it| directory.holdings(it).iter().any(|it| it.0 == object && it.1 > chunk);
                let holders = scenario.topology().routers().filter(|&it| has(it));
                let nearest = holders.map(|it| hops[it.index()]).filter(|&it| it <= radius).min();
                let utility = nearest.map_or(0.0, |hops| 1.0 / f64::from(hops + 1));
                gain += rate * demand.total() * (utility - f64::from(room > 0));
                room = room.saturating_sub(1);
            }
        }
        gain.ln()
    });
    (gains.sum::<f64>() / demand.clients().len() as f64).exp()
}
