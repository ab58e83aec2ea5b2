//! A fixed set of names, which the consumer goes round.

use std::hash::{BuildHasher, RandomState};
use std::ops::Range;

use super::packets::FIRST;

pub(super) struct Catalogue {
    /// The least number in a name. `order` counts from it.
    first: u64,
    order: Vec<u32>,
    at: usize,
    /// For each name, the low bits of the sequence number of its latest Interest.
    sequences: Vec<u32>,
}

impl Catalogue {
    pub fn in_order(names: Range<usize>) -> Self {
        let (first, order) = (FIRST + names.start as u64, (0..names.len() as u32).collect());
        Self { first, order, at: 0, sequences: vec![0; names.len()] }
    }

    /// Every order is as likely as any other.
    pub fn shuffled(names: Range<usize>) -> Self {
        let (mut this, random) = (Self::in_order(names), RandomState::new());
        this.order.sort_by_cached_key(|name| random.hash_one(name));
        this
    }

    pub fn len(&self) -> u64 {
        self.order.len() as u64
    }

    /// The number in the name of the Interest that has this sequence number.
    #[inline]
    pub fn next(&mut self, sequence: u64) -> u64 {
        let name = self.order[self.at];
        self.at = if self.at + 1 == self.order.len() { 0 } else { self.at + 1 };
        self.sequences[name as usize] = sequence as u32;
        self.first + u64::from(name)
    }

    /// The low bits of what [`Self::next`] was last given for this number, or else 0.
    #[inline]
    pub fn sequence_of(&self, number: u64) -> u64 {
        self.sequences.get(number.wrapping_sub(self.first) as usize).map_or(0, |&it| it.into())
    }
}
