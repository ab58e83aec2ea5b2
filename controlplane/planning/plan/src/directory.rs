//! A plan laid over a scenario.

use std::collections::HashMap;
use std::ops::Range;

use cairn_model::{ObjectId, RouterId, Scenario, UnknownRouter};

use crate::Plan;
use crate::reach::Reach;
use crate::routing::Holders;

/// Why a plan does not fit a scenario.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Misfit {
    /// The map lacks one of its routers.
    #[error("{0}")]
    Router(#[from] UnknownRouter),
    /// The catalogue lacks this object.
    #[error("the scenario has no object `{0}`; plan for this scenario")]
    Object(String),
    /// This router is to hold so many chunks, and has room for so many.
    #[error("`{0}` is to hold {1} chunks, and its cache holds {2}; plan for these caches")]
    Room(String, u64, u32),
}

/// Who holds what, and where each router gets each chunk.
#[derive(Debug)]
pub struct Directory {
    scenario: Scenario,
    radius: Option<u32>,
    by_router: Vec<Vec<(ObjectId, u32)>>,
    by_object: HashMap<ObjectId, Holders>,
}

impl Directory {
    /// The scenario's map and costs count, not those that the plan carries.
    pub fn new(scenario: &Scenario, plan: &Plan) -> Result<Self, Misfit> {
        let (topology, catalogue) = (scenario.topology(), scenario.catalogue());
        let mut by_router = vec![Vec::new(); topology.routers().len()];
        let mut copies = HashMap::<_, Vec<_>>::new();
        for name in plan.routers() {
            let router = topology.find(name)?;
            let held: &mut Vec<(ObjectId, u32)> = &mut by_router[router.index()];
            for (object, chunks) in plan.holdings(name) {
                let object = catalogue.find(object).ok_or_else(|| Misfit::Object(object.into()))?;
                let chunks = chunks.min(catalogue.chunks(object));
                held.push((object, chunks));
                copies.entry(object).or_default().push((router, chunks));
            }
            let chunks = held.iter().map(|&(_, chunks)| u64::from(chunks)).sum();
            if chunks > scenario.cache(router).into() {
                return Err(Misfit::Room(name.into(), chunks, scenario.cache(router)));
            }
        }
        let by_object = copies.into_iter().map(|(it, copies)| (it, Holders::new(copies))).collect();
        Ok(Self { scenario: scenario.clone(), radius: plan.details().radius, by_router, by_object })
    }

    /// The objects at `router`, each with its number of chunks.
    pub fn holdings(&self, router: RouterId) -> &[(ObjectId, u32)] {
        &self.by_router[router.index()]
    }

    /// Whether any router holds some of `object`.
    pub fn has(&self, object: ObjectId) -> bool {
        self.by_object.contains_key(&object)
    }

    /// The runs of chunks that `router` takes from a cache, its own included, each with the holder.
    pub fn sources(&self, router: RouterId, object: ObjectId) -> Vec<(Range<u32>, RouterId)> {
        let (scenario, mut runs) = (&self.scenario, Vec::new());
        if let Some(holders) = self.by_object.get(&object) {
            let origin = scenario.catalogue().origin(object);
            let to_origin = scenario.cost_to_origin(router, origin);
            let paths = scenario.topology().paths_from(router);
            let reach = Reach::new(scenario.topology(), self.radius, router, origin);
            holders.nearest(paths, &reach, to_origin, |run, holder| runs.push((run, holder)));
        }
        runs
    }

    /// See [`cairn_model::Topology::coupling_factor`]. Routers that hold nothing are left out.
    pub fn coupling_factor(&self) -> Option<f64> {
        let (topology, demand) = (self.scenario.topology(), self.scenario.demand());
        let holders = topology.routers().filter(|&router| !self.holdings(router).is_empty());
        topology.coupling_factor(holders.map(|router| {
            let held = self.holdings(router).iter().map(|&(it, chunks)| (it, f64::from(chunks)));
            let popularity: f64 =
                held.clone().map(|(it, chunks)| demand.popularity(it) * chunks).sum();
            (router, popularity / held.map(|(_, chunks)| chunks).sum::<f64>())
        }))
    }
}
