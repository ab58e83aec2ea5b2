//! Maps that are made up. Their routers are `r1`, `r2` and so on, and every link costs 1.

use petgraph::unionfind::UnionFind;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{TopologyBuilder, TopologyError};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Generator {
    /// Filled level by level from `r1`. A line has one child for each router.
    Tree {
        children: usize,
    },
    /// Each newcomer links to so many routers, chosen in proportion to their links.
    BarabasiAlbert {
        links: usize,
    },
    ErdosRenyi {
        probability: f64,
    },
    /// Routers lie in a unit square, and two that are d apart are linked with probability
    /// `beta` exp(-d / (`alpha` √2)). Without `beta`, it is what gives the mean `degree`.
    Waxman {
        alpha: f64,
        beta: Option<f64>,
        degree: f64,
    },
}

struct Map {
    builder: TopologyBuilder,
    parts: UnionFind<usize>,
}

fn name(router: usize) -> String {
    format!("r{}", router + 1)
}

impl Map {
    fn link(&mut self, (one, other): (usize, usize)) -> Result<(), TopologyError> {
        self.parts.union(one, other);
        self.builder.link(&name(one), &name(other), 1.0)
    }
}

impl Generator {
    /// A connected map: what chance leaves apart is joined by the fewest further links.
    pub fn build(self, routers: usize, seed: u64) -> Result<TopologyBuilder, TopologyError> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed ^ 0x6d61_7073);
        let mut map = Map { builder: TopologyBuilder::default(), parts: UnionFind::new(routers) };
        let places: Vec<[f64; 2]> = (0..routers).map(|_| random.random()).collect();
        let is_placed = matches!(self, Self::Waxman { .. });
        for (router, &place) in places.iter().enumerate() {
            map.builder.router(&name(router), None, is_placed.then_some(place))?;
        }
        let pairs = || (1..routers).flat_map(|one| (0..one).map(move |other| (one, other)));
        let apart = |(one, other): (usize, usize)| {
            (places[one][0] - places[other][0]).hypot(places[one][1] - places[other][1])
        };
        match self {
            Self::Tree { children } => {
                (1..routers).try_for_each(|child| map.link((child, (child - 1) / children)))?;
            }
            Self::BarabasiAlbert { links } => attach(&mut map, routers, links, &mut random)?,
            Self::ErdosRenyi { probability } => {
                let mut chosen = pairs().filter(|_| random.random::<f64>() < probability);
                chosen.try_for_each(|pair| map.link(pair))?;
            }
            Self::Waxman { alpha, beta, degree } => {
                let pull = |pair| (-apart(pair) / (alpha * 2_f64.sqrt())).exp();
                let links = degree * routers as f64 / 2.0;
                let beta = beta.unwrap_or_else(|| links / pairs().map(pull).sum::<f64>());
                let mut chosen = pairs().filter(|&pair| random.random::<f64>() < beta * pull(pair));
                chosen.try_for_each(|pair| map.link(pair))?;
            }
        }
        for router in 1..routers {
            if !map.parts.equiv(0, router) {
                let pairs = (0..router).map(|other| (router, other));
                map.link(pairs.min_by(|&a, &b| apart(a).total_cmp(&apart(b))).unwrap_or_default())?;
            }
        }
        Ok(map.builder)
    }
}

fn attach(
    map: &mut Map,
    routers: usize,
    links: usize,
    random: &mut Xoshiro256PlusPlus,
) -> Result<(), TopologyError> {
    // Each router is listed once for each of its links.
    let mut ends = Vec::new();
    for router in 1..routers {
        let mut targets = Vec::from_iter(if router <= links { 0..router } else { 0..0 });
        while targets.len() < links.min(router) {
            targets.extend(ends.choose(random).filter(|other| !targets.contains(other)).copied());
        }
        for other in targets {
            map.link((router, other))?;
            ends.extend([router, other]);
        }
    }
    Ok(())
}
