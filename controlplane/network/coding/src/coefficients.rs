//! Choosing a circuit's coefficients so that every requester can decode.
//!
//! Stores hold rows of a Cauchy matrix, any of which are independent of each other and of any
//! originals. Mixes start at random, and those that leave a requester short are drawn again.

use std::collections::{BTreeMap, BTreeSet};

use cairn_model::Topology;
use cairn_tables::router_id;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::GENERATION;
use crate::circuit::Circuit;
use crate::field::{add_multiple, inverse};
use crate::flow::Tail;
use crate::row::{Solver, unit};

/// The field's elements from [`GENERATION`] on name rows, and those below name columns.
const ROWS: u64 = 256 - GENERATION as u64;
/// A requester that is still short after so many repairs fetches the rest from the origin.
const REPAIRS: usize = 200;

fn cauchy(row: u64, size: u8) -> Vec<u8> {
    (0..size).map(|column| inverse((row % ROWS + u64::from(GENERATION)) as u8 ^ column)).collect()
}

impl Circuit {
    pub fn choose_coefficients(&mut self, topology: &Topology) {
        let (mut random, mut used) = (Xoshiro256PlusPlus::seed_from_u64(1), BTreeSet::new());
        for slot in self.slots.iter_mut().filter(|slot| slot.from == Tail::Store) {
            if used.len() as u64 == ROWS {
                used.clear();
            }
            // By the holder's name, so that the next plan asks it for the same rows.
            let first = router_id(topology.name(slot.to)).0 % ROWS;
            let row = (first..).find(|row| used.insert(row % ROWS));
            slot.vector = cauchy(row.unwrap_or_default(), self.size);
        }
        self.redraw(&BTreeSet::from_iter(0..self.slots.len()), false, &mut random);
        for _ in 0..REPAIRS {
            let mut known = BTreeMap::new();
            let is_short = |ends: &&Vec<usize>| {
                let mut solver = Solver::new(self.size.into());
                !ends.iter().all(|&end| solver.add(&self.vector(end, &mut known)))
            };
            let Some(ends) = self.draws.values().find(is_short) else { return };
            self.redraw(&self.ancestry(ends.iter().copied()), true, &mut random);
        }
    }

    fn redraw(&mut self, slots: &BTreeSet<usize>, stores_too: bool, random: &mut impl RngExt) {
        for &slot in slots {
            let slot = &mut self.slots[slot];
            if slot.inputs.len() > 1 {
                slot.inputs.iter_mut().for_each(|input| input.1 = random.random_range(1..=255));
            } else if slot.from == Tail::Store && stores_too {
                slot.vector = (0..self.size).map(|_| random.random_range(1..=255)).collect();
            }
        }
    }

    /// The coefficients of the originals in a slot.
    fn vector(&self, slot: usize, known: &mut BTreeMap<usize, Vec<u8>>) -> Vec<u8> {
        let it = &self.slots[slot];
        match it.from {
            Tail::Store => it.vector.clone(),
            Tail::Origin => unit(it.index.into(), self.size.into()),
            Tail::Router(_) => known.get(&slot).cloned().unwrap_or_else(|| {
                let mut sum = Vec::new();
                for &(input, factor) in &it.inputs {
                    add_multiple(&mut sum, factor, &self.vector(input, known));
                }
                known.insert(slot, sum.clone());
                sum
            }),
        }
    }
}
