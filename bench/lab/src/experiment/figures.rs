//! The simulator's figures, from what consumers saw and routers counted.

use std::collections::HashSet;

use anyhow::Result;
use cairn_model::{ObjectId, RouterId, Scenario};
use cairn_plan::Plan;
use cairn_sim::{Figure, Figures, Measured};

use super::Placed;
use crate::lab::{Crossings, Lab, Tally};

/// The stores are not surveyed if that may take more Interests than this.
const MAX_SURVEY: u64 = 2_000_000;
const LOSSES: [&str; 4] = ["drop_link_loss", "drop_link_queue", "drop_link_full", "drop_send"];

/// The chunks of each router that has any.
pub(super) struct Stores(Vec<(RouterId, Vec<(ObjectId, u32)>)>);

impl Stores {
    pub fn survey(lab: &Lab) -> Result<Option<Self>> {
        let (scenario, catalogue) = (lab.scenario(), lab.scenario().catalogue());
        let routers = Vec::from_iter(lab.running().filter(|&it| scenario.cache(it) > 0));
        let chunks: u64 = catalogue.objects().map(|it| u64::from(catalogue.chunks(it))).sum();
        if chunks * routers.len() as u64 > MAX_SURVEY {
            return Ok(None);
        }
        let stores = routers.into_iter().map(|it| Ok((it, lab.stored(it)?)));
        let mut stores = stores.collect::<Result<Vec<_>>>()?;
        stores.retain(|it| !it.1.is_empty());
        Ok(Some(Self(stores)))
    }

    fn coupling_factor(&self, scenario: &Scenario, popularity: &[f64]) -> Option<f64> {
        let of_chunk = |&(object, chunk): &(ObjectId, u32)| {
            popularity[object.index()] * scenario.catalogue().chunk_share(object, chunk)
        };
        scenario.topology().coupling_factor(self.0.iter().map(|(router, chunks)| {
            (*router, chunks.iter().map(of_chunk).sum::<f64>() / chunks.len() as f64)
        }))
    }

    /// What the stores are worth on the true demand, if they hold a plan and nothing else.
    pub fn placed(&self, scenario: &Scenario) -> Placed {
        let held = self.0.iter().flat_map(|(at, held)| held.iter().map(|it| (*at, it.0, it.1 + 1)));
        let plan = Plan::of_placement(scenario, held);
        let (mean_cost, byte_hit_rate) = (plan.mean_cost(), plan.byte_hit_rate());
        Placed { mean_cost, byte_hit_rate, mean_gain: plan.mean_gain_in(scenario) }
    }

    fn overlap(&self) -> f64 {
        let copies = || self.0.iter().flat_map(|it| &it.1);
        1.0 - HashSet::<_>::from_iter(copies()).len() as f64 / copies().count() as f64
    }
}

/// All that is known of the measured requests.
pub(super) struct Evidence<'a> {
    pub scenario: &'a Scenario,
    pub tally: &'a Tally,
    pub crossings: &'a Crossings,
    pub stores: Option<Stores>,
    /// Of each object, at the end.
    pub popularity: Vec<f64>,
    /// Over the whole run, and while measuring.
    pub fill_chunks: [u64; 2],
    /// All that origins sent while measuring.
    pub origin_chunks: u64,
    /// What they sent before, if that counts against the plan.
    pub first_fill: u64,
}

impl Evidence<'_> {
    pub fn measured(&self) -> Measured {
        let Self { scenario, tally, crossings, fill_chunks: [filled, refilled], .. } = *self;
        let (asked, links) = (tally.chunks as f64, crossings.between_routers());
        // Each chunk of a fill and each metadata packet has come from an origin, for one Interest.
        let metadata = scenario.catalogue().versions().map(|_| crossings.origins.data);
        let others = refilled + metadata.unwrap_or(0).saturating_sub(self.origin_chunks);
        let [origin_interests, origin_data] = [crossings.origins.interests, crossings.origins.data]
            .map(|count| count.saturating_sub(others) as f64);
        let bytes = asked * crate::lab::content_bytes(scenario) as f64;
        let loads = Vec::from_iter(crossings.links.iter().map(|it| it.bytes as f64 / bytes));
        let costs = scenario.topology().links().iter().zip(&crossings.links);
        let cost: f64 = costs.map(|(link, it)| link.cost * it.interests as f64).sum();
        let counter = |name: &str| *crossings.counters.get(name).unwrap_or(&0) as f64;
        let carried = links.data as f64 + origin_data;
        let figures = Figures::from_fn(|figure| {
            Some(match figure {
                Figure::ByteHitRate => tally.hit_rate(),
                Figure::FootprintReduction => 1.0 - carried / tally.uncached_hops as f64,
                Figure::MeanHops => (links.interests as f64 + origin_interests) / asked,
                Figure::MeanCost => (cost + scenario.origin_cost() * origin_interests) / asked,
                Figure::LatencyMean => {
                    tally.latency_ms(0.5).and(Some(tally.latency_us.mean() / 1e3))?
                }
                Figure::LatencyMedian => tally.latency_ms(0.5)?,
                Figure::Latency90 => tally.latency_ms(0.9)?,
                Figure::Latency99 => tally.latency_ms(0.99)?,
                Figure::CouplingFactor => {
                    self.stores.as_ref()?.coupling_factor(scenario, &self.popularity)?
                }
                Figure::Overlap => self.stores.as_ref()?.overlap(),
                Figure::MeanLinkLoad => loads.iter().sum::<f64>() / loads.len() as f64,
                Figure::MaxLinkLoad => loads.iter().copied().reduce(f64::max)?,
                Figure::OriginLoad => origin_data / asked,
                Figure::OriginOffload => {
                    1.0 - (self.origin_chunks + self.first_fill) as f64 / asked
                }
                Figure::Overhead => {
                    crossings.control.bytes as f64 / (carried.max(1.0) * bytes / asked)
                }
                Figure::Detours => counter("detours"),
                Figure::DetoursFailed => counter("detours_failed"),
                Figure::FillChunks => filled as f64,
                Figure::Requests => scenario.requests() as f64,
                Figure::Chunks => asked,
                Figure::Failed => tally.failed as f64,
                Figure::Retransmissions => tally.retransmissions as f64,
                Figure::Lost => LOSSES.into_iter().map(counter).sum(),
                Figure::PendingFull => counter("drop_pending_full"),
                // On a live link, digests are not told from other control traffic.
                _ => return None,
            })
        });
        Measured { figures, loads }
    }
}
