//! What is reported of one placement.

use cairn_model::RouterId;
use serde::Serialize;

use super::network::Network;
use crate::Holdings;

/// Over all periods. The four fractions are of the requested chunks, and add up to one.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Figures {
    /// The mean cost of a requested chunk.
    pub mean_cost: f64,
    /// The mean cost of a whole period, which is the paper's eq. 1.
    pub period_cost: f64,
    /// The fraction that did not come from an origin.
    pub byte_hit_rate: f64,
    /// The fraction from the client's own cache.
    pub from_own: f64,
    /// From the hub.
    pub from_hub: f64,
    /// From other boxes.
    pub from_boxes: f64,
    /// From an origin.
    pub from_origin: f64,
}

/// How far the search for the best placement came.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Optimum {
    /// No placement and routing have a lower `mean_cost` over these periods.
    pub bound: f64,
    /// Whether the placement meets the bound.
    pub proven: bool,
    /// The best one found.
    pub placement: Holdings,
}

/// Counts of chunks, and their cost.
#[derive(Clone, Debug, Default)]
pub(super) struct Tally {
    pub cost: f64,
    own: f64,
    hub: f64,
    boxes: f64,
    origin: f64,
}

impl Tally {
    /// No holder stands for the origin. `cost` is that of one chunk.
    pub fn add(
        &mut self,
        network: &Network,
        client: RouterId,
        (holder, cost): (Option<RouterId>, f64),
        chunks: u32,
    ) {
        self.cost += cost * f64::from(chunks);
        *match holder {
            None => &mut self.origin,
            Some(holder) if holder == client => &mut self.own,
            Some(holder) if network.is_box(holder) => &mut self.boxes,
            Some(_) => &mut self.hub,
        } += f64::from(chunks);
    }

    pub fn chunks(&self) -> f64 {
        self.own + self.hub + self.boxes + self.origin
    }

    pub fn figures(&self, periods: usize) -> Figures {
        let chunks = self.chunks();
        Figures {
            mean_cost: self.cost / chunks,
            period_cost: self.cost / periods as f64,
            byte_hit_rate: (chunks - self.origin) / chunks,
            from_own: self.own / chunks,
            from_hub: self.hub / chunks,
            from_boxes: self.boxes / chunks,
            from_origin: self.origin / chunks,
        }
    }
}
