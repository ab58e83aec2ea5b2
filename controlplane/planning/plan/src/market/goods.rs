//! What the market trades: the objects themselves, or a few that stand for the rest.
//!
//! Where all clients have one taste, an object's least cost at given prices is a concave function
//! of its popularity. Splitting its chunks between a more and a less popular object of the same
//! origin, so that the traffic stays the same, can thus only lower the cost. A limit that is proven
//! for those few objects holds for all.

use std::collections::BTreeMap;

use cairn_model::RouterId;

use crate::problem::Problem;
use crate::vector::LANES;

/// Origins are merged when there is no room for this many goods of each.
const FEWEST_PER_ORIGIN: usize = 10;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Good {
    pub object: usize,
    /// In chunks. A lane that only fills up a page has none.
    pub size: f64,
    family: usize,
}

/// The two goods that stand for an object, each with its fraction of the chunks.
pub(crate) type Mix = [(u32, f32); 2];

#[derive(Clone)]
pub(crate) struct Goods {
    /// Whole pages, each of one view.
    pub lanes: Vec<Good>,
    pub mixes: Vec<Mix>,
    /// Origins that count as the nearest of them.
    families: Vec<Vec<Option<RouterId>>>,
}

impl Goods {
    /// One good for each object.
    pub fn each(problem: &Problem<'_>) -> Self {
        let (families, members) = families(problem, usize::MAX);
        Self::new(problem, families, &members, &members)
    }

    /// About `most` goods at most, if the clients have one taste or the objects are that few.
    pub fn at_most(problem: &Problem<'_>, most: usize) -> Option<Self> {
        if problem.objects.len() <= most {
            return Some(Self::each(problem));
        }
        if !problem.scenario.demand().is_shared() {
            return None;
        }
        let groups = (most / FEWEST_PER_ORIGIN).max(1);
        let (families, members) =
            families(problem, if problem.views.len() > 1 { usize::MAX } else { groups });
        let most = most.max(2 * families.len());
        let spaced = |step: f64| Vec::from_iter(members.iter().map(|it| knots(problem, it, step)));
        let fits = |knots: &Vec<Vec<usize>>| knots.iter().map(Vec::len).sum::<usize>() <= most;
        let steps = std::iter::successors(Some(0.02), |step| Some(step * 1.1));
        let knots = steps.map(spaced).find(fits)?;
        Some(Self::new(problem, families, &members, &knots))
    }

    /// Each family's `knots` include its first and its last member.
    fn new(
        problem: &Problem<'_>,
        families: Vec<Vec<Option<RouterId>>>,
        members: &[Vec<usize>],
        knots: &[Vec<usize>],
    ) -> Self {
        let mut goods = Vec::new();
        for (family, knots) in knots.iter().enumerate() {
            goods.extend(knots.iter().map(|&object| Good { object, size: 0.0, family }));
        }
        goods.sort_by_key(|good| (problem.view_index(good.object), good.object));
        let (mut lanes, mut lane_of) = (Vec::new(), vec![0; problem.objects.len()]);
        for run in
            goods.chunk_by(|a, b| problem.view_index(a.object) == problem.view_index(b.object))
        {
            (lanes.len()..).zip(run).for_each(|(lane, good)| lane_of[good.object] = lane);
            lanes.extend(run);
            lanes.resize(lanes.len().next_multiple_of(LANES), run[run.len() - 1]);
        }
        let mut mixes = vec![Mix::default(); problem.objects.len()];
        for (members, knots) in members.iter().zip(knots) {
            for &object in members {
                let below = knots.partition_point(|&knot| knot < object);
                let ends = [knots[below.saturating_sub(1)], knots[below]];
                let [high, low] = ends.map(|knot| problem.popularity(knot));
                let above = problem.popularity(object) - low;
                let fraction = if above > 0.0 { above / (high - low) } else { 0.0 };
                let parts = [(lane_of[ends[0]], fraction), (lane_of[ends[1]], 1.0 - fraction)];
                for (lane, fraction) in parts {
                    lanes[lane].size += fraction * f64::from(problem.size(object));
                }
                mixes[object] = parts.map(|(lane, fraction)| (lane as u32, fraction as f32));
            }
        }
        Self { lanes, mixes, families }
    }

    pub fn pages(&self) -> &[[Good; LANES]] {
        self.lanes.as_chunks().0
    }

    /// The lane of an object that has one of its own.
    pub fn lane(&self, object: usize) -> usize {
        self.mixes[object][1].0 as usize
    }

    /// The askers for a good, each with its exact rate and cost to the origin.
    pub fn wants(
        &self,
        problem: &Problem<'_>,
        good: Good,
    ) -> impl Iterator<Item = (usize, f64, f64)> {
        problem.rates(good.object).filter(move |_| good.size > 0.0).map(move |(asker, rate)| {
            let misses = self.families[good.family].iter().map(|&it| problem.miss(asker, it));
            (asker, rate, misses.fold(f64::INFINITY, f64::min))
        })
    }
}

/// At most `most` groups of origins that lie close together, and the objects of each.
fn families(problem: &Problem<'_>, most: usize) -> (Vec<Vec<Option<RouterId>>>, Vec<Vec<usize>>) {
    let (mut families, mut members) = (Vec::<Vec<_>>::new(), Vec::new());
    let mut family_of = BTreeMap::new();
    let apart = |one: Option<RouterId>, other: Option<RouterId>| {
        one.zip(other).map_or(f64::MAX, |(a, b)| problem.scenario.topology().cost(a, b))
    };
    for object in 0..problem.objects.len() {
        let origin = problem.origin(object);
        let family = *family_of.entry(origin).or_insert_with(|| {
            if families.len() < most {
                families.push(vec![origin]);
                members.push(Vec::new());
                return families.len() - 1;
            }
            let distance = |&family: &usize| apart(families[family][0], origin);
            let nearest = (0..most).min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(0);
            families[nearest].push(origin);
            nearest
        });
        members[family].push(object);
    }
    (families, members)
}

/// The first and last of `members`, and others whose popularities lie up to e^`step` apart.
fn knots(problem: &Problem<'_>, members: &[usize], step: f64) -> Vec<usize> {
    let (mut knots, mut rest) = (vec![members[0]], &members[1..]);
    while !rest.is_empty() {
        let least = problem.popularity(knots[knots.len() - 1]) * (-step).exp();
        // Below this, popularities are too small to be worth telling apart.
        let least = if least < problem.rate_unit * 1e-12 { 0.0 } else { least };
        let near = rest.partition_point(|&object| problem.popularity(object) >= least).max(1);
        knots.push(rest[near - 1]);
        rest = &rest[near..];
    }
    knots
}
