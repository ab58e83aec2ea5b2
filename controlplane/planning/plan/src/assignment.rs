//! One router's part in a plan.

use std::collections::BTreeMap;
use std::ops::Range;

use cairn_model::{RouterId, Topology, UnknownRouter, router_name};

use crate::Plan;
use crate::reach::{Reach, Reaches};
use crate::routing::Holders;

/// What one router pins, and where it looks for the rest.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Assignment {
    /// The objects of which some chunk is best taken from a cache, sorted by name.
    pub objects: Vec<ObjectAssignment>,
    /// Every other reachable router, with the neighbour on the least-cost path to it.
    pub next_hops: Vec<(String, String)>,
}

/// Where one router gets the chunks of one object.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ObjectAssignment {
    /// The object's name, as an NDN URI.
    pub object: String,
    /// Runs of chunks, ascending and disjoint. Chunks in no run come from the origin.
    pub ranges: Vec<(Range<u32>, Source)>,
}

/// The cache that serves a run of chunks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source {
    /// This router pins them.
    Here,
    /// The router with the nearest copy, which is no dearer than the origin.
    Router(String),
}

impl Assignment {
    pub(crate) fn new(topology: &Topology, here: RouterId, objects: Vec<ObjectAssignment>) -> Self {
        let (paths, name) = (topology.paths_from(here), |it| topology.name(it).to_owned());
        let next_hops =
            topology.routers().filter_map(|to| Some((name(to), name(paths.next_hop(to)?))));
        Self { objects, next_hops: next_hops.collect() }
    }
}

impl ObjectAssignment {
    /// `None` if every chunk is best taken from the origin.
    pub(crate) fn nearest(
        topology: &Topology,
        here: RouterId,
        object: &str,
        copies: Vec<(RouterId, u32)>,
        reach: &Reach,
        cost_to_origin: f64,
    ) -> Option<Self> {
        let mut ranges = Vec::new();
        Holders::new(copies).nearest(
            topology.paths_from(here),
            reach,
            cost_to_origin,
            |run, it| {
                let source = if it == here {
                    Source::Here
                } else {
                    Source::Router(topology.name(it).into())
                };
                ranges.push((run, source));
            },
        );
        ranges.reverse();
        (!ranges.is_empty()).then(|| Self { object: object.to_owned(), ranges })
    }
}

impl Plan {
    /// The assignment of the router with this name.
    pub fn assignment(&self, router: &str) -> Result<Assignment, UnknownRouter> {
        let router = &*router_name(router);
        if let Some(topology) = self.topology_of(router) {
            return Ok(self.assignment_on(&topology, topology.find(router)?));
        }
        if !self.routers().any(|name| name == router) {
            return Err(UnknownRouter::new(router, self.routers()));
        }
        let objects = self.holdings(router).map(|(object, chunks)| ObjectAssignment {
            object: object.to_owned(),
            ranges: vec![(0..chunks, Source::Here)],
        });
        Ok(Assignment { objects: objects.collect(), next_hops: Vec::new() })
    }

    fn assignment_on(&self, topology: &Topology, here: RouterId) -> Assignment {
        let paths = topology.paths_from(here);
        let mut copies = BTreeMap::<&str, Vec<_>>::new();
        for holder in topology.routers() {
            for (object, chunks) in self.holdings(topology.name(holder)) {
                copies.entry(object).or_default().push((holder, chunks));
            }
        }
        let mut reaches = Reaches::new(topology, self.details().radius, here);
        let objects = copies.into_iter().filter_map(|(object, copies)| {
            let origin = self.origin(object).map(|origin| topology.find(origin).ok());
            let to_its_router =
                origin.map_or(0.0, |origin| origin.map_or(f64::INFINITY, |it| paths.cost(it)));
            let (reach, cost) = (reaches.to(origin.flatten()), self.origin_cost() + to_its_router);
            ObjectAssignment::nearest(topology, here, object, copies, reach, cost)
        });
        Assignment::new(topology, here, objects.collect())
    }
}
