//! What a request pays when it shares no transmission with another.

use std::rc::Rc;

use cairn_model::{RouterId, Scenario};

use crate::plan::Plan;
use crate::problem::{Object, Problem};

/// Means over requested chunks.
pub(crate) struct Figures {
    pub mean_cost: f64,
    pub byte_hit_rate: f64,
}

impl Figures {
    pub fn of(scenario: &Scenario, problem: &Problem, plan: &Plan) -> Self {
        let (mut cost, mut hits, mut requested) = (0.0, 0.0, 0.0);
        let mut fetches = Vec::new();
        let mut previous = None;
        for (object, delivery) in problem.objects.iter().zip(&plan.deliveries) {
            // Objects share a delivery only if they have the same size, origin and requesters.
            if previous.replace(Rc::as_ptr(delivery)) != Some(Rc::as_ptr(delivery)) {
                let held: Vec<_> = delivery.holdings(&problem.network).collect();
                fetches = fetch(scenario, object, &held);
            }
            for ((_, rate), fetch) in scenario.demand().requesters(object.id).zip(&fetches) {
                cost += rate * fetch.cost;
                hits += rate * f64::from(fetch.hits);
                requested += rate * f64::from(object.chunks);
            }
        }
        Self { mean_cost: cost / requested, byte_hit_rate: hits / requested }
    }
}

/// One request for a whole object.
pub(crate) struct Fetch {
    pub cost: f64,
    hits: u32,
}

/// Each requester draws on the nearest holders first, unless the origin is strictly cheaper.
pub(crate) fn fetch(scenario: &Scenario, object: &Object, held: &[(usize, u32)]) -> Vec<Fetch> {
    let topology = scenario.topology();
    let routers: Vec<RouterId> = topology.routers().collect();
    let origin = scenario.catalogue().origin(object.id);
    let mut offers = Vec::new();
    let one = |(requester, _): (RouterId, f64)| {
        let to_origin = scenario.cost_to_origin(requester, origin);
        // Nothing beyond a whole copy is of use either.
        let mut farthest = to_origin;
        offers.clear();
        for &(holder, has) in held {
            let distance = topology.cost(requester, routers[holder]);
            if distance <= farthest {
                offers.push((distance, has));
                farthest = if has == object.chunks { distance } else { farthest };
            }
        }
        // Each offer has a chunk at least, so the others cannot be reached.
        if offers.len() > object.chunks as usize {
            offers.select_nth_unstable_by(object.chunks as usize, |a, b| a.0.total_cmp(&b.0));
            offers.truncate(object.chunks as usize);
        }
        offers.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (mut cost, mut missing) = (0.0, object.chunks);
        for &(distance, has) in &offers {
            let taken = has.min(missing);
            cost += distance * f64::from(taken);
            missing -= taken;
        }
        Fetch { cost: cost + to_origin * f64::from(missing), hits: object.chunks - missing }
    };
    scenario.demand().requesters(object.id).map(one).collect()
}
