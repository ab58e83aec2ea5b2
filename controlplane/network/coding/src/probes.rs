//! The arithmetic alone, for microbenchmarks. This is no part of the stable interface.

use cairn_wire::Data;

use crate::field::add_multiple;
use crate::row::{Solver, of_packet};

/// The row of each packet of a generation.
pub fn rows(packets: &[Data<'_>]) -> Vec<Vec<u8>> {
    packets.iter().enumerate().map(|(at, data)| of_packet(data, at, packets.len())).collect()
}

/// One combination of rows.
pub fn combine(rows: &[Vec<u8>], factors: &[u8]) -> Vec<u8> {
    let mut sum = Vec::new();
    rows.iter().zip(factors).for_each(|(row, &factor)| add_multiple(&mut sum, factor, row));
    sum
}

/// Solves for a generation of `size` packets, and counts those that have their digest.
pub fn decode(rows: &[Vec<u8>], size: usize) -> usize {
    let mut solver = Solver::new(size);
    rows.iter().for_each(|row| _ = solver.add(row));
    (0..size).filter_map(|index| solver.packet(index)).count()
}
