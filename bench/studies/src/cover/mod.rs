//! Placing chunks so that requests cost least, which both `uplink` and `optimal_baseline` come down to.
//!
//! A client's sources, nearest first, form a ladder. Each rung is a set of routers, and saves the
//! step to the next cost if any of them holds the chunk. So a placement's cost is the cost without
//! caches, less the savings of the sets that it *covers*. Clients with the same set share one term.
//!
//! Routers go by their indices here. An *item* is one chunk, and takes one unit of room.

mod limit;
mod placement;
mod program;
mod search;

use std::collections::{BTreeMap, HashMap};

use cairn_model::{RouterId, Scenario};

pub(crate) use self::limit::Limit;
pub(crate) use self::placement::Placement;
pub(crate) use self::program::{Program, at_most};
pub(crate) use self::search::{is_proven, search};

/// Each takes 16 bytes, and 8 more in a search.
const MAX_TERMS: usize = 20_000_000;
/// Of routers in the distinct sets.
const MAX_MEMBERS: usize = 20_000_000;
/// Of routers in the sets of all terms, which each round of a search walks over.
const MAX_STEPS: usize = 200_000_000;
/// The cost to an origin is a sum of floats, whose rounding must not decide a tie with a copy.
const TIE: f64 = 1.0 + 1e-14;

/// Where one client can get the objects of one origin.
#[derive(Debug)]
pub(crate) struct Sources {
    /// Routers with a cache, each with its cost, nearest first. None is dearer than the origin.
    pub caches: Vec<(RouterId, f64)>,
    pub origin_cost: f64,
}

impl Sources {
    pub fn new(
        scenario: &Scenario,
        client: RouterId,
        origin: Option<RouterId>,
        reached: impl IntoIterator<Item = RouterId>,
    ) -> Self {
        let paths = scenario.topology().paths_from(client);
        let origin_cost = scenario.cost_to_origin(client, origin);
        let mut caches = Vec::from_iter(reached.into_iter().map(|it| (it, paths.cost(it))));
        caches.retain(|&(it, cost)| scenario.cache(it) > 0 && is_worthwhile(cost, origin_cost));
        caches.sort_by(|a, b| a.1.total_cmp(&b.1).then(paths.hops(a.0).cmp(&paths.hops(b.0))));
        Self { caches, origin_cost }
    }
}

/// As in a plan, a copy is used unless the origin is strictly cheaper.
pub(crate) fn is_worthwhile(cost: f64, origin_cost: f64) -> bool {
    cost <= origin_cost * TIE
}

#[derive(Clone, Copy, Debug)]
struct Term {
    set: usize,
    saving: f64,
}

/// The rungs of one [`Sources`], for one request.
#[derive(Debug)]
pub(crate) struct Ladder {
    rungs: Vec<Term>,
    origin_cost: f64,
}

/// The problem does not fit in memory, or could not be searched in any useful time.
#[derive(Debug)]
pub(crate) struct TooLarge;

#[derive(Debug, Default)]
pub(crate) struct Cover {
    /// Chunks for each router.
    rooms: Vec<usize>,
    sets: Vec<Vec<usize>>,
    set_numbers: HashMap<Vec<usize>, usize>,
    terms: Vec<Term>,
    /// Where each item's terms start, and then where the last one's end.
    starts: Vec<usize>,
    uncached_cost: f64,
    members: usize,
    rungs: usize,
    steps: usize,
}

impl Cover {
    pub fn new(scenario: &Scenario) -> Self {
        let rooms = scenario.topology().routers().map(|it| scenario.cache(it) as usize).collect();
        Self { rooms, starts: vec![0], ..Self::default() }
    }

    pub fn ladder(&mut self, sources: &Sources) -> Result<Ladder, TooLarge> {
        let Sources { caches, origin_cost } = sources;
        let (mut rungs, mut set) = (Vec::new(), Vec::new());
        for (at, &(router, cost)) in caches.iter().enumerate() {
            set.insert(set.partition_point(|&it| it < router.index()), router.index());
            let saving = caches.get(at + 1).map_or(*origin_cost, |next| next.1) - cost;
            if saving > 0.0 {
                rungs.push(Term { set: self.number_of(&set), saving });
            }
        }
        self.rungs += rungs.len();
        let fits = self.members <= MAX_MEMBERS && self.rungs <= MAX_TERMS;
        fits.then_some(Ladder { rungs, origin_cost: *origin_cost }).ok_or(TooLarge)
    }

    fn number_of(&mut self, set: &[usize]) -> usize {
        self.set_numbers.get(set).copied().unwrap_or_else(|| {
            self.members += set.len();
            self.set_numbers.insert(set.to_vec(), self.sets.len());
            self.sets.push(set.to_vec());
            self.sets.len() - 1
        })
    }

    /// Adds the next item, with the ladder and the rate of each client that asks for it.
    pub fn push<'a>(
        &mut self,
        askers: impl IntoIterator<Item = (&'a Ladder, f64)>,
    ) -> Result<(), TooLarge> {
        let mut savings = BTreeMap::new();
        for (ladder, rate) in askers.into_iter().filter(|&(_, rate)| rate > 0.0) {
            self.uncached_cost += rate * ladder.origin_cost;
            for rung in &ladder.rungs {
                *savings.entry(rung.set).or_default() += rate * rung.saving;
            }
        }
        self.steps += savings.keys().map(|&set| self.sets[set].len()).sum::<usize>();
        self.terms.extend(savings.into_iter().map(|(set, saving)| Term { set, saving }));
        self.starts.push(self.terms.len());
        (self.terms.len() <= MAX_TERMS && self.steps <= MAX_STEPS).then_some(()).ok_or(TooLarge)
    }

    pub fn items(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn routers(&self) -> usize {
        self.rooms.len()
    }

    pub fn room(&self, router: usize) -> usize {
        self.rooms[router]
    }

    pub fn uncached_cost(&self) -> f64 {
        self.uncached_cost
    }

    /// About the steps that it takes to appraise an item.
    pub fn size_of(&self, item: usize) -> usize {
        self.routers() + self.terms(item).map(|(set, _)| set.len()).sum::<usize>()
    }

    /// An item's sets, each with its saving.
    fn terms(&self, item: usize) -> impl Iterator<Item = (&[usize], f64)> {
        let terms = &self.terms[self.starts[item]..self.starts[item + 1]];
        terms.iter().map(|term| (&self.sets[term.set][..], term.saving))
    }

    /// `held` says for each item, and within that for each router, whether it is there.
    pub fn cost(&self, held: &[bool]) -> f64 {
        let mut cost = self.uncached_cost;
        for (item, held) in held.chunks(self.routers()).enumerate() {
            let covered = self.terms(item).filter(|(set, _)| set.iter().any(|&it| held[it]));
            cost -= covered.map(|(_, saving)| saving).sum::<f64>();
        }
        cost.max(0.0)
    }
}
