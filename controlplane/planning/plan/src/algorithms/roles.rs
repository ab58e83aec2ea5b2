//! Finds, on any map, the set-top boxes and the hub that LPC and APC are written for.

use cairn_model::{Algorithm, ObjectId, RouterId, Scenario};

use crate::placement::Placement;

pub(super) struct Roles {
    /// Never empty.
    pub boxes: Vec<RouterId>,
    pub hub: Hub,
}

impl Roles {
    pub fn assign(scenario: &Scenario) -> Self {
        let boxes = Algorithm::set_top_boxes(scenario);
        let hub = scenario.topology().routers().filter(|it| boxes.binary_search(it).is_err());
        Self { hub: Hub::new(scenario, hub.collect()), boxes }
    }
}

/// Several routers that act as one cache.
pub(super) struct Hub {
    /// The members that have room, nearest to the demand first.
    open: Vec<RouterId>,
}

impl Hub {
    pub fn new(scenario: &Scenario, mut members: Vec<RouterId>) -> Self {
        let (topology, demand) = (scenario.topology(), scenario.demand());
        members.retain(|&member| scenario.cache(member) > 0);
        let mut remoteness = vec![0.0; topology.routers().len()];
        for &client in demand.clients() {
            let weight = if demand.is_uniform() { 1.0 } else { demand.fraction(client) };
            for &member in &members {
                remoteness[member.index()] += weight * topology.cost(client, member);
            }
        }
        members.sort_by(|a, b| remoteness[a.index()].total_cmp(&remoteness[b.index()]));
        Self { open: members }
    }

    pub fn is_full(&self) -> bool {
        self.open.is_empty()
    }

    /// Gives an object of `chunks` to the nearest member that can take all of it, or else to the
    /// one with the most room, provided that it would hold more than `beyond` chunks. Every copy
    /// starts at chunk 0, so members cannot split an object. Returns whether the copy is whole.
    pub fn store(
        &mut self,
        placement: &mut Placement<'_>,
        object: ObjectId,
        chunks: u32,
        beyond: u32,
    ) -> bool {
        let room = |at: &usize| placement.room(self.open[*at]);
        let members = 0..self.open.len();
        let chosen = members
            .clone()
            .find(|at| room(at) >= chunks)
            .or_else(|| members.rev().max_by_key(room));
        let Some(at) = chosen.filter(|at| room(at).min(chunks) > beyond) else {
            return false;
        };
        let whole = placement.store(self.open[at], object);
        if placement.room(self.open[at]) == 0 {
            self.open.remove(at);
        }
        whole
    }
}
