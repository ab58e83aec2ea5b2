//! What the map means to this router's part in the negotiation.

use cairn_exchange::{Map, Wanted};
use cairn_model::RouterId;
use cairn_plan::Assignment;
use cairn_plan::negotiation::{Agreement, Aim, Brief, Want};
use cairn_tables::MAX_DEPTH;
use cairn_wire::NameBuf;

use super::demand::Demand;

/// A router tells of so many objects for each chunk that all caches hold, and so many more.
const TOLD: (u64, u64) = (8, 1024);

pub(super) struct Outlook {
    map: Map,
    pub digest: u64,
    /// Stands for the cost to an origin that no router has announced.
    beyond: f64,
}

impl Outlook {
    pub fn new(map: &Map) -> Self {
        let costs = map.topology().routers().map(|to| map.topology().cost(map.here(), to));
        Self {
            map: map.clone(),
            digest: map.digest(),
            beyond: 2.0 * costs.fold(0.0, f64::max) + 1.0,
        }
    }

    /// `None` unless this is the one spelling of a name that a plan can hold.
    fn cost_to_origin(&self, object: &str) -> Option<f64> {
        let (name, here) = (object.parse::<NameBuf>().ok()?, self.map.here());
        let is_sound = (1..=MAX_DEPTH).contains(&name.as_name().components().count())
            && !name.as_name().is_internal()
            && name.to_string() == object;
        let origin = self.map.origin(name.as_name(), here);
        let cost = origin.map(|(router, cost)| self.map.topology().cost(here, router) + cost);
        is_sound.then_some(cost.unwrap_or(self.beyond))
    }

    fn find(&self, routers: &[String]) -> impl Iterator<Item = Option<RouterId>> {
        routers.iter().map(|router| self.map.topology().find(router).ok())
    }

    /// `None` unless all `routers` are on the map, and this one among them.
    pub fn brief(&self, aim: Aim, routers: &[String], demand: &Demand) -> Option<Brief> {
        let (routers, here) = (self.find(routers).collect::<Option<Vec<_>>>()?, self.map.here());
        let rooms: u64 = routers.iter().map(|&router| u64::from(self.map.cache(router))).sum();
        let wants = demand.told.iter().filter_map(|Wanted { object, requests, chunks }| {
            let cost = self.cost_to_origin(object)?;
            Some(Want {
                object: object.clone(),
                requests: *requests,
                chunks: *chunks.max(&1),
                cost,
            })
        });
        Some(Brief {
            seat: routers.iter().position(|&router| router == here)?,
            costs: aim.costs(self.map.topology(), here, &routers),
            noise: demand.noise,
            room: self.map.cache(here),
            wants: wants.take((TOLD.0 * rooms + TOLD.1) as usize).collect(),
        })
    }

    pub fn assignment(&self, agreement: &Agreement, routers: &[String]) -> Assignment {
        let (map, routers) = (&self.map, Vec::from_iter(self.find(routers)));
        agreement.assignment(map.topology(), map.here(), &routers, |it| self.cost_to_origin(it))
    }
}
