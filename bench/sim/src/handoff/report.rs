//! What the two ends of a call have heard, as figures. `docs/study/greedy.md` defines each.

use std::time::Duration;

use cairn_model::{Call, Itinerary, Mobility, Scenario};
use serde::Serialize;

use super::Phone;
use super::stream::{Stream, milliseconds};

/// What one end has made of the moves at one moment.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
#[expect(missing_docs, reason = "they are the fields of `cairn study handoff --json`")]
pub struct Handoff {
    pub seed: u64,
    pub number: usize,
    pub at_s: f64,
    pub moved: &'static str,
    pub listener: &'static str,
    pub routers: [String; 2],
    pub delay_ms: Option<f64>,
    pub fewest_hops: u32,
    pub hops: Option<u32>,
    pub round_trip_ms: Option<f64>,
}

/// One scheme, over one or more calls.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
#[expect(missing_docs, reason = "they are the fields of `cairn study handoff --json`")]
pub struct Summary {
    pub mobility: Mobility,
    pub delay_ms: Option<f64>,
    pub min_delay_ms: Option<f64>,
    pub max_delay_ms: Option<f64>,
    pub broken: usize,
    pub stretch: Option<f64>,
    pub stretch_by_handoff: Vec<Option<f64>>,
    pub round_trip_ms: Option<f64>,
    pub packets: u64,
    pub lost: u64,
    pub retransmissions: u64,
    pub handoffs: Vec<Handoff>,
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0_u32), |(sum, count), value| (sum + value, count + 1));
    (count > 0).then(|| sum / f64::from(count))
}

fn in_ms(span: Duration) -> f64 {
    span.as_nanos() as f64 / 1e6
}

impl Stream {
    /// How many packets are wanted by this time.
    fn wanted_by(&self, time: Duration) -> usize {
        let (mut low, mut high) = (0, self.heard.len());
        while low < high {
            let middle = low.midpoint(high);
            if self.slot(middle as u64) <= time { low = middle + 1 } else { high = middle }
        }
        low
    }
}

impl Summary {
    /// Of one call that has ended.
    pub fn new(
        mobility: Mobility,
        (scenario, itinerary, seed): (&Scenario, &Itinerary, u64),
        phones: &[Phone; 2],
    ) -> Self {
        let (topology, gap) = (scenario.topology(), milliseconds(scenario.call().gap_ms));
        let streams = || phones.iter().filter_map(|phone| phone.stream.as_ref());
        let moments = Vec::from_iter(itinerary.moves.chunk_by(|a, b| a.at_s == b.at_s));
        let start =
            |number: usize| moments.get(number).map(|it| Duration::from_secs_f64(it[0].at_s));
        let (mut places, mut handoffs) = (itinerary.ends, Vec::new());
        for (number, moves) in moments.iter().enumerate() {
            moves.iter().for_each(|it| places[it.end] = it.to);
            let (began, next) = (start(number).unwrap_or_default(), start(number + 1));
            let fewest_hops = topology.fewest_hops(places[0])[places[1].index()];
            for (listener, stream) in Call::ENDS.into_iter().zip(streams()) {
                let earlier = number.checked_sub(1).and_then(start);
                let (first, after) =
                    (earlier.map_or(0, |it| stream.wanted_by(it + gap)), stream.wanted_by(began));
                // If no packet is due in the gap, the next one stands in, as if due at its end.
                let end = stream.wanted_by(began + gap).max(after + 1).min(stream.heard.len());
                let caught_up = (first.min(after)..end).try_fold(began + gap, |last, at| {
                    let ahead = stream.slot(at as u64).saturating_sub(began + gap);
                    Some(last.max(stream.heard[at]?.at.saturating_sub(ahead)))
                });
                // The last packet that no handoff has touched.
                let calm = (end..next.map_or(stream.heard.len(), |it| stream.wanted_by(it))).rev();
                let sample =
                    calm.filter_map(|at| Some((at, stream.heard[at]?))).find(|(at, heard)| {
                        next.is_none_or(|next| heard.at < next)
                            && Some(stream.slot(*at as u64)) >= caught_up
                    });
                handoffs.push(Handoff {
                    seed,
                    number: number + 1,
                    at_s: moves[0].at_s,
                    moved: if let [only] = moves { Call::ENDS[only.end] } else { "both" },
                    listener,
                    routers: places.map(|it| topology.name(it).into()),
                    delay_ms: caught_up.map(|time| in_ms(time - began)),
                    fewest_hops,
                    hops: sample.and_then(|it| it.1.hops),
                    round_trip_ms: sample
                        .map(|(at, heard)| in_ms(heard.at - stream.slot(at as u64))),
                });
            }
        }
        let counts = streams().map(|it| {
            [
                it.heard.len() as u64,
                it.heard.iter().filter(|it| it.is_none()).count() as u64,
                it.retransmissions,
            ]
        });
        Self::of(mobility, counts, handoffs)
    }

    pub(super) fn of_all(mobility: Mobility, runs: Vec<Self>) -> Self {
        let handoffs = runs.iter().flat_map(|run| run.handoffs.clone()).collect();
        Self::of(
            mobility,
            runs.iter().map(|it| [it.packets, it.lost, it.retransmissions]),
            handoffs,
        )
    }

    fn of(
        mobility: Mobility,
        counts: impl Iterator<Item = [u64; 3]>,
        handoffs: Vec<Handoff>,
    ) -> Self {
        let [packets, lost, retransmissions] =
            counts.fold([0; 3], |sum, it| [0, 1, 2].map(|at| sum[at] + it[at]));
        let delays = || handoffs.iter().filter_map(|it| it.delay_ms);
        let stretch = |it: &Handoff| {
            Some(f64::from(it.hops?) / f64::from(it.fewest_hops)).filter(|it| it.is_finite())
        };
        let mut by_handoff =
            vec![Vec::new(); handoffs.iter().map(|it| it.number).max().unwrap_or(0)];
        handoffs.iter().for_each(|it| by_handoff[it.number - 1].extend(stretch(it)));
        Self {
            mobility,
            delay_ms: mean(delays()),
            min_delay_ms: delays().reduce(f64::min),
            max_delay_ms: delays().reduce(f64::max),
            broken: handoffs.len() - delays().count(),
            stretch: mean(handoffs.iter().filter_map(stretch)),
            stretch_by_handoff: by_handoff.into_iter().map(|all| mean(all.into_iter())).collect(),
            round_trip_ms: mean(handoffs.iter().filter_map(|it| it.round_trip_ms)),
            packets,
            lost,
            retransmissions,
            handoffs,
        }
    }
}
