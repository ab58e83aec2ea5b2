//! The plan, whose JSON form is what `cairn plan --json` prints and `cairn install` takes.

mod fields;
mod read;

use std::collections::BTreeMap;

use cairn_model::{ObjectId, RouterId, Scenario, Topology, TopologyBuilder};
use serde::{Deserialize, Serialize, Serializer};

use self::fields::{Chunks, Cost, Fields, LinkFields, ObjectName, RouterName, UniqueMap, Version};
use crate::algorithms::Outcome;
use crate::evaluate::{Figures, evaluate};
use crate::placement::Placement;
use crate::{Algorithm, Details};

/// What each router holds, with enough of the map for any router to find the nearest copies.
///
/// A plan written by hand needs only `placement`, so its figures are optional.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Fields")]
pub struct Plan {
    fields: Fields,
    /// The checked form of `fields.links`.
    map: TopologyBuilder,
}

impl Serialize for Plan {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.fields.serialize(serializer)
    }
}

impl PartialEq for Plan {
    fn eq(&self, other: &Self) -> bool {
        self.fields == other.fields
    }
}

impl Plan {
    pub(crate) fn new(
        scenario: &Scenario,
        algorithm: Algorithm,
        outcome: Outcome<'_>,
        figures: Figures,
    ) -> Self {
        let Outcome { placement, objective, bound, details, .. } = outcome;
        let mut plan = Self::unjudged(scenario, &placement, figures);
        plan.fields.algorithm = Some(algorithm.to_string());
        plan.fields.objective = objective.or(Some(figures.mean_cost));
        plan.fields.bound = Some(bound);
        plan.fields.details = details;
        plan
    }

    /// The plan in which routers hold the first chunks of objects, with its cost and hit rate.
    /// Holdings are taken in order, and cut short where a cache or an object ends.
    pub fn of_placement(
        scenario: &Scenario,
        holdings: impl IntoIterator<Item = (RouterId, ObjectId, u32)>,
    ) -> Self {
        let mut placement = Placement::empty(scenario);
        for (router, object, chunks) in holdings {
            placement.store_up_to(router, object, chunks);
        }
        Self::unjudged(scenario, &placement, evaluate(scenario, &placement, None))
    }

    /// With no algorithm, objective or bound.
    fn unjudged(scenario: &Scenario, placement: &Placement<'_>, figures: Figures) -> Self {
        let (topology, catalogue) = (scenario.topology(), scenario.catalogue());
        let name = |router| RouterName(topology.name(router).to_owned());
        let (mut holdings, mut origins) = (BTreeMap::new(), BTreeMap::new());
        for router in topology.routers() {
            let held = placement.at(router).map(|(object, chunks)| {
                if let Some(origin) = catalogue.origin(object) {
                    origins.insert(object, origin);
                }
                (ObjectName(catalogue.name(object)), Chunks(chunks))
            });
            holdings.insert(name(router), UniqueMap(held.collect()));
        }
        let origins = origins
            .into_iter()
            .map(|(object, origin)| (ObjectName(catalogue.name(object)), name(origin)));
        let links = topology.links().iter().map(|link| LinkFields {
            source: name(link.source),
            target: name(link.target),
            cost: Cost(link.cost),
        });
        Self::try_from(Fields {
            version: Version::default(),
            algorithm: None,
            objective: None,
            bound: None,
            mean_cost: Some(figures.mean_cost),
            byte_hit_rate: Some(figures.byte_hit_rate),
            details: Details::default(),
            placement: UniqueMap(holdings),
            links: links.collect(),
            origin_cost: Some(Cost(scenario.origin_cost())),
            origins: UniqueMap(origins.collect()),
        })
        .expect("a scenario passes the same checks as a plan")
    }

    /// The name of the algorithm that made the plan, which may be one that this build lacks.
    pub fn algorithm(&self) -> Option<&str> {
        self.fields.algorithm.as_deref()
    }

    /// The figure that the algorithm is judged by.
    pub fn objective(&self) -> Option<f64> {
        self.fields.objective
    }

    /// A proven limit on the best objective that any placement has.
    pub fn bound(&self) -> Option<f64> {
        self.fields.bound
    }

    /// The mean, over requested chunks, of the cost to the nearest copy or the origin.
    pub fn mean_cost(&self) -> Option<f64> {
        self.fields.mean_cost
    }

    /// The fraction of requested chunks that do not come from an origin.
    pub fn byte_hit_rate(&self) -> Option<f64> {
        self.fields.byte_hit_rate
    }

    /// How far the objective may be from the best, as a fraction of the bound. For `fin`, it is how
    /// far the geometric mean of the gains may fall short.
    pub fn gap(&self) -> Option<f64> {
        let (objective, bound) = (self.objective()?, self.bound()?);
        let gap = match &self.details().gains {
            _ if (objective - bound).abs() <= 1e-12 * objective.abs() => 0.0,
            Some(gains) => {
                let gainers = gains.values().filter(|&&gain| gain > 0.0).count();
                1.0 - ((objective - bound) / gainers as f64).exp()
            }
            None => objective / bound - 1.0,
        };
        gap.is_finite().then_some(gap)
    }

    /// What the algorithm reports besides.
    pub fn details(&self) -> &Details {
        &self.fields.details
    }

    /// The names of the routers, including those that hold nothing.
    pub fn routers(&self) -> impl Iterator<Item = &str> {
        self.fields.placement.0.keys().map(|name| name.0.as_str())
    }

    /// The objects at `router`, each with its number of chunks. An unknown router has none.
    pub fn holdings(&self, router: &str) -> impl Iterator<Item = (&str, u32)> + use<'_> {
        let held = self.fields.placement.0.get(router).into_iter().flat_map(|held| &held.0);
        held.map(|(object, chunks)| (object.0.as_str(), chunks.0)).filter(|&(_, chunks)| chunks > 0)
    }

    /// Zero only stands in where there are no links, and then no copy competes with the origin.
    pub(crate) fn origin_cost(&self) -> f64 {
        self.fields.origin_cost.map_or(0.0, |cost| cost.0)
    }

    /// The router behind which the origin of a held object sits, unless all reach it directly.
    pub fn origin(&self, object: &str) -> Option<&str> {
        self.fields.origins.0.get(object).map(|name| name.0.as_str())
    }

    /// The part of the plan's map that `router` can reach. `None` if no link leads to it.
    pub fn topology_of(&self, router: &str) -> Option<Topology> {
        self.map.component_of(router)
    }
}
