//! The plan as callers see it.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use cairn_model::{ObjectId, RouterId, Scenario};

use crate::figures::Figures;
use crate::plan::{Delivery, Plan};
use crate::problem::Problem;

/// What each router holds, what each link carries, and how good that is.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Coded {
    /// For each router by its index, the coded chunks that it holds of each object, in the
    /// catalogue's order. No count is zero.
    pub holdings: Vec<Vec<(ObjectId, u32)>>,
    /// The links that carry each requested object, in the catalogue's order. Objects that travel
    /// alike may share one list.
    pub loads: Vec<(ObjectId, Arc<[Load]>)>,
    /// The sum over [`Self::loads`] of the link's cost times its chunks.
    pub objective: f64,
    /// No plan has a lower objective, even one that splits chunks.
    pub bound: f64,
    /// The least objective found without coding. It is never below [`Self::objective`].
    pub uncoded_cost: f64,
    /// The least objective among the placements of the paper's Algorithm 2, before any averaging
    /// or improvement. `None` if that did not run, as on a large problem.
    pub subgradient_cost: Option<f64>,
    /// The expected cost of a requested chunk, when each request draws on the nearest holders by
    /// itself and chunks at different routers are independent.
    pub mean_cost: f64,
    /// The fraction of those chunks that do not come from an origin.
    pub byte_hit_rate: f64,
}

/// The chunks of one object that cross one link in one direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Load {
    /// The neighbour that sends them, or `None` for the object's origin.
    pub from: Option<RouterId>,
    /// The router that draws them.
    pub to: RouterId,
    /// At least one, and no more than the object has.
    pub chunks: u32,
}

impl Coded {
    /// Knows nothing yet of the bound or of other plans.
    pub(crate) fn new(scenario: &Scenario, problem: &Problem, plan: &Plan) -> Self {
        let network = &problem.network;
        let routers: Vec<RouterId> = scenario.topology().routers().collect();
        let links = |delivery: &Delivery| {
            let links = delivery.loads.iter().filter(|&&(arc, _)| network.holder(arc).is_none());
            let loads = links.map(|&(arc, chunks)| Load {
                from: routers.get(network.from(arc)).copied(),
                to: routers[network.to(arc)],
                chunks,
            });
            loads.collect::<Arc<[Load]>>()
        };
        let mut holdings = vec![Vec::new(); routers.len()];
        let mut shared = HashMap::new();
        let mut loads = Vec::with_capacity(problem.objects.len());
        for (object, delivery) in problem.objects.iter().zip(&plan.deliveries) {
            for (router, chunks) in delivery.holdings(network) {
                holdings[router].push((object.id, chunks));
            }
            let list = shared.entry(Rc::as_ptr(delivery)).or_insert_with(|| links(delivery));
            loads.push((object.id, Arc::clone(list)));
        }
        holdings.iter_mut().for_each(|held| held.sort_unstable());
        loads.sort_unstable_by_key(|&(object, _)| object);
        let figures = Figures::of(scenario, problem, plan);
        let objective = plan.cost();
        Self {
            holdings,
            loads,
            objective,
            bound: 0.0,
            uncoded_cost: objective,
            subgradient_cost: None,
            mean_cost: figures.mean_cost,
            byte_hit_rate: figures.byte_hit_rate,
        }
    }
}
