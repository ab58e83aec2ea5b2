//! Following the measured round-trip time, after Lehman et al., *An Experimental Investigation of
//! Hyperbolic Routing with a Smart Forwarding Plane in NDN* (ASF).
//!
//! Now and then an Interest is also sent to another next hop, and the two race. Each engine
//! measures for itself.

use std::time::Duration;

use cairn_tables::{FaceId, Prefixes};

use super::{Forwarding, OutRecords, Parameter, Pending, Random, Registration, Suppression};
use crate::Time;
use crate::containers::combine;

pub(super) const STRATEGY: Registration = Registration {
    version: 5,
    parameters: &[
        // In milliseconds: how often another next hop is tried beside the best.
        Parameter { name: "probing-interval", default: 1000, range: 1000..=LONGEST_MS },
        // After this many timeouts in a row, a next hop is passed over.
        Parameter { name: "max-timeouts", default: 3, range: 0..=u64::MAX },
        // In milliseconds: a next hop that is not asked for so long is forgotten.
        Parameter { name: "measurements-lifetime", default: 0, range: 1..=LONGEST_MS },
    ],
    check: |[probing, _, lifetime]| {
        let is_longer = lifetime.unwrap_or(LIFETIME_MS) > probing.unwrap_or(NFD_PROBING_MS);
        is_longer.then_some(()).ok_or(
            "measurements-lifetime (300000 unless given) must be above probing-interval \
             (60000 unless given)",
        )
    },
    suppression: Suppression::PerUpstream,
    ..Registration::new("asf", |config| {
        Box::new(Asf(vec![Cell::default(); config.pending_capacity.min(CELLS)]))
    })
};

const LONGEST_MS: u64 = i64::MAX as u64;
/// What a `measurements-lifetime` of zero stands for.
const LIFETIME_MS: u64 = 300_000;
/// NFD's default, which decides what lifetimes it accepts.
const NFD_PROBING_MS: u64 = 60_000;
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
    /// When the last Interest that it was asked came to an end.
    updated: Time,
    /// For the route: when the next probe is due, and how many there have been.
    next_probe: Time,
    probes: u32,
}

#[derive(Debug)]
struct Asf(Vec<Cell>);

impl Asf {
    fn cell(&mut self, route: u64, face: FaceId) -> &mut Cell {
        let key = combine(route, face.0);
        let at = (key >> 32) as usize % self.0.len();
        if self.0[at].key != key {
            self.0[at] = Cell { key, ..Cell::default() };
        }
        &mut self.0[at]
    }

    /// The cell of a next hop, emptied if its lifetime is over.
    fn measured(&mut self, interest: &Pending, face: FaceId) -> &mut Cell {
        let lifetime_ms = match interest.parameters[2] {
            0 => LIFETIME_MS,
            given => given.into(),
        };
        let cell = self.cell(interest.route, face);
        if cell.updated.after_ms(lifetime_ms) <= interest.now {
            *cell = Cell { key: cell.key, ..Cell::default() };
        }
        cell
    }

    fn update(&mut self, interest: &Pending, face: FaceId) -> &mut Cell {
        let cell = self.measured(interest, face);
        cell.updated = interest.now;
        cell
    }
}

impl Forwarding for Asf {
    /// Those that answer come first, by speed. Then come the unknown, and last those that fail.
    fn order(&mut self, interest: &Pending, next_hops: &mut [FaceId], _: &mut Random) {
        let max_timeouts = interest.parameters[1].max(1);
        let mut ranks = [((false, 0, 0), ANY_FACE); MAX_RANKED];
        let ranks = &mut ranks[..next_hops.len().min(MAX_RANKED)];
        for (by_cost, (rank, &face)) in ranks.iter_mut().zip(&*next_hops).enumerate() {
            let cell = self.measured(interest, face);
            *rank =
                ((cell.failures >= max_timeouts, cell.round_trip.wrapping_sub(1), by_cost), face);
        }
        ranks.sort_unstable();
        next_hops.iter_mut().zip(ranks).for_each(|(hop, rank)| *hop = rank.1);
    }

    /// The other next hops take turns.
    fn probe(&mut self, interest: &Pending, next_hops: &[FaceId]) -> Option<FaceId> {
        let (route, others) = (self.cell(interest.route, ANY_FACE), next_hops.get(1..)?);
        if others.is_empty() || interest.now < route.next_probe {
            return None;
        }
        route.next_probe = interest.now + Duration::from_millis(interest.parameters[0].into());
        route.probes = route.probes.wrapping_add(1);
        Some(others[route.probes as usize % others.len()])
    }

    fn on_data(&mut self, interest: &Pending, _: &Prefixes, winner: FaceId, asked: OutRecords<'_>) {
        let raced = asked.iter().count() > 1;
        for &(face, record) in asked.iter().filter(|(_, record)| !record.detour) {
            let (cell, waited) = (self.update(interest, face), interest.now.0 - record.sent.0 + 1);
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

    fn on_nack(&mut self, interest: &Pending, face: FaceId) {
        self.update(interest, face).failures = u32::MAX;
    }

    fn on_timeout(&mut self, interest: &Pending, face: FaceId) {
        let cell = self.update(interest, face);
        cell.failures = cell.failures.saturating_add(1);
    }
}
