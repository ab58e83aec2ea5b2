//! A scenario as the paper's problem P.
//!
//! A router's request set (Q_k) has every object that it asks for at all: the paper's threshold
//! of popularity is zero.
//!
//! The objective (eq. 1) is taken from the paper's prose. Origins use none of their router's cache,
//! though eq. 10 would charge it.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use cairn_model::{ObjectId, Scenario};

use crate::Error;
use crate::network::Network;

const MAX_REQUESTS: usize = 200_000_000;
/// Groups times arcs, which is the work of routing each group once.
const MAX_GROUP_ARCS: usize = 20_000_000;
const MAX_COPIES: usize = 5_000_000;
pub(crate) const MAX_LOADS: usize = 2_000_000;

pub(crate) struct Problem {
    pub network: Network,
    pub groups: Vec<Group>,
    /// The requested objects, by group and then by falling popularity.
    pub objects: Vec<Object>,
    /// The sum of the sizes of the request sets.
    pub requests: usize,
}

/// Objects with one origin and the same requesters. Their chunks are interchangeable, both in the
/// linear relaxation and without coding, so a large catalogue with one taste is a few groups.
pub(crate) struct Group {
    pub origin: Option<usize>,
    pub requesters: Vec<usize>,
    pub objects: Range<usize>,
    /// Of all its objects together.
    pub chunks: u64,
}

#[derive(Clone, Copy)]
pub(crate) struct Object {
    pub id: ObjectId,
    /// m_n in the paper.
    pub chunks: u32,
    pub group: usize,
}

impl Problem {
    pub fn new(scenario: &Scenario) -> Result<Self, Error> {
        let (catalogue, demand) = (scenario.catalogue(), scenario.demand());
        let network = Network::new(scenario);
        let most_groups = MAX_GROUP_ARCS / network.arcs();
        let (mut groups, mut objects, mut requests) = (Vec::new(), Vec::new(), 0);
        let mut known = HashMap::new();
        for &id in demand.ranking() {
            let origin = catalogue.origin(id).map(|router| router.index());
            let requesters: Vec<_> = demand.requesters(id).map(|(it, _)| it.index()).collect();
            requests += requesters.len();
            if requests > MAX_REQUESTS {
                return Err(Error::Requests { most: MAX_REQUESTS });
            }
            let group = *known.entry((origin, requesters)).or_insert_with_key(|(_, requesters)| {
                let requesters = requesters.clone();
                groups.push(Group { origin, requesters, objects: 0..0, chunks: 0 });
                groups.len() - 1
            });
            if groups.len() > most_groups {
                return Err(Error::Groups { most: most_groups });
            }
            objects.push(Object { id, chunks: catalogue.chunks(id), group });
        }
        objects.sort_by_key(|object| object.group);
        let mut start = 0;
        for (group, members) in groups.iter_mut().zip(objects.chunk_by(|a, b| a.group == b.group)) {
            group.objects = start..start + members.len();
            group.chunks = members.iter().map(|object| u64::from(object.chunks)).sum();
            start = group.objects.end;
        }
        let problem = Self { network, groups, objects, requests };
        problem.check_plan_size()?;
        Ok(problem)
    }

    /// The chunks of all requested objects.
    pub fn chunks(&self) -> f64 {
        self.groups.iter().map(|group| group.chunks as f64).sum()
    }

    /// The same, counted once for each requester.
    pub fn requested_chunks(&self) -> f64 {
        self.groups.iter().map(|group| group.chunks as f64 * group.requesters.len() as f64).sum()
    }

    /// Whether any object has chunks to combine.
    pub fn can_code(&self) -> bool {
        self.objects.iter().any(|object| object.chunks > 1)
    }

    fn check_plan_size(&self) -> Result<(), Error> {
        let copies = self.network.caches.iter().map(|&it| self.objects.len().min(it as usize));
        if copies.sum::<usize>() > MAX_COPIES {
            return Err(Error::Copies { most: MAX_COPIES });
        }
        // Each size in each group needs loads of its own, about one for each requester.
        let (mut kinds, mut loads) = (HashSet::new(), 0);
        for object in self.objects.iter().filter(|it| kinds.insert((it.group, it.chunks))) {
            loads += self.groups[object.group].requesters.len();
            if loads > MAX_LOADS {
                return Err(Error::Loads { most: MAX_LOADS });
            }
        }
        Ok(())
    }
}
