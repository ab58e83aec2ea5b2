//! What one run is given. Every part of the run reads it, and none changes it.

use std::collections::HashSet;

use cairn_coding::{Circuits, CodedAssignment, Coefficients};
use cairn_engine::{Caching, EngineConfig};
use cairn_model::{ObjectId, RouterId, Scenario};
use cairn_plan::{Assignment, Directory, Plan};
use cairn_tables::Tables;
use cairn_wire::NameBuf;

use crate::fabric::Fabric;
use crate::packets::object_name;

/// All that settles a run's result.
pub(crate) struct Job<'a> {
    pub scenario: &'a Scenario,
    pub fabric: &'a Fabric,
    /// Each router's, while nothing has failed.
    pub routes: &'a [Tables],
    pub caching: Caching,
    pub plan: Option<&'a Directory>,
    pub coding: Option<&'a Coding>,
    pub seed: u64,
    /// The chunks of the whole catalogue. There is no end to them if files change.
    pub chunks: u64,
}

impl Job<'_> {
    pub fn codes(&self, object: ObjectId) -> bool {
        self.coding.is_some_and(|coding| coding.objects.contains(&object))
    }

    /// The number of each object's first chunk, of fewer than 2³² in all. It is empty if that is the
    /// object's own number.
    pub fn first_chunks(&self) -> Vec<u32> {
        let catalogue = self.scenario.catalogue();
        if self.chunks == catalogue.objects().len() as u64 {
            return Vec::new();
        }
        let first =
            |next: &mut u32, it| Some(std::mem::replace(next, *next + catalogue.chunks(it)));
        catalogue.objects().scan(0, first).collect()
    }

    /// A cache larger than the catalogue would only take memory.
    pub fn capacity(&self, router: RouterId) -> usize {
        u64::from(self.scenario.cache(router))
            .min(self.chunks)
            .min(EngineConfig::MAX_CAPACITY as u64) as usize
    }
}

/// The coded objects of a plan, under the simulator's names.
#[derive(Debug)]
pub(crate) struct Coding {
    pub objects: HashSet<ObjectId>,
    /// For each router: its part, and the combinations that it holds, without their segment.
    pub assignments: Vec<(CodedAssignment, Vec<NameBuf>)>,
}

impl Coding {
    /// `None` if the plan codes nothing.
    pub fn new(scenario: &Scenario, plan: &Plan, coefficients: Coefficients) -> Option<Self> {
        let (topology, catalogue) = (scenario.topology(), scenario.catalogue());
        let mut circuits = Circuits::new(plan, coefficients)?;
        let objects = circuits.objects().filter_map(|uri| catalogue.find(uri)).collect();
        circuits.rename(|uri| catalogue.find(uri).map(|it| object_name(catalogue.origin(it), it)));
        let assignment = |router| {
            let mut held = Assignment::default();
            let assignment = circuits.assignment(topology.name(router), &mut held);
            (assignment, held.objects.iter().filter_map(|it| it.object.parse().ok()).collect())
        };
        Some(Self { objects, assignments: topology.routers().map(assignment).collect() })
    }
}
