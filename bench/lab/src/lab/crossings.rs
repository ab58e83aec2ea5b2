//! What has crossed the links, by the routers' own counters.

use std::collections::BTreeMap;

use anyhow::Result;
use cairn_admin::Status;
use cairn_model::{RouterId, Scenario, Topology};
use cairn_tables::Counts;

use super::Lab;
use super::config::ORIGIN;

/// Packets in both directions, those that were then lost included.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Crossings {
    /// The content on each link of the map.
    pub links: Vec<Counts>,
    /// The content between routers and their origins.
    pub origins: Counts,
    /// The control traffic on all links.
    pub control: Counts,
    /// The sum of each of the routers' other counters.
    pub counters: BTreeMap<String, u64>,
}

impl Crossings {
    pub(super) fn none(topology: &Topology) -> Self {
        let (origins, control, counters) = Default::default();
        Self { links: vec![Counts::default(); topology.links().len()], origins, control, counters }
    }

    pub(super) fn add(&mut self, scenario: &Scenario, router: RouterId, status: &Status) {
        let topology = scenario.topology();
        for face in status.faces.iter().filter(|face| face.configured) {
            let neighbour = topology.find(&face.name).ok();
            if let Some(link) = neighbour.and_then(|it| topology.link_between(router, it)) {
                self.links[link] = self.links[link] + face.sent.content();
                self.control = self.control + face.sent.control;
            } else if face.name == ORIGIN {
                self.origins = self.origins + face.sent.content() + face.received.content();
            }
        }
        for (name, count) in &status.counters {
            *self.counters.entry(name.clone()).or_default() += count;
        }
    }

    /// What has crossed since `earlier`.
    #[must_use]
    pub fn since(&self, earlier: &Self) -> Self {
        let links = self.links.iter().zip(&earlier.links).map(|(now, &then)| now.since(then));
        let counters = self.counters.iter().map(|(name, count)| {
            (name.clone(), count.saturating_sub(*earlier.counters.get(name).unwrap_or(&0)))
        });
        Self {
            links: links.collect(),
            origins: self.origins.since(earlier.origins),
            control: self.control.since(earlier.control),
            counters: counters.collect(),
        }
    }

    /// The content on all links between routers.
    pub fn between_routers(&self) -> Counts {
        self.links.iter().fold(Counts::default(), |sum, &link| sum + link)
    }
}

impl Lab {
    /// Since the lab started, what killed routers had counted included.
    pub fn crossings(&self) -> Result<Crossings> {
        Ok(self.crossings_of(&self.statuses()?))
    }

    pub(crate) fn crossings_of(&self, statuses: &[(RouterId, Status)]) -> Crossings {
        let mut all = self.retired.clone();
        statuses.iter().for_each(|(router, status)| all.add(self.scenario(), *router, status));
        all
    }
}
