//! Following the measured round-trip time, after Lehman et al., *An Experimental Investigation of
//! Hyperbolic Routing with a Smart Forwarding Plane in NDN* (ASF).
//!
//! Now and then an Interest is also sent to another next hop, and the two race. Each engine
//! measures for itself.

use cairn_tables::{FaceId, Strategy};
use cairn_wire::Nonce;
use rand::Rng;

use crate::containers::{Slot, combine};
use crate::pipeline::Attempt;
use crate::{Context, Engine, Io, Time};

/// When two measurements want one cell, the newer takes it.
const CELLS: usize = 4096;
/// Only this many next hops, the cheapest, are put in order.
const MAX_RANKED: usize = 32;
/// It stands for the route as a whole.
const ANY_FACE: FaceId = FaceId(u32::MAX);

/// What is known of one next hop of one route.
#[derive(Clone, Copy, Debug, Default)]
struct Cell {
    key: u64,
    /// Smoothed, in nanoseconds. Zero if it has never answered.
    round_trip: u64,
    /// Timeouts in a row. A Nack counts as any number of them.
    failures: u32,
    /// For the route: when the next probe is due, and how many there have been.
    next_probe: Time,
    probes: u32,
}

#[derive(Debug)]
pub(crate) struct Measurements(Vec<Cell>);

impl Measurements {
    pub fn new(pending_capacity: usize) -> Self {
        Self(vec![Cell::default(); pending_capacity.min(CELLS)])
    }

    fn cell(&mut self, route: u64, face: FaceId) -> &mut Cell {
        let key = combine(route, face.0);
        let at = (key >> 32) as usize % self.0.len();
        if self.0[at].key != key {
            self.0[at] = Cell { key, ..Cell::default() };
        }
        &mut self.0[at]
    }

    /// Those that answer come first, by speed. Then come the unknown, and last those that fail.
    pub fn order(&mut self, route: u64, max_timeouts: u32, next_hops: &mut [FaceId]) {
        let mut ranks = [((false, 0, 0), ANY_FACE); MAX_RANKED];
        let ranks = &mut ranks[..next_hops.len().min(MAX_RANKED)];
        for (by_cost, (rank, &face)) in ranks.iter_mut().zip(&*next_hops).enumerate() {
            let cell = self.cell(route, face);
            *rank =
                ((cell.failures >= max_timeouts, cell.round_trip.wrapping_sub(1), by_cost), face);
        }
        ranks.sort_unstable();
        next_hops.iter_mut().zip(ranks).for_each(|(hop, rank)| *hop = rank.1);
    }
}

impl Engine {
    /// Follows a new Interest with a probe if one is due. The other next hops take turns.
    pub(crate) fn probe(&mut self, cx: &mut Context<'_, impl Io>, attempt: &Attempt<'_>) {
        let entry = &self.pit.entries[attempt.slot];
        let Some(interval) = entry.strategy.probe_interval() else { return };
        let (route, others) =
            (self.measurements.cell(entry.route, ANY_FACE), self.next_hops.len() - 1);
        if others > 0 && cx.now >= route.next_probe {
            (route.next_probe, route.probes) = (cx.now + interval, route.probes.wrapping_add(1));
            let face = self.next_hops[1 + route.probes as usize % others];
            // Where the two paths meet, the same nonce would look like a loop.
            let probe = Attempt { nonce: Nonce(self.random.next_u32()), ..*attempt };
            self.send_upstream(cx, &probe, face, None);
        }
    }

    /// Learns from Data that has come from `winner`.
    #[inline]
    pub(crate) fn measure_answer(&mut self, slot: Slot, winner: FaceId, now: Time) {
        let entry = &self.pit.entries[slot];
        if !matches!(entry.strategy, Strategy::Adaptive { .. }) {
            return;
        }
        let raced = self.pit.out_records(slot).count() > 1;
        for &(face, out_record) in
            self.pit.out_records(slot).filter(|(_, out_record)| !out_record.detour)
        {
            let (cell, waited) =
                (self.measurements.cell(entry.route, face), now.0 - out_record.sent.0 + 1);
            if face == winner {
                // The winner of a race may not have been measured for a long time.
                let smoothed = cell.round_trip - cell.round_trip / 8 + waited / 8;
                cell.round_trip = if raced || cell.round_trip == 0 { waited } else { smoothed };
                cell.failures = 0;
            } else if cell.round_trip != 0 {
                cell.round_trip = cell.round_trip.max(waited + 1);
            }
        }
    }

    /// Learns from a Nack by `refuser`, or else from a timeout of all that were asked.
    pub(crate) fn measure_failure(&mut self, slot: Slot, refuser: Option<FaceId>) {
        let entry = &self.pit.entries[slot];
        if !matches!(entry.strategy, Strategy::Adaptive { .. }) {
            return;
        }
        for &(face, out_record) in self.pit.out_records(slot) {
            if !out_record.detour && refuser.is_none_or(|refuser| refuser == face) {
                let cell = self.measurements.cell(entry.route, face);
                cell.failures = refuser.map_or(cell.failures.saturating_add(1), |_| u32::MAX);
            }
        }
    }
}
