//! Finds, on any map, the set-top boxes and the hub that LPC and APC are written for.

use cairn_model::{ObjectId, RouterId, Scenario};

use crate::placement::Placement;

pub(super) struct Roles {
    /// Never empty.
    pub boxes: Vec<RouterId>,
    pub hub: Hub,
}

impl Roles {
    /// The routers without demand are the hub. If there are none, the most central router is.
    pub fn assign(scenario: &Scenario) -> Self {
        let (mut boxes, mut hub): (Vec<_>, Vec<_>) =
            scenario.topology().routers().partition(|&router| scenario.demand().is_client(router));
        if hub.is_empty()
            && let Some(centre) = centre(scenario)
        {
            boxes.retain(|&router| router != centre);
            hub.push(centre);
        }
        Self { boxes, hub: Hub::new(scenario, hub) }
    }
}

impl crate::Algorithm {
    /// The routers that LPC and APC take for set-top boxes, in order. The others are the hub.
    pub fn set_top_boxes(scenario: &Scenario) -> Vec<RouterId> {
        Roles::assign(scenario).boxes
    }
}

/// The router on the most paths between others, if any router is on one.
fn centre(scenario: &Scenario) -> Option<RouterId> {
    let betweenness = scenario.topology().betweenness();
    let highest = betweenness.iter().copied().fold(0.0, f64::max);
    // Equals differ in their last digits, and the first by name should win.
    let is_highest = |router: &RouterId| betweenness[router.index()] > highest * (1.0 - 1e-9);
    scenario.topology().routers().find(is_highest)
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
            let weight = if demand.is_uniform() { 1.0 } else { demand.share(client) };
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
