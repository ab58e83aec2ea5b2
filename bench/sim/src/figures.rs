//! What is reported of a run, and of several together.
//!
//! With a coded plan, the hit rate is the requested bytes less those that origins sent, and
//! `coupling_factor` and `overlap` leave combinations out.

use std::ops::{Index, RangeInclusive};

use serde::{Serialize, Serializer};

macro_rules! figures {
    ($($variant:ident $name:literal $meaning:literal,)*) => {
        /// One number that describes a run. All but `fill_chunks` leave out the warm-up.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Figure {
            $(#[doc = $meaning] $variant,)*
        }

        impl Figure {
            /// Every figure.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// What JSON and CSV call it.
            pub fn name(self) -> &'static str {
                [$($name,)*][self as usize]
            }

            /// One sentence.
            pub fn meaning(self) -> &'static str {
                [$($meaning,)*][self as usize]
            }
        }
    };
}

figures! {
    ByteHitRate "byte_hit_rate" "The fraction of the requested bytes that came from a cache.",
    FootprintReduction "footprint_reduction" "The fraction of bytes times links, without caches, that was saved.",
    MeanHops "mean_hops" "The links that a chunk's Interest crossed, detours included.",
    MeanCost "mean_cost" "The cost of those links.",
    LatencyMean "latency_mean_ms" "The mean time from asking for a chunk to having it.",
    LatencyMedian "latency_p50_ms" "Half of the answered chunks came within this time.",
    Latency90 "latency_p90_ms" "Nine in ten answered chunks came within this time.",
    Latency99 "latency_p99_ms" "99 in 100 answered chunks came within this time.",
    CouplingFactor "coupling_factor" "Near 1, popular content sits in the core. Near -1, at the edge.",
    Overlap "overlap" "The fraction of the stored chunks that repeat another router's.",
    MeanLinkLoad "mean_link_load" "The bytes on a link between routers, over the requested bytes.",
    MaxLinkLoad "max_link_load" "The bytes on the busiest link, over the requested bytes.",
    OriginLoad "origin_load" "The bytes that origins sent, over the requested bytes.",
    Overhead "cooperation_overhead" "The bytes of digests and refused Interests, over those of chunks on links.",
    DigestPackets "digest_packets" "The pages of digests that crossed a link.",
    DigestBytes "digest_bytes" "Their bytes.",
    Detours "detours" "The Interests that were sent towards a copy off their path.",
    DetoursFailed "detours_failed" "Those of them that found none.",
    FillChunks "fill_chunks" "The chunks that routers fetched to hold their assignments.",
    Requests "requests" "The measured requests.",
    Chunks "chunks" "The chunks that they asked for.",
    Failed "failed" "The chunks that never came.",
    Retransmissions "retransmissions" "The Interests that consumers sent again.",
    Lost "lost" "The packets that a link or its queue lost.",
    PendingFull "drop_pending_full" "The Interests that a PIT had no room for.",
    OriginOffload "origin_offload" "The fraction of the requested chunks that origins were spared, less those that they sent to fill stores.",
    RequestHitRate "request_hit_rate" "The fraction of the requests whose chunks all came from caches.",
}

/// The figures that are counts.
const COUNTS: RangeInclusive<usize> = Figure::DigestPackets as usize..=Figure::PendingFull as usize;

/// A value for each figure that is defined.
#[derive(Clone, Debug, PartialEq)]
pub struct Figures([Option<f64>; Figure::ALL.len()]);

impl Figures {
    /// A value that is not finite is not defined.
    pub fn from_fn(mut value: impl FnMut(Figure) -> Option<f64>) -> Self {
        Self(std::array::from_fn(|at| value(Figure::ALL[at]).filter(|it| it.is_finite())))
    }

    /// The means, and half the widths of their 95% confidence intervals by Student's t.
    pub(crate) fn summary<'a>(runs: impl Iterator<Item = &'a Self> + Clone) -> [Self; 2] {
        let values = |figure| runs.clone().filter_map(move |run| run[figure]);
        let mean = Self::from_fn(|it| Some(values(it).sum::<f64>() / values(it).count() as f64));
        let margin = Self::from_fn(|figure| {
            let (count, mean) = (values(figure).count(), mean[figure]?);
            let squares: f64 = values(figure).map(|value| (value - mean).powi(2)).sum();
            Some(student(count - 1)? * (squares / (count * (count - 1)) as f64).sqrt())
        });
        [mean, margin]
    }
}

/// The 97.5th percentile of Student's t. Beyond the table, Fisher's series is good to 0.001.
fn student(freedom: usize) -> Option<f64> {
    const TABLE: [f64; 6] = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447];
    let series = [1.579, 2.556, 2.823, 2.372, 1.96]
        .iter()
        .fold(0.0, |sum, term| sum / freedom as f64 + term);
    Some(*TABLE.get(freedom.checked_sub(1)?).unwrap_or(&series))
}

impl Index<Figure> for Figures {
    type Output = Option<f64>;

    fn index(&self, figure: Figure) -> &Option<f64> {
        &self.0[figure as usize]
    }
}

impl Serialize for Figures {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let value = |figure| match self[figure] {
            Some(count) if COUNTS.contains(&(figure as usize)) && count.fract() == 0.0 => {
                serde_json::json!(count as u64)
            }
            value => serde_json::json!(value),
        };
        out.collect_map(Figure::ALL.iter().map(|&figure| (figure.name(), value(figure))))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn student_agrees_with_the_printed_table() {
        for (freedom, printed) in [(7, 2.365), (10, 2.228), (30, 2.042), (120, 1.980)] {
            assert!((super::student(freedom).unwrap() - printed).abs() < 0.001);
        }
    }
}
