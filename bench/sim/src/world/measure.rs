//! From the counts at the end of a run to its figures.

use super::consumers::Score;
use super::routers::Routers;
use super::wires::{Carried, Wires};
use crate::fabric::{Channel, NS_PER_MS};
use crate::job::Job;
use crate::packets::Chunk;
use crate::{Figure, Figures};

/// What one run came to.
#[derive(Clone, Debug)]
pub struct Measured {
    /// Its figures.
    pub figures: Figures,
    /// For each link, its bytes in both directions over the requested bytes.
    pub loads: Vec<f64>,
}

/// `popularity` is that of each object at the end of the run.
pub(crate) fn measure(
    job: &Job<'_>,
    wires: &Wires<'_>,
    routers: &mut Routers<'_>,
    score: &Score,
    popularity: &dyn Fn() -> Vec<f64>,
) -> Measured {
    let channels = || job.fabric.channels.iter().zip(&wires.carried);
    let sum =
        |part: fn(&Channel, &Carried) -> f64| channels().map(|(a, b)| part(a, b)).sum::<f64>();
    let (asked, chunk_bytes) =
        (score.asked as f64, f64::from(job.scenario.simulation().chunk_bytes));
    let mut loads = vec![0.0; job.scenario.topology().links().len()];
    for (link, bytes) in channels().filter_map(|(channel, it)| Some((channel.link?, it.bytes))) {
        loads[link] += bytes as f64 / (asked.max(1.0) * chunk_bytes);
    }
    let (crossings, totals) = (sum(|_, it| it.chunks as f64), wires.totals);
    let ([detours, detours_failed, pending_full], latency) = (routers.counts(), &score.latency_us);
    let from_origins = sum(|channel, it| channel.link.map_or(it.chunks as f64, |_| 0.0));
    let within = |fraction| {
        let microseconds = latency.median_equivalent(latency.value_at_quantile(fraction));
        (!latency.is_empty()).then_some(microseconds as f64 / 1000.0)
    };
    let figures = Figures::from_fn(|figure| {
        Some(match figure {
            // A decoded chunk has no one source.
            Figure::ByteHitRate if job.coding.is_some() => {
                (asked - score.failed as f64 - from_origins).max(0.0) / asked
            }
            Figure::RequestHitRate if job.coding.is_some() => return None,
            Figure::RequestHitRate => {
                1.0 - score.missed_requests as f64 / job.scenario.requests() as f64
            }
            Figure::ByteHitRate => score.hits as f64 / asked,
            Figure::FootprintReduction => 1.0 - crossings / score.uncached_hops as f64,
            Figure::MeanHops => sum(|_, it| it.interests as f64) / asked,
            Figure::MeanCost => sum(|channel, it| channel.cost * it.interests as f64) / asked,
            Figure::LatencyMean => score.total_latency_ns / NS_PER_MS / latency.len() as f64,
            Figure::LatencyMedian => within(0.5)?,
            Figure::Latency90 => within(0.9)?,
            Figure::Latency99 => within(0.99)?,
            Figure::CouplingFactor => {
                let mut holders =
                    job.scenario.topology().routers().filter(|&it| job.capacity(it) > 0);
                holders.nth(1).and_then(|_| coupling_factor(job, routers, &popularity()))?
            }
            Figure::Overlap => overlap(job, routers),
            Figure::MeanLinkLoad => loads.iter().sum::<f64>() / loads.len() as f64,
            Figure::MaxLinkLoad => loads.iter().copied().reduce(f64::max)?,
            Figure::OriginLoad => from_origins / asked,
            Figure::OriginOffload => 1.0 - (from_origins + totals.refilled as f64) / asked,
            Figure::Overhead => {
                (totals.digest_bytes + totals.refused_bytes) as f64
                    / (crossings.max(1.0) * chunk_bytes)
            }
            Figure::DigestPackets => totals.digest_packets as f64,
            Figure::DigestBytes => totals.digest_bytes as f64,
            Figure::Detours => detours as f64,
            Figure::DetoursFailed => detours_failed as f64,
            Figure::FillChunks => wires.filled as f64,
            Figure::Requests => job.scenario.requests() as f64,
            Figure::Chunks => asked,
            Figure::Failed => score.failed as f64,
            Figure::Retransmissions => score.retransmissions as f64,
            Figure::Lost => totals.lost as f64,
            Figure::PendingFull => pending_full as f64,
        })
    });
    Measured { figures, loads }
}

fn coupling_factor(job: &Job<'_>, routers: &Routers<'_>, popularity: &[f64]) -> Option<f64> {
    let (topology, catalogue) = (job.scenario.topology(), job.scenario.catalogue());
    let of_chunk = |chunk: Chunk| {
        let object = catalogue.object(chunk.object as usize)?;
        Some(popularity[object.index()] * catalogue.chunk_share(object, chunk.index))
    };
    topology.coupling_factor(topology.routers().filter_map(|router| {
        let held = routers.stored(router).count();
        (held > 0).then(|| {
            (router, routers.stored(router).filter_map(of_chunk).sum::<f64>() / held as f64)
        })
    }))
}

fn overlap(job: &Job<'_>, routers: &Routers<'_>) -> f64 {
    let mut chunks =
        Vec::from_iter(job.scenario.topology().routers().flat_map(|it| routers.stored(it)));
    let copies = chunks.len();
    chunks.sort_unstable();
    chunks.dedup();
    1.0 - chunks.len() as f64 / copies as f64
}
