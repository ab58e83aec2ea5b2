//! A combination, and solving for the packets.
//!
//! A row is a coefficient for each chunk of a generation, and then the same combination of their
//! symbols. A symbol is the implicit digest of the producer's packet, and then that whole packet.
//! So the digests go through the coding too, and each packet that comes out is checked against its
//! own.

use cairn_wire::Data;

use crate::field::{add_multiple, inverse};

const DIGEST: usize = 32;

/// The row of the chunk at `index` alone.
pub(crate) fn of_packet(data: &Data<'_>, index: usize, size: usize) -> Vec<u8> {
    [&unit(index, size), &data.digest()[..], data.wire()].concat()
}

pub(crate) fn unit(index: usize, size: usize) -> Vec<u8> {
    (0..size).map(|at| u8::from(at == index)).collect()
}

/// Gauss-Jordan elimination, a row at a time.
#[derive(Debug)]
pub(crate) struct Solver {
    /// By their leading columns, in which no other row has anything.
    rows: Vec<Option<Vec<u8>>>,
}

impl Solver {
    pub fn new(size: usize) -> Self {
        Self { rows: vec![None; size] }
    }

    /// Returns whether the row says anything new.
    pub fn add(&mut self, row: &[u8]) -> bool {
        let (size, mut row) = (self.rows.len(), row.to_vec());
        row.resize(row.len().max(size), 0);
        for (column, known) in self.rows.iter().enumerate() {
            let factor = row[column];
            known.iter().for_each(|known| add_multiple(&mut row, factor, known));
        }
        let Some(lead) = row[..size].iter().position(|&it| it != 0) else { return false };
        let mut scaled = Vec::new();
        add_multiple(&mut scaled, inverse(row[lead]), &row);
        for known in self.rows.iter_mut().flatten() {
            let factor = known[lead];
            add_multiple(known, factor, &scaled);
        }
        self.rows[lead] = Some(scaled);
        true
    }

    /// The chunks whose own packets would complete it.
    pub fn lacking(&self) -> impl Iterator<Item = usize> {
        (0..self.rows.len()).filter(|&column| self.rows[column].is_none())
    }

    /// The packet of a chunk, once nothing is lacking, if it has its digest.
    pub fn packet(&self, index: usize) -> Option<Data<'_>> {
        let symbol = self.rows.get(index)?.as_ref()?.get(self.rows.len()..)?;
        let (digest, packet) = symbol.split_first_chunk::<DIGEST>()?;
        Data::parse(packet).ok().filter(|data| data.digest() == *digest)
    }
}
