//! A placement that may hold any chunks of an object, which a plan cannot express.

use std::collections::BTreeMap;

use cairn_model::{ObjectId, Scenario};
use serde::Serialize;

/// By router and object, the numbers of the chunks that are held.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Holdings(pub BTreeMap<String, BTreeMap<String, Vec<u32>>>);

impl Holdings {
    /// `held` is by item, and within that by router.
    pub(crate) fn new(
        scenario: &Scenario,
        items: impl Iterator<Item = (ObjectId, u32)>,
        held: &[bool],
    ) -> Self {
        let (topology, catalogue) = (scenario.topology(), scenario.catalogue());
        let mut by_router = vec![BTreeMap::<_, Vec<_>>::new(); topology.routers().len()];
        for ((object, chunk), held) in items.zip(held.chunks(by_router.len())) {
            for (objects, _) in by_router.iter_mut().zip(held).filter(|&(_, &held)| held) {
                objects.entry(catalogue.name(object)).or_default().push(chunk);
            }
        }
        Self(topology.routers().map(|it| topology.name(it).to_owned()).zip(by_router).collect())
    }
}
