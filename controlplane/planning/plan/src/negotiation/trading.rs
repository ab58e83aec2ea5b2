//! The rounds of the market, in which routers tell each other their offers and their bids.
//!
//! Towards the end, holders settle on whole chunks one after another. Where messages are small,
//! several attempts at that run side by side, each in another order, which costs no further steps.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::changes::{Changes, decode, encode};
use super::table::Table;
use crate::algorithms::fin::Weight;
use crate::market::Stall;

/// The rounds before any holder settles.
const ROUNDS: u32 = 30;
/// The rounds between one holder and the next to settle, and the most in all.
const ROUNDS_TO_SETTLE: (u32, u32) = (5, 60);
const MOST_ATTEMPTS: usize = 12;
/// How fast a router's weight moves at first.
const PACE_OF_WEIGHTS: f64 = 0.3;
/// Attempts times objects that the caches hold, and attempts times routers times objects.
const EFFORT: (usize, usize) = (4000, 500_000);

#[derive(Clone)]
struct Attempt {
    stall: Stall,
    /// Of this router's bids, under `fin`.
    weight: Option<Weight>,
    /// The round in which this router settles.
    settles: u32,
}

pub(super) struct Trading {
    attempts: Vec<Attempt>,
    /// The round in which this router settles in each attempt.
    turns: Vec<u32>,
    pub last_round: u32,
}

impl Trading {
    pub fn new(table: &Table) -> Self {
        let mut holders = Vec::from_iter(table.seats().filter(|&seat| table.rooms[seat] > 0));
        let gaps = (holders.len() as u32).saturating_sub(1).max(1);
        let rounding = (ROUNDS_TO_SETTLE.0 * gaps).min(ROUNDS_TO_SETTLE.1);
        let room: f64 = table.rooms.iter().map(|&room| f64::from(room)).sum();
        let chunks: f64 = table.sizes.iter().map(|&size| f64::from(size)).sum();
        let held = (table.sizes.len() as f64 * (room / chunks).min(1.0)) as usize;
        let cells = table.sizes.len() * table.rooms.len();
        let count = (EFFORT.0 / held.max(1)).min(EFFORT.1 / cells.max(1)).clamp(1, MOST_ATTEMPTS);
        let turns = (0..count as u64).map(|attempt| {
            holders.shuffle(&mut Xoshiro256PlusPlus::seed_from_u64(attempt));
            let place = holders.iter().position(|&seat| seat == table.seat).unwrap_or(0);
            ROUNDS + rounding * place as u32 / gaps
        });
        let stake = table.stakes[table.seat].as_ref().filter(|_| table.is_fair());
        let (stall, weight) = (Stall::new(&table.floor()), stake.map(Weight::new));
        let mut first = Attempt { stall, weight, settles: u32::MAX };
        for (weight, stake) in first.stall.weights.iter_mut().zip(&table.stakes) {
            if let Some(stake) = stake.as_ref().filter(|_| table.is_fair()) {
                *weight = told(&Weight::new(stake));
            }
        }
        Self { attempts: vec![first], turns: turns.collect(), last_round: ROUNDS + rounding }
    }

    /// Called at every router as a round begins.
    pub fn begin(&mut self, round: u32) {
        if round == ROUNDS {
            let common = &self.attempts[0];
            let attempts = self.turns.iter().map(|&settles| Attempt { settles, ..common.clone() });
            self.attempts = attempts.collect();
        }
    }

    pub fn offer(&mut self, table: &Table, round: u32) -> Vec<u8> {
        let changes = self.attempts.iter_mut().map(|Attempt { stall, settles, .. }| {
            let offers = stall.offer(&table.floor(), round, round == *settles);
            Changes::between(&stall.offers[table.seat], &offers)
        });
        encode(&Vec::from_iter(changes))
    }

    pub fn hear_offers(&mut self, table: &Table, seat: usize, message: &[u8]) {
        for (attempt, changes) in self.attempts.iter_mut().zip(decode::<Vec<Changes>>(message)) {
            changes.apply(&mut attempt.stall.offers[seat], table.sizes.len());
        }
    }

    pub fn bid(&mut self, table: &Table, round: u32) -> Vec<u8> {
        let bids = self.attempts.iter_mut().map(|Attempt { stall, weight, .. }| {
            let (levels, cost) = stall.bid(&table.floor(), round);
            if let (Some(weight), Some(stake)) = (weight.as_mut(), &table.stakes[table.seat]) {
                let pace = PACE_OF_WEIGHTS * (8.0 / (f64::from(round) + 8.0)).sqrt();
                weight.adjust(stake, stake.gain(cost), pace, 0.0);
            }
            (
                weight.as_ref().map_or(1.0, told),
                Changes::between(&stall.levels[table.seat], &levels),
            )
        });
        encode(&Vec::from_iter(bids))
    }

    pub fn hear_bids(&mut self, table: &Table, seat: usize, message: &[u8]) {
        let bids = decode::<Vec<(f32, Changes)>>(message);
        for (Attempt { stall, .. }, (weight, changes)) in self.attempts.iter_mut().zip(bids) {
            stall.weights[seat] = if weight > 0.0 { weight.min(1e20) } else { 0.0 };
            changes.apply(&mut stall.levels[seat], table.sizes.len());
        }
    }

    /// The last round's placement step. Returns this router's chunks in each attempt.
    pub fn settle(mut self, table: &Table) -> Vec<Vec<u32>> {
        self.offer(table, self.last_round);
        self.attempts.iter().map(|attempt| attempt.stall.chunks(&table.floor())).collect()
    }
}

fn told(weight: &Weight) -> f32 {
    weight.latest.exp().min(1e20) as f32
}
