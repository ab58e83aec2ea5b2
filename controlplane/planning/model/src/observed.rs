//! A scenario that was measured on a running network, and read from no file.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::catalogue::{Entry, MAX_CHUNKS, MAX_OBJECTS, Objects};
use crate::workload::Workload;
use crate::{Catalogue, Demand, ObjectId, RouterId, Scenario, Topology, check_cost, object_name};

/// One object, as it was seen.
#[derive(Clone, Debug, PartialEq)]
pub struct Observed {
    /// As an NDN URI.
    pub name: String,
    /// Its size.
    pub chunks: u32,
    /// See [`Catalogue::origin`].
    pub origin: Option<RouterId>,
    /// The requests at each router that has any.
    pub requests: Vec<(RouterId, f64)>,
}

impl Scenario {
    /// Leaves out the objects that make no sense or that nobody wants. `None` if that is all.
    pub fn observed(
        topology: Arc<Topology>,
        cache: impl Fn(RouterId) -> u32,
        objects: impl IntoIterator<Item = Observed>,
        origin_cost: f64,
    ) -> Option<Self> {
        let (mut entries, mut rates) = (Vec::new(), BTreeMap::new());
        let mut ids = std::collections::HashMap::new();
        for Observed { name, chunks, origin, mut requests } in objects {
            requests.retain(|it| (1e-12..1e18).contains(&it.1));
            let id = ObjectId(entries.len() as u32);
            let is_sound = object_name(&name) == Ok(&name) && (1..=MAX_CHUNKS).contains(&chunks);
            if is_sound && id.0 < MAX_OBJECTS && !requests.is_empty() && !ids.contains_key(&name) {
                rates.extend(requests.into_iter().map(|(router, rate)| ((id, router), rate)));
                ids.insert(name.clone(), id);
                entries.push(Entry { name, chunks, origin });
            }
        }
        entries.first()?;
        let catalogue =
            Catalogue { objects: Objects::Listed { entries, ids }, within: None, versions: None };
        let demand = Demand::listed(&catalogue, rates);
        let requests = demand.total().ceil() as u64;
        let (demand, law, trace, drift) = (Arc::new(demand.into()), None, None, None);
        Some(Self {
            embedding_config: crate::EmbeddingConfig::default(),
            call: crate::Call::default(),
            path: "the running network".into(),
            seed: 1,
            cache: 0,
            exceptions: topology.routers().map(|router| (router, cache(router))).collect(),
            topology,
            catalogue: catalogue.into(),
            origin_cost: check_cost(origin_cost).ok()?,
            workload: Workload {
                demand,
                law,
                trace,
                counted: Some(requests),
                drift,
                warmup: 0,
                requests,
            },
            radius: None,
            store: Vec::new(),
            simulation: crate::Simulation::default(),
            warnings: Vec::new(),
        })
    }
}
